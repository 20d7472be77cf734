"""A fit or a replay as a plotly figure, which a notebook shows."""

from collections import Counter
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from spcmon._arrays import BoolArray, FloatArray

from ..charts.findings import Figure, Findings, Series, log_axis
from ..core.batch import Batch
from ..core.errors import InputError
from ..core.text import listing, quoted, title
from ..core.times import as_datetimes
from ..engine import Result
from ..replay import Summary
from ..report.thinning import bucket_width, extremes
from .frames import results_of

MOST_SENSORS, MOST_BANDS, BUCKETS = 4, 200, 2000
PANEL_PIXELS = 190
_LINE, _LIMIT, _SIGNAL = "#1f5fa8", "#666666", "#c0392b"
_STYLES: dict[str, dict[str, Any]] = {
    "line": {"mode": "lines", "line": {"color": _LINE, "width": 1.2}},
    "dashed": {"mode": "lines", "line": {"color": _LIMIT, "dash": "dash", "width": 1}},
    "step": {"mode": "lines", "line": {"color": _LINE, "shape": "hv"}},
    "points": {"mode": "markers", "marker": {"color": _LINE, "size": 5}},
    "faint": {"mode": "markers", "marker": {"color": "#bbbbbb", "size": 4}},
    "marks": {"mode": "markers", "marker": {"color": _SIGNAL, "size": 5}},
    "bars": {"type": "bar", "marker": {"color": _LINE}},
}


def plot(what: Findings | Result | Summary, stream: str | None = None) -> Any:
    """A plotly figure of a fit's findings, of an engine's result or of a replay.

    A result or a replay shows one stream, by default the one with the most pages: the sensors that its
    alarms name, and then each statistic with its limits. The time in alarm is shaded.
    """
    if isinstance(what, Findings):
        timed = what.learnt_from is not None and log_axis(what.learnt_from)[0] == "time"
        return _drawn(what.figures, timed, what.verdict.headline if what.verdict else "", shared_x=False)
    results = results_of(what)
    batch = Batch.concat([result.observations.batch for result in results])
    pages = [event for result in results for event in result.events if event.is_page]
    if not len(batch):
        raise InputError("there is no observation to plot")
    if stream is None:
        stream = Counter([batch.keys[batch.stream[0]], *(page.stream for page in pages * 2)]).most_common(1)[
            0
        ][0]
    elif stream not in batch.keys:
        raise InputError(f"there is no stream {quoted(stream)}, but {listing(batch.keys)}")
    chosen = batch.stream == list(batch.keys).index(stream)
    values, lower, upper, outside, alarm = (
        np.concatenate([getattr(result.observations, name) for result in results])[chosen]
        for name in ("values", "lower", "upper", "outside", "alarm")
    )
    batch = batch.take(chosen)
    axis, x = log_axis(batch)
    leading = [page.contributors[:MOST_SENSORS] for page in pages if page.stream == stream]
    sensors = list(dict.fromkeys(part.sensor for parts in leading for part in parts))[:MOST_SENSORS]
    figures = [
        Figure(
            name,
            axis,
            "",
            [_thinned("reading", x, batch.select((name,)).values[:, 0], "line")],
            over_log=True,
        )
        for name in sensors
    ]
    for place, name in enumerate(results[0].observations.statistics):
        series = [_thinned(name, x, values[:, place], "line")]
        series += [_thinned("limit", x, side[:, place], "dashed") for side in (lower, upper)]
        series.append(_thinned("signal", x[outside[:, place]], values[outside[:, place], place], "marks"))
        figures.append(Figure(title(name), axis, "", series, over_log=True))
    figure = _drawn(figures, axis == "time", f"Stream {stream}", shared_x=True)
    return figure.update_layout(shapes=_bands(as_datetimes(x) if axis == "time" else x, alarm))


def _thinned(name: str, x: FloatArray, y: FloatArray, style: Any) -> Series:
    """A long series keeps the highest and lowest point of each stretch."""
    if not len(x):
        return Series(name, x, y, style)
    kept = extremes(np.arange(len(x)) // bucket_width(len(x), BUCKETS), y[:, None])
    return Series(name, x[kept], y[kept], style)


def _bands(x: Any, alarm: BoolArray) -> list[dict[str, Any]]:
    """The longest alarms, each up to the observation that cleared it."""
    ends = np.flatnonzero(np.diff(alarm, prepend=False, append=False)).reshape(-1, 2)
    longest = ends[np.argsort(ends[:, 0] - ends[:, 1])[:MOST_BANDS]].clip(max=len(x) - 1)
    band = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "fillcolor": _SIGNAL, "opacity": 0.1}
    return [{**band, "line": {"width": 0}, "x0": start, "x1": end} for start, end in x[longest].tolist()]


def _drawn(figures: Sequence[Figure], timed: bool, heading: str, shared_x: bool) -> Any:
    from plotly.subplots import make_subplots

    if not figures:
        raise InputError("this fit has nothing to plot")
    titles = [escape(figure.title, quote=False) for figure in figures]
    drawn = make_subplots(
        len(figures), shared_xaxes=shared_x, subplot_titles=titles, vertical_spacing=0.35 / len(figures)
    )
    for row, figure in enumerate(figures, 1):
        for series in figure.series:
            x = as_datetimes(series.x) if timed and figure.over_log else series.x
            labels = [escape(label, quote=False) for label in series.labels] or None
            trace = {
                "type": "scatter",
                "x": x,
                "y": series.y,
                "name": escape(series.name, quote=False),
                "text": labels,
            }
            drawn.add_trace(trace | _STYLES[series.style], row=row, col=1)
        x_title = "" if shared_x and row < len(figures) else figure.x_label
        drawn.update_xaxes(title=x_title, title_standoff=2, type="log" if figure.log_x else "-", row=row)
        drawn.update_yaxes(title=figure.y_label, type="log" if figure.log_y else "-", row=row)
    height = 120 + PANEL_PIXELS * len(figures)
    return drawn.update_layout(
        title=escape(heading, quote=False), height=height, showlegend=False, template="simple_white"
    )
