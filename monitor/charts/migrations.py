"""Model files of earlier formats, brought up to date as JSON values. Nothing else knows of those formats.

A migration keeps a model's statistics and limits. Its alarms and refits follow the present method.
"""

from typing import Any

FORMAT = 3

Record = dict[str, Any]


def migrated(model: Record) -> Record:
    """A parsed model file in the present format. The record is changed in place."""
    for migrate in (_from_format_1, _from_format_2)[model["format"] - 1 :]:
        migrate(model)
    return model


def _from_format_1(model: Record) -> None:
    """Format 2 added options that are on by default. These models were fitted without them."""
    if model["kind"] == "percentile":
        added = {"screen": False, "lot_variation": "off", "resolution": 0.0, "clear_on_evidence": False}
        added["edition"] = 1
    else:
        added = {"robust": False, "alarm_rule": "runs"}
    model["options"] = added | model["options"]


def _from_format_2(model: Record) -> None:
    """Format 3 stores the fields of each part as they are, also those that follow from the options."""
    options, chart = model["options"], model["chart"]
    if model["kind"] == "percentile":
        return
    for sensor_chart in [mode["chart"] for mode in chart["modes"].values()] if "modes" in chart else [chart]:
        _sensor_chart(sensor_chart, model["kind"], options)


def _sensor_chart(chart: Record, kind: str, options: Record) -> None:
    frame = chart["frame"]
    sensors, width = frame["sensors"], len(frame["mean"])
    frame["lags"] = options.get("lags", 0)
    if robust := chart.get("robust"):
        robust["levels"] |= {
            "covariates": list(range(sensors, width)),
            "covariate_mean": frame["mean"][sensors:],
        }
    if kind == "pca":
        _pca_detector(chart["detector"], sensors, width, options)


def _pca_detector(detector: Record, sensors: int, width: int, options: Record) -> None:
    names = ("mean", "scale", "eigenvalues", "loadings", "components", "shrinkage")
    detector["pca"] = {name: detector[name] for name in names} | {"weighted": options["weighted_spe"]}
    detector["sensors"] = sensors
    if detector["levels"]:
        window = range(width * (options["lags"] + 1))
        detector["levels"]["covariates"] = [place for place in window if place % width >= sensors]
