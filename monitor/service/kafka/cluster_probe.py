"""A look at the cluster every second, from a thread of its own: `poll` is silent when the broker is down."""

import contextlib
import math
import threading
import time
from collections.abc import Collection, Mapping
from typing import Any

from kafka import KafkaAdminClient, errors

from ..settings.kafka import KafkaSettings
from .clients import TIMEOUT_MS, connected, explain
from .ranges import stable_offsets
from .topics import lacking_permission

MIN_PAUSE_SECONDS, MAX_PAUSE_SECONDS = 1.0, 5.0
STALE_SECONDS = MAX_PAUSE_SECONDS + TIMEOUT_MS / 1000


class ClusterProbe:
    """The loop sets `topics` and `partitions`, and reads the rest. Each is replaced whole, never changed."""

    def __init__(self, settings: KafkaSettings) -> None:
        self.topics: Collection[str] = ()
        self.partitions: Collection[Any] = ()
        self.sizes: Mapping[str, int] = {}
        """The number of partitions of each topic that can be read."""
        self.first_sizes: Mapping[str, int] = {}
        """The same when each topic was first looked for: 0 if it was not there."""
        self.unreadable: Mapping[str, str] = {}
        """Why each other topic cannot be read."""
        self.ends: Mapping[Any, int] = {}
        """Where the committed records of each partition end."""
        self.error: str | None = None
        self._settings = settings
        self._answered_at = -math.inf
        self._failures = 0

    def start(self) -> None:
        threading.Thread(target=self._run, name="spcmon-probe", daemon=True).start()

    @property
    def silent_seconds(self) -> float:
        return time.monotonic() - self._answered_at

    @property
    def reachable(self) -> bool:
        """One failure is forgiven, as it may be that of one broker among many."""
        return self._failures < 2 and self.silent_seconds < STALE_SECONDS

    def _run(self) -> None:
        while True:
            try:
                with connected(
                    KafkaAdminClient,
                    self._settings,
                    request_timeout_ms=TIMEOUT_MS,
                    bootstrap_timeout_ms=TIMEOUT_MS if self._failures % 2 else TIMEOUT_MS // 5,
                ) as admin:
                    while True:
                        self._look(admin)
            except Exception as error:
                self.error = explain(error, self._settings)
                self._failures += 1
            time.sleep(min(0.1 * 2 ** min(self._failures, 10), MAX_PAUSE_SECONDS))

    def _look(self, admin: Any) -> None:
        began = time.monotonic()
        self._note_topics(admin.describe_topics(sorted(self.topics)))
        self._answered_at, self._failures, self.error = time.monotonic(), 0, None
        asked = [partition for partition in self.partitions if partition.topic in self.sizes]
        with contextlib.suppress(errors.KafkaError):  # a partition has no leader just now
            self.ends = stable_offsets(admin, asked, 1000)
        # Thousands of partitions take a while to parse: keep that to a twentieth of the time.
        time.sleep(min(max(MIN_PAUSE_SECONDS, 20 * (time.monotonic() - began)), MAX_PAUSE_SECONDS))

    def _note_topics(self, described: list[dict[str, Any]]) -> None:
        sizes, unreadable = {}, {}
        for topic in described:
            name = topic["name"]
            if lacking := lacking_permission(topic, ["Read"]):
                unreadable[name] = lacking
            elif topic["error_code"] == errors.UnknownTopicOrPartitionError.errno:
                unreadable[name] = f"topic {name!r} does not exist; it will be read once it does"
            elif size := len(topic["partitions"]) or self.sizes.get(name):
                sizes[name] = size
        self.first_sizes = {**dict.fromkeys(unreadable, 0), **sizes, **self.first_sizes}
        self.sizes, self.unreadable = sizes, unreadable
