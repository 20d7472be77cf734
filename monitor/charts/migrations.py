"""Model files and checkpoints of earlier formats, brought up to date as plain values when they are loaded.

Nothing else knows of those formats. A migrated model keeps its statistics and limits, and its refits follow
the present method. A migrated stream keeps its counts, its alarm, and all that it learnt or accepted.
Both go by the present alarm rule.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from spcmon._stored import Shape

from ..alarms.baseline import SCALES, Baseline
from ..alarms.learning import Habits, with_limits
from .base import Chart
from .modes import ModalChart
from .options import FitOptions
from .segments import State
from .sensors import CalibratedOptions, SensorChart

MODEL_FORMAT = 3
CHECKPOINT_FORMAT = 2

Record = dict[str, Any]

_PERCENTILE_IN_FORMAT_1 = {
    "screen": False,
    "lot_variation": "off",
    "resolution": 0.0,
    "clear_on_evidence": False,
}
"""Format 2 added these options, and they are on by default. Older models were fitted with these values."""
_ADDED_FOR_SENSORS = ("robust", "alarm_rule")

_DEFAULTS = {"alpha": 0.0027, "seed": 0, "raise_after": 1, "clear_after": 1, "smoothing": 1.0}
_SENSOR_DEFAULTS = _DEFAULTS | {
    "raise_after": 3,
    "clear_after": 10,
    "mode_settle": 0,
    "off_settle": "0",
    "threshold": "auto",
    "calibration": "held-out",
    "dependence": "ar1",
    "screen": True,
    "classic": False,
    "lags": 2,
}
_PCA_DEFAULTS = {"alpha": 0.0025, "raise_after": 5, "smoothing": 0.1, "detrend": "ridge"}
_DEFAULTS_IN_FORMAT_2 = {
    "pca": _SENSOR_DEFAULTS | _PCA_DEFAULTS | {"weighted_spe": True, "per_sensor": True},
    "mewma": _SENSOR_DEFAULTS | {"smoothing": 0.1},
    "mcusum": _SENSOR_DEFAULTS | {"reference": 0.5},
    "individuals": _SENSOR_DEFAULTS | {"sigma": "tails"},
    "percentile": _DEFAULTS | {"percentile": 0.1, "estimator": "mle", "limits": "bootstrap", "side": "both"},
}
"""Any other option's default was None or empty. They are spelt out because the present ones may change."""


def migrate_model(model: Record) -> None:
    """Bring a parsed model file to the present format."""
    for migrate in (_model_from_1, _model_from_2)[model["format"] - 1 :]:
        migrate(model)


def migrate_chart(chart: Chart, stored: Record, model_format: int) -> Chart:
    """Give a chart that was loaded from `stored` the alarm rule's baseline, which earlier formats lack."""
    if model_format == MODEL_FORMAT:
        return chart
    if isinstance(chart, ModalChart):
        return chart.map(lambda mode, inner: migrate_chart(inner, stored["charts"][mode], model_format))
    if not (isinstance(chart, SensorChart) and chart.options and chart.options.robust):
        return chart
    baseline = replace(chart, accepted=()).moments[0]
    if chart.allowances:
        baseline = _with_stored_limits(
            baseline, stored["allowances"]["limits"], bool(chart.allowances.wander)
        )
    return replace(chart, baseline=baseline)


def _with_stored_limits(baseline: Baseline, limits: Record, wanders: bool) -> Baseline:
    """Format 2 kept how far each level, relation and jump went in training, which stands in for its rows.

    Its limits on a change were 1.5 times the usual peak, at one time scale. Here that peak serves for all.
    """
    sensors = len(baseline.columns)
    change, at_once, level, relation, jump = (
        np.pad(Shape(None, positive=True).read(limits[name], {}), (0, sensors - len(limits[name])))
        for name in ("change", "at_once", "level", "relation", "scatter")
    )
    peak, none = np.where(at_once > 5, at_once, change) / 1.5, np.zeros(sensors)  # 5 was the least stored
    peaks = np.tile([peak, relation, none], (SCALES, 1, 1))
    habits = Habits(peaks, 0 * peaks, np.array([level, relation, none]))
    baseline = replace(baseline, usual_jump=np.maximum(baseline.usual_jump, jump))
    return with_limits(baseline, none, habits, ratio=None if wanders else np.ones(1))


def migrate_alarm_state(status: State, chart_state: State, options: FitOptions | None) -> None:
    """Move the unpacked arrays of a checkpoint of format 1 to where the state machine keeps them."""
    for name in status.keys() & {"alarm", "calm_run", "alarm_age"}:
        status[f"rule/{name}"] = status.pop(name)
    status["rule/by_evidence"] = status["rule/alarm"]
    if not isinstance(options, CalibratedOptions) or options.alarm_rule == "runs":
        status["rule/evidence"] = status["signal_run"]
    if "signal_share" in chart_state:
        status["rule/signal_share"] = chart_state.pop("signal_share")
    if np.shape(chart_state.get("evidence", ())) == (2, 4):  # a percentile chart's
        status["recovery"] = chart_state.pop("evidence")


