"""The fit report: a model and its `Findings`, for any kind of chart."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from spcmon._arrays import FloatArray

from ..charts.base import Limits
from ..charts.findings import Figure, Findings, Series, Table
from ..charts.model import Model
from ..charts.modes import normal_ranges
from ..core.batch import Batch
from ..core.text import digits_apart
from . import formatting
from .history import TrainingLog
from .page import to_json, write_page
from .thinning import bucket_width, extremes

BUCKETS = 40_000
"""For all series together. A bucket gives two points, and a series of up to four a bucket stays whole."""
CELLS = 40_000
"""For all tables together."""


def write_fit_report(
    path: str | PathLike[str],
    model: Model,
    findings: Findings,
    *,
    source: str,
    data: Batch | None = None,
    reading: Sequence[str] = (),
) -> None:
    """Write one HTML file that works offline. `reading` says how `data` was read from `source`."""
    log = TrainingLog(data, findings) if data is not None and model.inputs.of_sensors else None
    sensors = log.figures() if log else []
    figures = sorted(findings.figures, key=lambda figure: not figure.over_log)
    lines = sum(len(figure.series) for figure in [*sensors, *figures])
    buckets = max(1, min(1000, BUCKETS // max(lines, 1)))
    plots = {
        "figures": [_figure(figure, buckets) for figure in [*sensors, *figures]],
        "leftOut": [_places(span, log.axis) for span in log.spans_left_out()] if log else [],
    }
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
        verdict=findings.verdict,
        notes=formatting.first_lines(findings.statements, 200),
        warnings=formatting.first_lines(findings.warnings, 200),
        reading=formatting.first_lines(reading),
        limits=_limits_table("Limits", "statistic", limits),
        parameters=list(_flat(model.chart.parameters))[:200],
        options=[(name.replace("_", "-"), v) for name, v in options.items() if v not in (None, [])],
        sensors=sensors,
        sensors_note=log.note() if log else "",
        figures=figures,
        tables=[_shortened(table, CELLS // len(tables)) for table in tables],
        data=to_json(plots),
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
    return replace(table, rows=table.rows[:most], note=note)


def _figure(figure: Figure, buckets: int) -> dict[str, Any]:
    axis = figure.x_label if figure.over_log else None
    return {
        "axis": axis,
        "xLabel": figure.x_label,
        "yLabel": figure.y_label,
        "logX": figure.log_x,
        "logY": figure.log_y,
        "series": [_series(series, buckets, axis) for series in figure.series],
    }


def _places(x: FloatArray, axis: str | None) -> list[float | None]:
    """A page has its times in milliseconds."""
    return (
        formatting.numbers(np.round(1000 * x), 14)
        if axis == "time"
        else formatting.numbers(x, 10 if axis else 8)
    )


def _digits(values: FloatArray) -> int:
    """Enough for a thousand levels across the middle half of the values."""
    known = values[~np.isnan(values)]
    quartiles = np.quantile(known, [0.25, 0.75], method="nearest").tolist() if len(known) else []
    return digits_apart(quartiles, least=4) + 2


def _series(series: Series, buckets: int, axis: str | None) -> dict[str, Any]:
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
        "x": _places(x, axis),
        "y": formatting.numbers(y, _digits(y)),
        **text,
    }
