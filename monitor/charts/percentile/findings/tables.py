"""The tables of a percentile chart's fit."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ....core.text import digits_apart
from ...findings import Table
from ..control_limits import ControlLimits
from ..fitting.phase_one import PhaseOne
from .facts import plain


def spell(parameters: Mapping[str, Any], digits: int = 6) -> str:
    return ", ".join(
        f"{name} {np.inf if at is None else float(at):.{digits}g}" for name, at in parameters.items()
    )


def estimate_digits(facts: Mapping[str, Any]) -> int:
    """As many as tell the percentile's estimate from the ends of its confidence interval."""
    interval = facts["confidence_interval"]
    return digits_apart([interval["lower"], facts["estimate"], interval["upper"]], least=4)


def tables(chart: ControlLimits, training: PhaseOne, facts: Mapping[str, Any]) -> Iterator[Table]:
    yield _ranking_table(chart, facts)
    yield from _size_table(chart, training)
    screening = training.screening
    if len(odd := np.flatnonzero(screening.unlike | screening.excluded).tolist()):
        rows = [
            (
                training.subgroups.spelt(place),
                int(training.every.sizes[place]),
                plain(float(f"{np.exp(screening.levels[place]):.2g}")),
                "--exclude" if screening.excluded[place] else "kept" if screening.kept[place] else "left out",
            )
            for place in odd
        ]
        note = "The level is a subgroup's values as a multiple of a typical subgroup's."
        yield Table(
            "Odd training subgroups", ("subgroup", "units", "level", "outcome"), rows, note, in_terminal=True
        )


def _ranking_table(chart: ControlLimits, facts: Mapping[str, Any]) -> Table:
    rows = [
        (
            fit["family"] + " *" * (fit["family"] == chart.family),
            spell(fit["parameters"], 4),
            float(f"{fit['estimate']:.{estimate_digits(facts)}g}"),
            *(round(fit[name], 1) for name in ("aic", "bic")),
            *(fit[name] and round(fit[name], 3) for name in ("ks", "p_value")),
        )
        for fit in facts["families"]
    ]
    header = "family", "parameters", "percentile", "AIC", "BIC", "KS", "p-value"
    note = "* is the chart's. A lower AIC is better; a p-value near 0 is a poor fit."
    return Table("Families, by maximum likelihood", header, rows, note)


def _size_table(chart: ControlLimits, training: PhaseOne) -> list[Table]:
    sizes, counts = np.unique(training.tests.sizes, return_counts=True)
    if len(sizes) < 2 or chart.options.only_smoothed:
        return []
    rows = [
        (size, count, *map(plain, chart.plain_limits(size)))
        for size, count in zip(sizes.tolist(), counts.tolist(), strict=True)
    ]
    return [Table("Limits by subgroup size", ("size", "subgroups", "lower", "upper"), rows, in_terminal=True)]
