"""What the fit of any chart of sensor rows has to show."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from spcmon.estimators.collinearity import collinear, duplicates

from ....core.non_sensors import LABEL, SAWTOOTH, TOTALISER
from ....core.text import counted, listing
from ....core.times import iso_time
from ...findings import Findings, Table
from ..normals.allowances import Allowances
from ..options import CalibratedOptions
from .calibration import COMPARED_ROWS, LEAST_LIMIT, Calibration
from .columns import CONSTANT, EMPTY, SPARSE, STEADY
from .figures import autocorrelation_figure, distribution_figure, series_figure
from .odd_periods import odd_periods
from .training import Training

MIN_ROWS_BEYOND_LIMIT = 2
"""Training rows that should be expected beyond a limit, for the data to say where it lies."""
MOST_NAMED = 20
DUPLICATE_ROWS = 2000
"""Columns that agree in so many rows, from all over the data, are duplicates."""

WHY_LEFT_OUT = {
    EMPTY: "they are empty in the training data",
    SPARSE: "they are missing from over half of the training rows",
    CONSTANT: "they are constant in the training data",
    STEADY: "they are nearly constant in the training data",
    TOTALISER: "they are counting up like a totaliser or counter. Watch the rate instead",
    SAWTOOTH: "they are counting up and being reset, like a total for each shift",
    LABEL: "they are named and filled like a label. To train on the normal rows alone, give --labels",
}


def describe(
    training: Training, found: Calibration, options: CalibratedOptions, allowances: Allowances | None
) -> Findings:
    of_detector, facts = found.detector.findings(), _facts(training, found, options)
    facts["wandering"] = _wandering(training, allowances)
    notes = [
        f"Learnt {training.lagged.sensors:,} sensors from "
        f"{len(training.rows):,} of {len(training.data):,} rows.",
        *of_detector.notes,
        *_alarm_rule(options),
    ]
    alpha, promises = _alpha_text(facts, options), []
    if allowances and allowances.wander:
        notes.append(
            "No false-signal rate can be promised, as the plant wandered during training, "
            f"which has therefore not shown all that is normal. The limits are set at {alpha}."
        )
    else:
        percent = float(f"{100 * facts['false_signal_rate']:.2g}")
        promises.append(f"Overall false-signal rate: up to about {percent:g}% of in-control rows ({alpha}).")
    if options.calibration == "in-sample" and not options.limits_by_formula:
        notes.append(
            "Limits from in-sample calibration often give many more false signals than alpha allows: "
            "see --calibration held-out."
        )
    warnings = [
        *_column_warnings(training, options),
        *_row_warnings(training, options),
        *of_detector.warnings,
    ]
    if wandering := facts["wandering"]:
        warnings.append(
            f"{listing(wandering, MOST_NAMED)} wandered during training. Movement at that pace will show as "
            "drift, and raise no alarm"
        )
    tables = [_threshold_table(found, options), _dependence_table(found), *of_detector.tables]
    if training.glitches:
        header = ("row", "time", "stream", "sensor", "value", "robust sd")
        tables.append(
            Table("Glitch rows left out", header, [tuple(g.values()) for g in facts["left_out"]["rows"]])
        )
    figures = [*of_detector.figures, autocorrelation_figure(found.statistics)]
    for name in facts["statistics_in_use"]:
        statistic = found.statistics[name]
        figures += [
            distribution_figure(name, statistic),
            series_figure(name, statistic, training, options.calibration),
        ]
    facts |= of_detector.facts
    doubts = list(odd_periods(training, found))
    return Findings(notes, warnings, tables, figures, facts, doubts=doubts, promises=promises)


def _alpha_text(facts: dict[str, Any], options: CalibratedOptions) -> str:
    live = len(facts["statistics_in_use"])
    text = f"alpha {options.alpha:.3g} for {f'each of {live} statistics' if live != 1 else 'one statistic'}"
    return f"{text}, from the budget of {options.false_alarms}" if options.false_alarms else text


def _alarm_rule(options: CalibratedOptions) -> list[str]:
    if options.alarm_rule == "runs":
        return []
    return ["An alarm is raised by a change in a sensor, or a statistic that is often far beyond its limit."]


def _wandering(training: Training, allowances: Allowances | None) -> list[str]:
    """The furthest first."""
    if not (allowances and (wander := allowances.wander)):
        return []
    order = np.argsort(-wander.share, kind="stable")
    return [training.lagged.columns[allowances.levels.columns[i]] for i in order if wander.pace[i] > 0]


def _facts(training: Training, found: Calibration, options: CalibratedOptions) -> dict[str, Any]:
    data = training.data
    live = [name for name, statistic in found.statistics.items() if statistic.series.max() > LEAST_LIMIT]
    glitches = [
        {
            "row": int(data.row[glitch.index]),
            "time": iso_time(float(data.time[glitch.index])),
            "stream": data.keys[data.stream[glitch.index]],
            "sensor": glitch.sensor,
            "value": float(data.values[glitch.index, data.columns.index(glitch.sensor)]),
            "distance": float(f"{glitch.distance:.3g}"),
        }
        for glitch in training.glitches
    ]
    return {
        "false_signal_rate": float(-np.expm1(len(live) * np.log1p(-options.alpha))),
        "statistics_in_use": live,
        "rows_used": len(training.rows),
        "thresholds": {name: dict(statistic.thresholds) for name, statistic in found.statistics.items()},
        "dependence": {
            name: {
                key: getattr(it.dependence, key) for key in ("model", "phi", "theta", "n_eff", "block_length")
            }
            for name, it in found.statistics.items()
        },
        "left_out": {"rows": glitches, "columns": dict(training.columns.left_out)},
    }


def _column_warnings(training: Training, options: CalibratedOptions) -> Iterator[str]:
    for reason, why in WHY_LEFT_OUT.items():
        if names := [name for name, why in training.columns.left_out.items() if why == reason]:
            if reason in (CONSTANT, STEADY, SPARSE, SAWTOOTH) and options.alarm_rule == "evidence":
                why += ". Still, they are watched for changes, which raise an alarm"
            elif reason in (CONSTANT, STEADY):
                why += ". Should one move, it is reported as a sensor fault"
            if len(names) == 1:
                why = why.replace("they are", "it is").replace("Should one", "Should it")
            yield f"left {listing(names, MOST_NAMED)} out of the model, as {why}"
    sensors = training.columns.sensors
    rows = np.arange(len(training.data))
    spread = training.standardised(rows[:: 1 + len(rows) // DUPLICATE_ROWS])
    if pairs := duplicates(spread[:, : len(sensors)], sensors):
        repeats = [f"{copy} repeats {first}" for copy, first in pairs]
        yield (
            f"duplicate columns: {listing(repeats, MOST_NAMED)}. "
            "The chart signals if they come apart; drop the copies with --ignore if that is no fault"
        )
    copies = {copy for copy, _ in pairs}
    distinct = [j for j, name in enumerate(sensors) if name not in copies]
    if names := collinear(training.standardised(rows[:20_000])[:, distinct], [sensors[j] for j in distinct]):
        listed = listing(names, MOST_NAMED)
        yield f"collinear columns: {listed}. The chart signals if their exact relation breaks"
    if training.absurd:
        yield f"{training.absurd:,} readings beyond 1e100 were taken as missing values"


def _row_warnings(training: Training, options: CalibratedOptions) -> Iterator[str]:
    n, sensors, data = len(training.rows), training.lagged.sensors, training.data
    if training.glitches:
        rows = listing([str(data.row[glitch.index]) for glitch in training.glitches], 10)
        yield (
            f"left out {counted(len(training.glitches), 'glitch row')} with gross outliers ({rows}); "
            "--no-screen keeps every row"
        )
    if (gaps := training.gaps[training.rows].mean() / training.lagged.width) > 0:
        yield f"{100 * gaps:.2g}% of the training readings are missing; each row is judged by the rest"
    if n * options.alpha < MIN_ROWS_BEYOND_LIMIT and not options.limits_by_formula:
        yield (
            f"the training data is too short for alpha {options.alpha:g}: among {n:,} rows, "
            f"{n * options.alpha:.2g} are expected beyond a limit, so the limits are extrapolated. "
            f"Train on {int(np.ceil(MIN_ROWS_BEYOND_LIMIT / options.alpha)):,} rows or more, or raise --alpha"
        )
    if n <= sensors:
        yield (
            f"there are more sensors ({sensors:,}) than rows ({n:,}) to learn from, so their relations are "
            "poorly known"
            + (" and in-sample limits far too low" if options.calibration == "in-sample" else "")
        )


def _threshold_table(found: Calibration, options: CalibratedOptions) -> Table:
    statistics = found.statistics
    rows: list[Sequence[str | float]] = [
        (
            method + " *" * (method == options.threshold),
            *(it.thresholds[method] for it in statistics.values()),
        )
        for method in next(iter(statistics.values())).thresholds
    ]
    long = any(len(statistic.series) > COMPARED_ROWS for statistic in statistics.values())
    note = (
        "* in use; --threshold picks another." + f" The others go by the last {COMPARED_ROWS:,} rows." * long
    )
    title = f"Upper limits by threshold, {options.calibration}"
    return Table(title, ("threshold", *statistics), rows, note)


def _dependence_table(found: Calibration) -> Table:
    fits = {name: statistic.dependence for name, statistic in found.statistics.items()}
    rows: list[Sequence[str | float]] = [
        (name, it.model, round(it.phi, 3), round(it.theta, 3), round(it.n_eff), it.block_length)
        for name, it in fits.items()
    ]
    return Table("Serial dependence", ("statistic", "model", "phi", "theta", "n_eff", "block length"), rows)
