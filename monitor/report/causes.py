"""Why an alarm paged, and its sensors against what was expected, as `assets/sensors.js` shows them."""

from collections.abc import Iterable, Sequence
from typing import Any

from spcmon._arrays import FloatArray

from ..engine import Contributor, Event
from . import formatting

MOST_PLOTTED = 6
LEAST_SHARE_OF_LEADER = 0.1
READING_DIGITS = 9


def cause(event: Event) -> dict[str, Any]:
    return {
        "statistic": formatting.statistic(event.statistic),
        "rule": formatting.run_rule(event.statistic, event.limit),
        "value": event.value,
        "limit": event.limit,
        "contributors": formatting.contributors(event.contributors),
        "explainedBy": [formatting.short(sensor) for sensor in event.explained_by],
    }


def plotted_sensors(pages: Iterable[Sequence[Contributor]]) -> list[str]:
    """Of each page's contributors, those with a real part. Of too many, every page keeps its first."""
    ranked = [
        (rank, page, contributor.sensor)
        for page, contributors in enumerate(pages)
        for rank, contributor in enumerate(contributors)
        if contributor.share >= LEAST_SHARE_OF_LEADER * contributors[0].share
    ]
    kept = list(dict.fromkeys(sensor for *_, sensor in sorted(ranked)))[:MOST_PLOTTED]
    return list(dict.fromkeys(sensor for *_, sensor in ranked if sensor in kept))


def sensor_series(name: str, values: FloatArray, expected: FloatArray, margin: FloatArray) -> dict[str, Any]:
    return {
        "name": formatting.short(name),
        "values": formatting.numbers(values, READING_DIGITS),
        "expected": formatting.numbers(expected, READING_DIGITS),
        "margin": formatting.numbers(margin, 3),
    }
