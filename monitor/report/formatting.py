"""Numbers and names as a page shows them."""

from collections.abc import Sequence
from math import isnan

import numpy as np

from spcmon._arrays import FloatArray
from spcmon.estimators.quality.run_rules import RULES

from ..charts.base import Unscored
from ..core.text import title
from ..engine import Contributor

MAX_MAGNITUDE = 1e300  # the plotting library subtracts and pads, so leave it room

FAULTS = {"dead": "Dead, giving no value", "frozen": "Frozen", "moved": "Constant in training, but has moved"}
FAR_DRIFT = 3.0
"""Standard deviations by which refits or wander may move normal before a page points it out."""

_KINDS = {"xbar": "X-bar", "p": "p", "np": "np", "c": "c", "u": "u"}
_STATISTICS = {"individuals": "Largest deviation", "change": "Sudden change"}
_STATISTICS |= {rule.name: f"Rule {number}" for number, rule in RULES.items()}
RULE_MEANINGS = {rule.name: rule.meaning for rule in RULES.values()}


def statistic(name: str) -> str:
    return _STATISTICS.get(name, title(name))


def run_rule(name: str, limit: float | None) -> str | None:
    """What breaks a run rule, whose limit is the longest good run; None for any other statistic."""
    if name not in RULE_MEANINGS or limit is None or isnan(limit):
        return None
    return f"{limit + 1:.0f} {RULE_MEANINGS[name]}"


def chart_kind(kind: str) -> str:
    return f"{_KINDS.get(kind, title(kind))} chart"


def why_unscored(code: int) -> str:
    return Unscored(code).name.lower().replace("_", " ")


def short(text: str, most: int = 120) -> str:
    """A name cut in the middle, as long names tend to differ at their ends."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-most // 2 + 1 :]}"


def first_lines(lines: Sequence[str], most: int = 40) -> list[str]:
    more = [f"And {len(lines) - most:,} more."] if len(lines) > most else []
    return [*(short(line, 2000) for line in lines[:most]), *more]


def cell(value: object, digits: int = 5) -> str:
    if value is None or value != value:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e10 else f"{value:,.{digits}g}"
    if isinstance(value, list | tuple):
        return ", ".join(map(cell, value))
    return short(str(value), 500)


def number(value: float, digits: int = 5) -> float | None:
    """For JSON, which has neither NaN nor infinity."""
    return None if isnan(value) else float(f"{max(-MAX_MAGNITUDE, min(value, MAX_MAGNITUDE)):.{digits}g}")


def numbers(values: FloatArray, digits: int = 5) -> list[float | None]:
    """As `number`, for many. Dividing by an exact power of ten gives the float that prints shortest."""
    values = np.clip(values, -MAX_MAGNITUDE, MAX_MAGNITUDE)
    with np.errstate(all="ignore"):
        places = np.nan_to_num(digits - 1 - np.floor(np.log10(np.abs(values)))).clip(-300, 300)
        up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
        rounded = np.round(values * up / down) * down / up
    listed: list[float | None] = rounded.tolist()
    for missing in np.flatnonzero(np.isnan(rounded)).tolist():
        listed[missing] = None
    return listed


def milliseconds(seconds: float) -> float | None:
    return number(1000 * seconds, 15)


def contributors(found: Sequence[Contributor]) -> list[dict[str, object]]:
    return [
        {
            "sensor": short(c.sensor),
            "share": number(c.share, 3),
            "direction": c.direction,
            "values": c.values_text(),
        }
        for c in found
    ]
