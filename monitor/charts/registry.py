"""The kinds of chart. A kind is imported when it is first asked for, so that `spcmon --help` is quick."""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .base import Chart

__all__ = ["KINDS", "Kind", "chart_type"]


@dataclass(frozen=True)
class Kind:
    chart: str
    """Where its class is, as `module:Class`."""
    summary: str
    """Its line in `spcmon fit --help`."""


_SHEWHART = f"{__package__}.shewhart"
KINDS = {
    "pca": Kind(
        f"{__package__}.pca:PcaChart",
        "Many correlated sensors: T² and SPE charts. Start here for sensor data.",
    ),
    "percentile": Kind(
        f"{__package__}.percentile:PercentileChart",
        "A percentile of lifetimes or strengths, from small subgroups.",
    ),
    "mewma": Kind(
        f"{__package__}.classical.mewma:MewmaChart",
        "Many sensors: small lasting shifts, by a multivariate EWMA.",
    ),
    "mcusum": Kind(
        f"{__package__}.classical.mcusum:McusumChart",
        "Many sensors: small lasting shifts, by a multivariate CUSUM.",
    ),
    "individuals": Kind(
        f"{__package__}.classical.individuals:IndividualsChart",
        "Shewhart limits on each sensor by itself.",
    ),
    "xbar": Kind(f"{_SHEWHART}.xbar:XbarChart", "Means of measured subgroups, with an R or S chart."),
    "p": Kind(f"{_SHEWHART}.counts:PChart", "The proportion of defective units in each lot."),
    "np": Kind(f"{_SHEWHART}.counts:NpChart", "The number of defective units in each lot."),
    "c": Kind(f"{_SHEWHART}.counts:CChart", "The number of defects on each unit."),
    "u": Kind(f"{_SHEWHART}.counts:UChart", "Defects per unit, where the amount inspected varies."),
}


def chart_type(kind: str) -> "type[Chart]":
    """The class of a kind of chart."""
    from ..core.errors import InputError

    if kind not in KINDS:
        raise InputError(f"unknown kind of chart {kind!r}: choose from {', '.join(KINDS)}")
    found: type[Chart] = resolve_name(KINDS[kind].chart)
    return found


def compile_loops(tell: Callable[[str], object]) -> None:
    """Make the compiled loops of every kind ready now. `tell` gets a notice if that takes long."""
    from spcmon._jit import compile_all

    for kind in KINDS:
        chart_type(kind)
    compile_all(tell)
