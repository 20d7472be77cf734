"""The demo's commentary."""

import time
from collections.abc import Callable, Iterator

from ..core.text import title
from ..engine import Event
from .script import Tick

Say = Callable[[str, str], None]
"""Prints a line, given its text and its style in the words of the `rich` library."""

STATISTICS = {"percentile": "B10 life", "change": "The change"}
SENSORS_NAMED = 3


def _line(when: float, word: str, stream: str, text: str) -> str:
    return f"{time.strftime('%H:%M:%S', time.localtime(when))}  {word:<9}  {stream:<9}  {text}"


def tell_plant(tick: Tick, say: Say) -> None:
    """What the simulation does. The charts are not told."""
    if tick.began:
        say("", "")
        say(_line(tick.time, "fault", tick.began.stream, f"injected: {tick.began.story}"), "yellow")
    if tick.ended:
        say(_line(tick.time, "repair", tick.ended.stream, "the fault is removed"), "dim")


def tell_event(event: Event, say: Say) -> None:
    if event.type == "cleared":
        say(_line(event.time, "cleared", event.stream, "back in control"), "green")
        return
    if not event.is_page:
        return
    first, *rest = _alarm(event)
    line = _line(event.time, "ESCALATED" if event.type == "escalated" else "ALARM", event.stream, first)
    say(line, "bold red")
    for text in rest:
        say(" " * (len(line) - len(first)) + text, "red")


def _alarm(event: Event) -> Iterator[str]:
    name = STATISTICS.get(event.statistic, title(event.statistic))
    if event.value is None or event.limit is None:
        yield f"{name} is outside its limits"
    else:
        side = "above" if event.value > event.limit else "below"
        yield f"{name} is {event.value:.4g}, {side} its limit of {event.limit:.4g}"
    for found in event.contributors[:SENSORS_NAMED]:
        if found.share >= 0.05:
            yield f"{found.sensor} is {found.direction}: {found.values_text()}"
