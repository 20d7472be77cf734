"""Which partition each stream of a chart belongs to, and so where its state is kept.

One engine scores all of a chart's partitions, so batches stay large and no stream can be there twice.
"""

import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import structlog

from spcmon._arrays import IntArray

from ..core.errors import InputError
from .kafka.state import StoredStream
from .reading.chart_state import ChartState

Change = tuple[int, str, str, bytes | None]
"""Partition, stream, part, and its bytes or None to delete it."""

log = structlog.get_logger()


@dataclass(slots=True)
class Home:
    partition: int
    """That of the stream's latest message."""
    saved_under: int
    written: float = 0.0
    scattered: bool = False
    """Whether this instance has seen the stream on two partitions."""


class StreamPartitions:
    """Hold the registry's lock around every call."""

    def __init__(self, engine: ChartState) -> None:
        self.restored: set[int] = set()
        """The partitions whose streams the engine has."""
        self.leftovers: dict[tuple[int, str], set[str]] = {}
        """By partition and stream, the stored parts that a move has left behind. They stay until
        `delete_leftovers`, so that the stream has a checkpoint even if the one that moved it is aborted."""
        self._engine = engine
        self._homes: dict[str, Home] = {}
        self._moved: set[str] = set()
        self._deletions: list[Change] = []

    def arrived(self, keys: Sequence[str], streams: IntArray, partitions: IntArray) -> int:
        """Note where the messages that have just been taken came from. `streams` has their places in `keys`.

        Returns how many are scattered: their stream has by then been seen on two partitions.
        """
        first, last = np.full((2, len(keys)), -1)
        first[streams[::-1]] = partitions[::-1]
        last[streams] = partitions
        mixed = set(streams[partitions != first[streams]].tolist())
        scattered_from = np.full(len(keys), len(streams))
        for index, (stream, earliest, latest) in enumerate(
            zip(keys, first.tolist(), last.tolist(), strict=True)
        ):
            home = self._homes.get(stream)
            if latest < 0 or (home is None and stream not in self._engine):
                continue
            home = home or self._homes.setdefault(stream, Home(earliest, latest))
            if home.scattered:
                scattered_from[index] = 0
            if index in mixed or home.partition != earliest:
                if not home.scattered:
                    log.warning(
                        "a key came on two partitions",
                        chart=self._engine.name,
                        stream=stream,
                        remedy="key the messages by stream, or give the topic one partition",
                    )
                    scattered_from[index] = np.argmax((streams == index) & (partitions != home.partition))
                home.partition, home.scattered = latest, True
                self._moved.add(stream)
        return int(np.count_nonzero(np.arange(len(streams)) >= scattered_from[streams]))

    @property
    def separable(self) -> bool:
        """Whether a partition can be checkpointed without the others: no stream has had rows from two."""
        return not self._moved and not self._deletions

    def partition_of(self, stream: str) -> int:
        """That of a stream which has changed since its last checkpoint."""
        return self._homes[stream].partition

    def changes(self, partitions: Collection[int] | None = None) -> list[Change]:
        """What to write to the state topic, in order, to bring it up to date.

        While `separable`, that can be asked of some partitions alone.
        """
        only = None if partitions is None else lambda stream: self.partition_of(stream) in partitions
        changes, self._deletions, now = self._deletions, [], time.time()
        changed: dict[str, dict[str, bytes | None]] = {stream: {} for stream in self._moved}
        self._moved = set()
        for stream, part, value in self._engine.checkpoint(only):
            changed.setdefault(stream, {})[part] = value
        for stream, parts in changed.items():
            self._homes[stream].written = now
            changes += self._write(stream, parts)
        return changes

    def _write(self, stream: str, changed: Mapping[str, bytes | None]) -> Iterator[Change]:
        home = self._homes[stream]
        if stream not in self._engine:
            del self._homes[stream]
        elif home.partition != home.saved_under:
            whole = self._engine.parts(stream)
            self.leftovers[home.saved_under, stream] = {*changed, *whole}
            home.saved_under, changed = home.partition, whole
        outdated = dict.fromkeys(self.leftovers.pop((home.saved_under, stream), ()))  # it has come back
        for part, value in {**outdated, **changed}.items():
            yield home.saved_under, stream, part, value

    def delete_leftovers(self) -> None:
        while self.leftovers:
            (partition, stream), parts = self.leftovers.popitem()
            self._delete(partition, stream, parts)

    def restore(self, partition: int, stream: str, saved: StoredStream) -> bool:
        """Take up a checkpoint. Of two for one stream the later stays. False if it cannot be read."""
        if stream in self._engine:
            rival = self._homes[stream]
            if rival.written >= saved.written:
                self._delete(partition, stream, saved.parts)
                return True
            self._delete(rival.saved_under, stream, self._engine.parts(stream))
            self._forget([stream])
        try:
            self._engine.restore(stream, saved.parts)
        except InputError as error:
            log.error("a stream starts afresh", chart=self._engine.name, stream=stream, cause=str(error))
            self._delete(partition, stream, saved.parts)
            return False
        if stream in self._engine:
            self._homes[stream] = Home(partition, partition, saved.written)
        return True

    def keep_only(self, partitions: Collection[int]) -> None:
        """Forget every other partition's streams, and leave their checkpoints as they are."""
        self.restored &= set(partitions)
        self._deletions = [change for change in self._deletions if change[0] in self.restored]
        self.leftovers = {at: parts for at, parts in self.leftovers.items() if at[0] in self.restored}
        self._forget([stream for stream, home in self._homes.items() if home.partition not in self.restored])

    def _forget(self, streams: list[str]) -> None:
        self._engine.drop(streams)
        for stream in streams:
            del self._homes[stream]
            self._moved.discard(stream)

    def _delete(self, partition: int, stream: str, parts: Collection[str]) -> None:
        self._deletions += [(partition, stream, part, None) for part in parts]
