"""Statistical process monitoring: fit a chart to in-control data, then score logs or Kafka streams with it.

>>> import numpy as np
>>> import spcmon
>>> rng = np.random.default_rng(0)
>>> sensors = ("flow", "level", "ph")
>>> model, findings = spcmon.fit("pca", spcmon.Batch.of(rng.normal(size=(500, 3)), columns=sensors))
>>> faulty = spcmon.Batch.of(rng.normal(size=(20, 3)) + [0, 0, 5], columns=sensors)
>>> event = spcmon.Engine("tank", model).process(faulty).events[0]
>>> event.type, event.contributors[0].sensor, event.contributors[0].direction
('raised', 'ph', 'high')

The numerical libraries stand alone, as `spcmon.estimators` and `spcmon.thresholds`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from spcmon._version import __version__

if TYPE_CHECKING:
    from spcmon.monitor.charts.base import Chart, Limits, Unscored
    from spcmon.monitor.charts.findings import Answer, Findings, Verdict
    from spcmon.monitor.charts.model import Model, fit_options
    from spcmon.monitor.charts.options import FitOptions
    from spcmon.monitor.core.batch import Batch, Inputs
    from spcmon.monitor.core.errors import InputError
    from spcmon.monitor.core.labels import Labels, Period
    from spcmon.monitor.engine import (
        Contributor,
        Engine,
        Event,
        Models,
        Observations,
        Outcome,
        Result,
        SelfStart,
    )
    from spcmon.monitor.ingest import Log, ReadOptions, open_log, read_labels, write_labels
    from spcmon.monitor.notebook import fit, fit_and_check, plot, to_pandas, to_polars
    from spcmon.monitor.replay import Alarm, LabelScore, PeriodScore, SensorFault, Summary, replay

__all__ = [
    "Alarm",
    "Answer",
    "Batch",
    "Chart",
    "Contributor",
    "Engine",
    "Event",
    "Findings",
    "FitOptions",
    "InputError",
    "Inputs",
    "LabelScore",
    "Labels",
    "Limits",
    "Log",
    "Model",
    "Models",
    "Observations",
    "Outcome",
    "Period",
    "PeriodScore",
    "ReadOptions",
    "Result",
    "SelfStart",
    "SensorFault",
    "Summary",
    "Unscored",
    "Verdict",
    "__version__",
    "fit",
    "fit_and_check",
    "fit_options",
    "open_log",
    "plot",
    "read_labels",
    "replay",
    "to_pandas",
    "to_polars",
    "write_labels",
]

# A name is imported when it is first used, so that `spcmon --help` and the numerical libraries start fast.
_HOMES = {
    "charts.base": ("Chart", "Limits", "Unscored"),
    "charts.findings": ("Answer", "Findings", "Verdict"),
    "charts.model": ("Model", "fit_options"),
    "charts.options": ("FitOptions",),
    "core.batch": ("Batch", "Inputs"),
    "core.errors": ("InputError",),
    "core.labels": ("Labels", "Period"),
    "engine": ("Contributor", "Engine", "Event", "Models", "Observations", "Outcome", "Result", "SelfStart"),
    "ingest": ("Log", "ReadOptions", "open_log", "read_labels", "write_labels"),
    "notebook": ("fit", "fit_and_check", "plot", "to_pandas", "to_polars"),
    "replay": ("Alarm", "LabelScore", "PeriodScore", "SensorFault", "Summary", "replay"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"spcmon.monitor.{module}"), name)
        raise AttributeError(f"module 'spcmon' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
