"""What the chart can see: for each sensor, the smallest lasting step that usually pages."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ..charts.findings import Answer, Doubt, Findings, Table
from ..charts.model import Model
from ..core.batch import Batch
from ..core.progress import Progress
from ..core.text import counted, listing, rounded
from .held_out import HeldOut
from .spread import Spread
from .step_search import ROUNDS, StepSearch
from .trials import TRIAL_ROWS, Onset, quiet_onsets, trial_rows

MIN_ONSETS, MAX_ONSETS = 5, 10
MIN_TRIED_SENSORS = 6
BUDGET_CELLS = 6_000_000
"""The trials score about so many readings, however long the history."""
TRIAL_OVERHEAD_CELLS = 3000
"""Starting a trial's stream and making its event take as long as scoring so many readings."""
WIDE_SENSORS, COSTLY_GAPS = 100, 10
"""Beyond the first, a reading's cost grows with the width. So many gaps in a row double it."""
TRIALS_PER_ONSET = 3
"""What the search of one sensor takes, on average."""
SMALLEST_STEP_SD, LARGEST_STEP_SD = 0.01, 200
WANDER_ALLOWANCE = 1.25
"""A plant that wanders will leave the levels that were tried, and a step back towards them must be larger."""
BLIND_SPREADS = 15
"""A sensor is poorly watched if a step must be more than so many times its usual spread. A sound chart
takes up to about 6."""


@dataclass(frozen=True, eq=False)
class Sensitivity:
    sensors: list[str]
    step: FloatArray
    """In each sensor's units. Infinite where no step pages."""
    spreads: FloatArray
    """The step, as a multiple of the sensor's usual spread."""
    tried: BoolArray
    """False where the step was estimated from other sensors."""
    rows: int
    """Within which it pages."""

    @property
    def worst_first(self) -> IntArray:
        return np.argsort(-self.spreads, kind="stable")

    @property
    def poorly_watched(self) -> list[str]:
        return [self.sensors[i] for i in self.worst_first if self.spreads[i] > BLIND_SPREADS]


def check_sensitivity(
    model: Model, data: Batch, held_out: HeldOut | None, progress: Progress, *, wanders: bool
) -> Findings:
    if (found := measure_sensitivity(model, data, held_out, progress)) is None:
        doubt = Doubt(
            Answer.UNCHECKED,
            "No faults could be tried, as the data has no stretch in which the chart is quiet.",
            "Train on a longer stretch of normal running.",
        )
        return Findings(doubts=[doubt], facts={"sensitivity": {}})
    if wanders:
        found = replace(found, step=WANDER_ALLOWANCE * found.step, spreads=WANDER_ALLOWANCE * found.spreads)
    steps = {name: _stated(step) for name, step in zip(found.sensors, found.step.tolist(), strict=True)}
    estimated = [name for name, tried in zip(found.sensors, found.tried, strict=True) if not tried]
    return Findings(
        tables=[_table(found)],
        facts={
            "sensitivity": steps,
            "sensitivity_estimated": estimated,
            "poorly_watched": found.poorly_watched,
        },
        doubts=list(_doubts(found)),
        evidence=list(_evidence(found)),
    )


