"""Fitting a chart to a batch, a data frame or a log's file."""

from collections.abc import Callable, Mapping
from typing import Any

from .. import checking
from ..charts import model
from ..charts.findings import Findings
from ..charts.model import Model, fit_options
from ..charts.options import FitOptions
from ..core.batch import Batch
from ..core.labels import Labels
from ..core.progress import Progress, silent
from ..ingest import ReadOptions
from ..ingest.logs.log import LogData, open_training_log


def fit(
    kind: str,
    data: Batch | LogData,
    options: FitOptions | Mapping[str, Any] | None = None,
    reading: ReadOptions | Mapping[str, Any] | None = None,
    *,
    layout: Mapping[str, Any] | None = None,
    labels: Labels | None = None,
    progress: Progress = silent,
) -> tuple[Model, Findings]:
    """Fit a chart to a history, less its labelled periods. Raises `InputError` if none can be had.

    `data` is a `Batch`, a pandas or polars frame, or a log's path. `reading` says how to read the last two.
    A chart of sensor rows also leaves out the error codes, stops and upsets that it finds, unless the option
    `screen` is off.
    """
    return _fitted(model.fit, kind, data, options, reading, layout, labels=labels, progress=progress)


def fit_and_check(
    kind: str,
    data: Batch | LogData,
    options: FitOptions | Mapping[str, Any] | None = None,
    reading: ReadOptions | Mapping[str, Any] | None = None,
    *,
    layout: Mapping[str, Any] | None = None,
    labels: Labels | None = None,
    progress: Progress = silent,
) -> tuple[Model, Findings]:
    """As `fit`, with the same model, and with `Findings.verdict`. The checks take a second fit."""
    fitting = checking.fit_and_check
    return _fitted(fitting, kind, data, options, reading, layout, labels=labels, progress=progress)


def _fitted(
    fitting: Callable[..., tuple[Model, Findings]],
    kind: str,
    data: Batch | LogData,
    options: FitOptions | Mapping[str, Any] | None,
    reading: ReadOptions | Mapping[str, Any] | None,
    layout: Mapping[str, Any] | None,
    **more: Any,
) -> tuple[Model, Findings]:
    if isinstance(data, Batch):
        return fitting(kind, data, options, layout=layout, **more)
    options = options if isinstance(options, FitOptions) else fit_options(kind, options or {})
    log, options = open_training_log(data, options, ReadOptions.of(reading), more["progress"])
    fitted, findings = fitting(kind, log.read(), options, layout=layout or log.remembered(), **more)
    return fitted, findings.joined(Findings(warnings=log.warnings))
