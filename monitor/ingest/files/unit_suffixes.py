"""Units that follow the numbers in cells, and the SI prefixes by which a display rescales them."""

import re
from collections import Counter
from collections.abc import Sequence

_WITH_UNIT = re.compile(
    r"([-+−]?[\d.,]*\d) ?([%°µμ‰Ω]\S{0,6}|(?<= )[^\W\d]\S{0,7}|[a-zA-Z][a-zA-Z/²³Ω]{0,6})"
)
_POWERS = {
    "p": -12,
    "n": -9,
    "µ": -6,
    "μ": -6,
    "u": -6,
    "m": -3,
    "c": -2,
    "h": 2,
    "k": 3,
    "M": 6,
    "G": 9,
    "T": 12,
}
# Only these take a prefix, or `min` would be a thousandth of an inch.
_PREFIXED = re.compile(
    rf"([{''.join(_POWERS)}])((?:Wh?|VA|var|VAr|V|Ah?|Ω|Ohm|Hz|Pa|bar|g|m|s|[Ll]|J|Nm?|S)(?:/.+)?)"
)


def unit_of(text: str) -> str | None:
    """The `kg` of `12.5 kg`."""
    found = _WITH_UNIT.fullmatch(text.strip())
    return found[2] if found else None


def without_prefix(unit: str) -> tuple[str, int]:
    """The plain unit, and the prefix as a power of ten.

    >>> without_prefix("kW"), without_prefix("min")
    (('W', 3), ('min', 0))
    """
    found = _PREFIXED.fullmatch(unit)
    return (found[2], _POWERS[found[1]]) if found else (unit, 0)


def power_between(unit: str, target: str) -> int | None:
    """The power of ten that turns a number in `unit` into one in `target`. None if no prefix does."""
    (plain, power), (target_plain, target_power) = without_prefix(unit), without_prefix(target)
    return power - target_power if plain == target_plain else None


def common_unit(cells: Sequence[str]) -> str | None:
    """The unit of nearly all the cells. Where their prefixes vary, the smallest that they have.

    `1A`, `2A` are names, so a unit must follow a space or a fraction, or be a sign.
    """
    units = Counter(filter(None, map(unit_of, cells)))
    if not units:
        return None
    unit, count = units.most_common(1)[0]
    if unit[0].isalpha() and not any(set(cell) & set(" .,") for cell in cells):
        return None
    enough = max(2, 0.8 * len(cells))
    if count >= enough:
        return unit
    alike = [other for other in units if power_between(other, unit) is not None]
    smallest = min(alike, key=lambda other: without_prefix(other)[1])
    return smallest if sum(units[other] for other in alike) >= enough else None