def measure_sensitivity(
    model: Model, data: Batch, held_out: HeldOut | None, progress: Progress
) -> Sensitivity | None:
    """Of the sensors that vary in grouped training data. None if no trial can be made."""
    searches = BUDGET_CELLS // (TRIALS_PER_ONSET * _trial_cells(data))
    rounds = count()

    def tick() -> None:
        progress("trying faults", min(next(rounds), ROUNDS), ROUNDS + 1)

    tick()
    spread, covariates = Spread.of(data), getattr(model.options, "unmonitored", ())
    watched = [name in model.chart.inputs.types and name not in covariates for name in data.columns]
    columns = np.flatnonzero(watched & (spread.sd > 0))
    wanted = int(np.clip(searches // max(len(columns), 1), MIN_ONSETS, MAX_ONSETS))
    onsets = _onsets(model, data, held_out, wanted)
    has_readings = np.array([onset.has_readings[columns] for onset in onsets], bool)
    if not has_readings.any():
        return None
    columns = columns[has_readings.any(axis=0)]
    sd, unexplained_share = spread.sd[columns], spread.unexplained[columns] / spread.sd[columns]
    tried = _sensors_to_try(
        unexplained_share, spread.usual[columns] / sd, max(MIN_TRIED_SENSORS, searches // wanted)
    )
    search = StepSearch(
        onsets, columns[tried], SMALLEST_STEP_SD * sd[tried], LARGEST_STEP_SD * sd[tried], tick
    )
    step = np.empty(len(columns))
    step[tried] = search.run(guess=4 * sd[tried] * np.sqrt(unexplained_share[tried]))
    step[~tried] = sd[~tried] * _interpolated(step[tried] / sd[tried], unexplained_share, tried)
    names = [data.columns[column] for column in columns]
    return Sensitivity(names, step, step / spread.usual[columns], tried, len(onsets[0].rows))


def _trial_cells(data: Batch) -> int:
    """What a trial costs, as a number of readings of a narrow table without gaps."""
    sample = data.values[:: 1 + len(data) // 1000]
    width, gaps = sample.shape[1], np.isnan(sample).sum(axis=1).mean()
    row_cells = width * max(1, width / WIDE_SENSORS) * (1 + gaps / COSTLY_GAPS)
    return int(TRIAL_ROWS * row_cells) + TRIAL_OVERHEAD_CELLS


def _onsets(model: Model, data: Batch, held_out: HeldOut | None, wanted: int) -> list[Onset]:
    """Half are in held-out rows, under the chart that has not met them, and half under the chart itself.

    Held-out rows show what a drift does to the step. But their chart has met less of the plant's range, and
    alone would promise steps that the chart of the whole history misses.
    """
    length = trial_rows(data)
    later = quiet_onsets(held_out.model, held_out.data, wanted // 2, length) if held_out else []
    return [*quiet_onsets(model, data, wanted - len(later), length), *later]


def _sensors_to_try(unexplained_share: FloatArray, usual_share: FloatArray, most: int) -> BoolArray:
    """All, or else some over the whole range of how well the others explain them, and the most erratic."""
    tried = np.zeros(len(usual_share), bool)
    ranks: IntArray = np.linspace(0, len(tried) - 1, min(most, len(tried))).round().astype(np.int64)
    tried[np.argsort(unexplained_share)[ranks]] = True
    tried[np.argmin(usual_share)] = True
    return tried


def _interpolated(step_sd: FloatArray, unexplained_share: FloatArray, tried: BoolArray) -> FloatArray:
    """The steps of the untried sensors, in their standard deviations.

    A step shows sooner in a sensor that the others explain well. A power law in that share is fitted to the
    tried sensors, and is raised to cover three quarters of them.
    """
    pages, log_share = np.isfinite(step_sd), np.log(unexplained_share)
    if tried.all() or pages.mean() <= 0.5:
        return np.full((~tried).sum(), np.inf)
    x, y = log_share[tried][pages], np.log(step_sd[pages])
    power = np.clip(np.cov(x, y)[0, 1] / (np.var(x, ddof=1) + 1e-3), 0, 1)
    return np.asarray(np.exp(np.quantile(y - power * x, 0.75) + power * log_share[~tried]))


def _stated(step: float) -> float | None:
    return float(f"{step:.2g}") if np.isfinite(step) else None


def _table(found: Sensitivity) -> Table:
    rows = [
        (found.sensors[i] + " *" * (not found.tried[i]), _stated(found.step[i]), _stated(found.spreads[i]))
        for i in found.worst_first
    ]
    note = (
        "" if found.tried.all() else f"* is estimated from the {found.tried.sum():,} sensors that were tried."
    )
    title = f"Smallest lasting step that usually pages within {counted(found.rows, 'row')}"
    return Table(title, ("sensor", "step", "times its usual spread"), rows, note, in_terminal=True)


def _evidence(found: Sensitivity) -> Iterator[str]:
    if np.isfinite(typical := np.median(found.spreads)):
        yield (f"In trials, a typical sensor paged at a step of {rounded(typical)} times its usual spread.")


def _doubts(found: Sensitivity) -> Iterator[Doubt]:
    if blind := found.poorly_watched:
        yield Doubt(
            Answer.NOT_YET if 2 * len(blind) > len(found.sensors) else Answer.WITH_CARE,
            f"It is nearly blind to {listing(blind, 5)}: a lasting step of "
            f"{BLIND_SPREADS} times the usual spread often does not page.",
            "See in `--report` what makes those sensors range so widely. Leave out upsets with `--labels` "
            "and stops with `--off-when`, or name the modes with `--mode-column`.",
        )