def migrate_checkpoint(state: Record, origin: Record | None) -> None:
    """Bring a stream's state of format 1 to the present one. `origin` is that of the stream's source now.

    Format 1 held only a hash of the origin, so the most that can be told is whether it is still the same.
    """

    def origin_named(stored_hash: str) -> Record:
        # The hash of a model file has become its `fit_id`.
        if origin and stored_hash in (origin["learns_from"], _origin_hash(**origin)):
            return origin
        return {"kind": "", "learns_from": stored_hash, "options": {}}

    state["status"], state["status_schema"] = state.pop("ledger"), state.pop("ledger_schema")
    if "accepted_under" in state:
        state["origin"] = origin_named(state.pop("accepted_under"))
    if learner := state.get("learner"):
        counters = learner["counters"] = learner.pop("tally")
        counters["allow_drift"] = counters.pop("headroom", False)
        counters["origin"] = origin_named(counters["origin"])


def _origin_hash(kind: str, options: Mapping[str, Any], learns_from: object) -> str:
    """How checkpoints of format 1 named a stream's source. `options` are those that are not the default."""
    added = {"edition", *(_PERCENTILE_IN_FORMAT_1 if kind == "percentile" else _ADDED_FOR_SENSORS)}
    hashed = {name: value for name, value in options.items() if name not in added}
    if kind == "percentile" and hashed.get("smoothing") == 1:  # the default of the time
        del hashed["smoothing"]
    return hashlib.sha256(json.dumps([kind, hashed, learns_from], sort_keys=True).encode()).hexdigest()[:16]


def _model_from_1(model: Record) -> None:
    """A sensor chart gets the alarm rule that its options choose today."""
    options = model["options"]
    if model["kind"] == "percentile":
        model["options"] = _PERCENTILE_IN_FORMAT_1 | options
    elif options.get("classic"):
        options |= {"robust": False, "alarm_rule": "runs"}


def _model_from_2(model: Record) -> None:
    """Format 3 names the fit, and stores the fields of each part as they are."""
    kind, options, chart, training = model["kind"], model["options"], model["chart"], model["training"]
    if (defaults := _DEFAULTS_IN_FORMAT_2.get(kind)) is None:
        raise ValueError(f"unknown kind of chart {kind!r}")
    changed = {name: value for name, value in options.items() if value not in (defaults.get(name), [])}
    training["fit_id"] = _origin_hash(kind, changed, training["digest"])
    options.pop("edition", None)
    if options.get("false_alarms"):
        options.pop("alpha", None)  # it had no effect beside a budget
    layout = model["layout"]
    if not layout.pop("aligned", False) and layout.get("options", {}).get("tag_column"):
        layout["uncertain_is_good"] = True  # long tables were read so until `aligned` was stored
    if kind == "percentile":
        _percentile_chart(chart, options)
    elif "modes" in chart:
        modes = chart.pop("modes")
        chart["rows"] = {label: mode["rows"] for label, mode in modes.items()}
        chart["charts"] = {label: mode["chart"] for label, mode in modes.items()}
        for of_mode in chart["charts"].values():
            _sensor_chart(of_mode, kind, options)
    else:
        _sensor_chart(chart, kind, options)


def _percentile_chart(chart: Record, options: Record) -> None:
    from spcmon.estimators.lifetime import Distribution  # slow to import, and of no use to a sensor chart

    chart["fitted"], chart["size"] = chart.pop("parameters"), chart.pop("subgroup_size")
    options.setdefault("smoothing", 1.0)
    chart.setdefault("lot_sd", 0.0)
    chart.setdefault("listed", None)
    fitted = Distribution.of(chart["family"], **chart["fitted"])
    chart["table"]["target"] = float(fitted.log_quantile(options["percentile"]))


def _sensor_chart(chart: Record, kind: str, options: Record) -> None:
    lagged = chart["lagged"] = chart.pop("frame")
    faults = chart["fault_rules"] = chart.pop("health")
    sensors, width = lagged["sensors"], len(lagged["mean"])
    lagged["lags"] = options.get("lags", 0)
    faults["fixed"] = {str(column): ends for column, *ends in faults["fixed"]}
    chart["bounds"] = {name: {"lower": None, **limits} for name, limits in chart.pop("limits").items()}
    chart["mode_column"] = options["mode_column"]
    chart.setdefault("accepted", [])
    chart["stream_levels"] = None
    if "alpha" in chart:
        chart["options"] = {"alpha": chart.pop("alpha")}
    chart["allowances"], chart["baseline"] = chart.pop("robust", None), None  # see `migrate_chart`
    if allowances := chart["allowances"]:
        allowances["levels"]["covariates"] = list(range(sensors, width))
        allowances["levels"]["covariate_mean"] = lagged["mean"][sensors:]
    if kind == "pca":
        _pca_detector(chart["detector"], sensors, width, options)


def _pca_detector(detector: Record, sensors: int, width: int, options: Record) -> None:
    names = ("mean", "scale", "eigenvalues", "loadings", "components", "shrinkage")
    detector["pca"] = {name: detector.pop(name) for name in names} | {"weighted": options["weighted_spe"]}
    detector["sensors"] = sensors
    if detector["levels"]:
        window = range(width * (options["lags"] + 1))
        detector["levels"]["covariates"] = [place for place in window if place % width >= sensors]
