"""The pages of two models on one log, side by side."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..engine import Event


@dataclass(frozen=True)
class PagePair:
    """What model A and model B said of one occasion. One of them may have said nothing."""

    a: Event | None
    b: Event | None

    @property
    def first(self) -> Event:
        return min(filter(None, (self.a, self.b)), key=_moment)

    @property
    def outcome(self) -> str:
        if not (self.a and self.b):
            return "only A" if self.a else "only B"
        return "same" if self.a.row == self.b.row else "A first" if self.first is self.a else "B first"

    def to_dict(self) -> dict[str, Any]:
        sides = {"a": self.a, "b": self.b}
        pages = {side: page and {**page.to_dict(), "row": page.row} for side, page in sides.items()}
        return {"stream": self.first.stream, "outcome": self.outcome, **pages}


def pair_pages(a: Sequence[Event], b: Sequence[Event]) -> list[PagePair]:
    """From each model's events, in order of time.

    A page answers the other model's latest page on that stream, if that one's alarm still stands and nothing
    has answered it yet. Pages on the same row always go together.
    """
    pages = [{(e.stream, e.row): e for e in events if e.is_page} for events in (a, b)]
    together = pages[0].keys() & pages[1].keys()
    pairs: list[list[Event | None]] = [
        [page, pages[1][key]] for key, page in pages[0].items() if key in together
    ]
    unanswered: dict[tuple[str, int], list[Event | None]] = {}
    merged = [
        (event, side)
        for side, events in enumerate((a, b))
        for event in events
        if event.is_page or event.type == "cleared"
    ]
    for event, side in sorted(merged, key=lambda entry: _moment(entry[0])):
        unanswered.pop((event.stream, side), None)
        if not event.is_page or (event.stream, event.row) in together:
            continue
        if (pair := unanswered.pop((event.stream, 1 - side), None)) is None:
            pair = unanswered[event.stream, side] = [None, None]
            pairs.append(pair)
        pair[side] = event
    return sorted((PagePair(*pair) for pair in pairs), key=lambda pair: _moment(pair.first))


def _moment(event: Event) -> tuple[float, int]:
    return -math.inf if math.isnan(event.time) else event.time, event.row
