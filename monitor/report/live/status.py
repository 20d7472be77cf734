"""The live status page: a fixed document whose script polls `status.json`."""

import shlex
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol
from urllib.parse import quote_plus

import numpy as np

from ...engine import Snapshot, Trace
from .. import page
from ..series import Axis, Points, centre_line, series, stamps_of
from ..stretches import ALARM, UNSCORED, stretches
from .fleet import Entry, Fleet

MOST_LISTED = 100
_SCRIPT = "text/javascript; charset=utf-8"
_ASSETS = {
    "page.css": "text/css; charset=utf-8",
    **dict.fromkeys(
        (page.PLOTLY, "common.js", "control.js", "sensors.js", "stream.js", "status.js"), _SCRIPT
    ),
}


class StatusSource(Protocol):
    def snapshots(self) -> list[Snapshot]: ...

    def trace(self, chart: str, stream: str) -> Trace | None: ...

    def problems(self) -> list[str]:
        """What is wrong with the daemon itself, in words."""


class StatusPage:
    """It uses relative links and no inline script, so it works under a sub-path and a strict policy.

    `silent_after` gives, for a chart's name, the seconds without a message after which a stream is silent.
    `accept_flag` leads the page's `spcmon accept` to the daemon; without one, no command is offered.
    `unknown_tags` gives, by chart, the tags that it gets and does not read.
    """

    def __init__(
        self,
        source: StatusSource,
        *,
        silent_after: Callable[[str], float | None] = lambda _: None,
        clock: Callable[[], float] = time.time,
        accept_flag: tuple[str, str] | None = ("--config", "spcmon.toml"),
        unknown_tags: Callable[[], Mapping[str, Sequence[str]]] = dict,
    ) -> None:
        self._accept_flag, self._unknown_tags = accept_flag, unknown_tags
        self._source, self._silent_after, self._clock = source, silent_after, clock

    def respond(self, path: str, query: Mapping[str, str]) -> tuple[str, bytes] | None:
        """The content type and body of a GET; None where there is no such page."""
        if path == "/":
            return "text/html; charset=utf-8", page.render("status.html")
        if path == "/status.json":
            return "application/json", page.to_json(self._status(query)).encode()
        folder, _, name = path.rpartition("/")
        return (_ASSETS[name], page.asset(name)) if folder == "/assets" and name in _ASSETS else None

    def _status(self, query: Mapping[str, str]) -> dict[str, Any]:
        """`find` and `state` filter the list. `chart` and `stream` pick one; by default it is the first."""
        fleet = Fleet(self._source.snapshots(), self._clock(), self._silent_after)
        matches = fleet.matching(query.get("find", ""), query.get("state", ""))
        picked = fleet.find(query.get("chart", ""), query["stream"]) if "stream" in query else None
        if "stream" not in query and matches:
            picked = matches[0]
        everything = fleet.matching("", "") if query.get("find") or query.get("state") else matches
        return {
            "now": round(1000 * fleet.now),
            "problems": self._source.problems(),
            "unknown_tags": self._unknown_tags(),
            "counts": fleet.counts(),
            "matches": len(matches),
            "streams": [fleet.summary(entry) for entry in matches[:MOST_LISTED]],
            "worst": fleet.summary(everything[0]) if everything else None,
            "detail": None if picked is None else self._detail(fleet, picked),
        }

    def _detail(self, fleet: Fleet, entry: Entry) -> dict[str, Any]:
        chart, stream = fleet.names(entry)
        trace = self._source.trace(chart, stream)
        detail = fleet.detail(entry, trace)
        detail |= {"series": None, "onset": None}
        detail["accept"] = self._accept_flag and accept_command(self._accept_flag, chart, stream)
        if trace and len(trace.time):
            draw = partial(_series, regular=detail["sensors"], centre=centre_line(trace.model))
            detail["series"] = draw(trace)
            if trace.onsets and trace.count - trace.onsets[0].count >= len(trace.time) // 2:
                detail["onset"] = draw(trace.onsets[0])
        return detail


def accept_command(flag: tuple[str, str], chart: str, stream: str) -> str:
    """For a POSIX shell. No quoting makes a control character safe to paste, so such a name is encoded."""
    key = (
        ["--key", stream] if stream.isprintable() else ["--encoded-key", quote_plus(stream, errors="replace")]
    )
    return shlex.join(["spcmon", "accept", *flag, "--chart", chart, *key])


def _series(trace: Trace, regular: bool, centre: float | None) -> dict[str, Any]:
    stamps = stamps_of(trace)
    stream = np.zeros(len(stamps), np.int64)
    states = (np.where(trace.alarm, ALARM, 0), np.where(np.isnan(trace.values).all(axis=1), UNSCORED, 0))
    bands = np.concatenate([stretches(stream, state, stamps) for state in states])
    points = Points(stamps, trace.values, trace.lower, trace.upper)
    return series(points, trace.statistics, Axis.of(stamps), bands, regular=regular, centre=centre)
