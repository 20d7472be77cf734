"""The fit report: a model and its `Findings`, for any kind of chart."""

from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from ..charts.base import Limits
from ..charts.findings import Figure, Findings, Series, Table
from ..charts.model import Model
from ..charts.modes import normal_ranges
from . import formatting
from .page import to_json, write_page
from .thinning import bucket_width, extremes

BUCKETS = 40_000
"""For all series together. A bucket gives two points, and a series of up to four a bucket stays whole."""
CELLS = 40_000
"""For all tables together."""


def write_fit_report(
    path: str | PathLike[str], model: Model, findings: Findings, *, source: str, reading: Sequence[str] = ()
) -> None:
    """Write one HTML file that works offline. `reading` says how `source` was read."""
    lines = sum(len(figure.series) for figure in findings.figures)
    buckets = max(1, min(1000, BUCKETS // max(lines, 1)))
    limits = {formatting.statistic(name): limit for name, limit in model.chart.limits.items()}
    ranges = _limits_table("Normal range of each sensor", "sensor", normal_ranges(model.chart))
    tables = [*findings.tables, *([ranges] if ranges.rows else [])]
    options = model.options.model_dump(mode="json")
    write_page(
        path,
        "fit.html",
        kind=formatting.chart_kind(model.kind),
        source=formatting.short(source, 300),
        model=model,
        verdict=str(findings.verdict or "").splitlines(),
        notes=formatting.first_lines(findings.statements, 200),
        warnings=formatting.first_lines(findings.warnings, 200),
        reading=formatting.first_lines(reading),
        limits=_limits_table("Limits", "statistic", limits),
        parameters=list(_flat(model.chart.parameters))[:200],
        options=[(name.replace("_", "-"), v) for name, v in options.items() if v not in (None, [])],
        figures=findings.figures,
        tables=[_shortened(table, CELLS // len(tables)) for table in tables],
        data=to_json([_figure(figure, buckets) for figure in findings.figures]),
    )


def _limits_table(title: str, label: str, limits: Mapping[str, Limits]) -> Table:
    rows = [(name, limit.lower, limit.center, limit.upper) for name, limit in limits.items()]
    return Table(title, (label, "lower", "centre", "upper"), rows)


def _flat(parameters: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in parameters.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{name} · ")
        elif value not in (None, [], ()):
            yield prefix + name.replace("_", " "), value


def _shortened(table: Table, cells: int) -> Table:
    most = max(20, cells // max(len(table.header), 1))
    if len(table.rows) <= most:
        return table
    note = f"The first {most:,} of {len(table.rows):,} rows. {table.note}"
    return Table(table.title, table.header, table.rows[:most], note)


def _figure(figure: Figure, buckets: int) -> dict[str, Any]:
    return {
        "xLabel": figure.x_label,
        "yLabel": figure.y_label,
        "logX": figure.log_x,
        "logY": figure.log_y,
        "series": [_series(series, buckets) for series in figure.series],
    }


def _series(series: Series, buckets: int) -> dict[str, Any]:
    x, y = np.asarray(series.x, np.float64), np.asarray(series.y, np.float64)
    labels = series.labels
    if (width := bucket_width(len(x), buckets)) > 1:
        keep = extremes(np.arange(len(x)) // width, y[:, None])
        x, y, labels = x[keep], y[keep], ()
    x, y = (np.where(np.isfinite(part), part, np.nan) for part in (x, y))
    name = formatting.short(series.name, 60)
    text = {"labels": [formatting.short(label, 30) for label in labels]} if labels else {}
    return {
        "name": name,
        "style": series.style,
        "x": formatting.numbers(x, 8),
        "y": formatting.numbers(y, 6),
        **text,
    }
