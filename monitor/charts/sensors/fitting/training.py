"""Phase I made ready: columns sorted, glitch rows screened out, readings standardised and imputed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon.estimators.long_tables import by_column, known, sampled
from spcmon.estimators.missing_values import impute
from spcmon.estimators.outliers import gross_outliers

from ....core.batch import MAX_READING, Batch, without_absurd
from ....core.errors import InputError
from ....core.non_sensors import SAWTOOTH, why_no_sensor
from ...segments import Segments
from ..chunks import for_streams
from ..lagged_rows import LaggedRows, longest_step
from ..normals.rounding import resolution
from ..options import CalibratedOptions
from ..sensor_faults import FaultRules
from .columns import CONSTANT, EMPTY, SPARSE, STEADY, ColumnChoice, sort_columns

MAX_COLUMNS = 2000
"""Columns, lags included. Time grows with the cube of this, and the model file with its square."""
SAMPLE_CELLS, SAMPLE_ROWS = 10_000_000, 40_000
"""A model is fitted to a random choice of the rows with at most so many values and rows. All set limits."""
ENOUGH_COMPLETE_SHARE = 0.9
"""With this share of complete rows, the others are not worth imputing."""
NOISE_FLOOR = 0.05
"""In standard deviations. A tag that is filtered or interpolated can be predicted all but exactly, and any
change of its slope would be a fault. With covariates there is no floor, as they may explain nearly all."""


@dataclass(frozen=True)
class Glitch:
    index: int
    """Of the row within the training batch."""
    sensor: str
    distance: float


@dataclass(frozen=True, eq=False)
class Training:
    data: Batch
    columns: ColumnChoice
    glitches: list[Glitch]
    absurd: int
    """Readings too large to be real, which were taken as missing."""
    lagged: LaggedRows
    fault_rules: FaultRules
    ranges: FloatArray
    """(3, lagged.width): the 0.5%, 50% and 99.5% points of the readings that were kept."""
    steps: FloatArray
    """The `resolution` of each sensor."""
    readings: FloatArray
    """`data.values` without the absurd ones. A long history has no room for a standardised copy."""
    places: IntArray
    """Of the columns that the detector sees, among those of `readings`."""
    kept: BoolArray
    """For each row, that it is no glitch."""
    gaps: IntArray
    """How many of the `places` each row lacks. A glitch row lacks all."""
    rows: IntArray
    """The rows that are learnt from: those with at least half of their sensors, and so for each lag."""
    added_noise: Mapping[int, FloatArray]
    """What brings a standardised column up to the `NOISE_FLOOR`."""
    seed: int

    def standardised(self, rows: IntArray) -> FloatArray:
        """(*rows.shape, lagged.width). A glitch row is all NaN."""
        readings = self.readings.take(rows.ravel(), axis=0)
        if not np.array_equal(self.places, np.arange(len(self.places))):
            readings = readings.take(self.places, axis=1)
        z = self.lagged.standardise(readings).reshape(*rows.shape, -1)
        z[~self.kept[rows]] = np.nan
        return z

    def windows(self, rows: IntArray) -> FloatArray:
        """Some of `rows`, each beside its lags, with the noise floor: what models learn and limits go by."""
        with_lags = rows[:, None] - np.arange(self.lagged.lags + 1)
        z = self.standardised(with_lags)
        for place, noise in self.added_noise.items():
            z[:, :, place] += noise[with_lags]
        return z.reshape(len(rows), -1)

    @cached_property
    def sample(self) -> tuple[IntArray, FloatArray]:
        """The rows that models are fitted to, as places in `rows`, and their complete windows."""
        rng = np.random.default_rng(self.seed)
        whole = _with_lags(self.gaps == 0, self.rows, self.lagged.lags)
        chosen = np.flatnonzero(whole) if whole.mean() >= ENOUGH_COMPLETE_SHARE else np.arange(len(whole))
        most = min(SAMPLE_CELLS // (self.lagged.width * (self.lagged.lags + 1)), SAMPLE_ROWS)
        most = most if whole[chosen].all() else max(most // 4, 4000)  # imputing is slow
        if len(chosen) > most:
            chosen = np.sort(rng.choice(chosen, most, replace=False))
        windows = self.windows(self.rows[chosen])
        return chosen, windows if whole[chosen].all() else impute(windows, rng)


def prepare(data: Batch, options: CalibratedOptions) -> Training:
    """Raises `InputError` where too little is left to learn from."""
    _check_shape(data, options)
    names, others = data.columns, options.unmonitored
    readings = without_absurd(data.values)
    absurd = 0 if readings is data.values else np.count_nonzero(np.abs(data.values) > MAX_READING)
    values = by_column(readings)
    kept = np.ones(len(data), dtype=bool)
    no_sensors = _no_sensors(data, values, others) if options.robust else {}
    columns = sort_columns(values, names, kept, others, no_sensors, strict=False)
    glitches = []
    if options.screen:
        found = gross_outliers(
            values if columns.sensors == names else values[:, [names.index(name) for name in columns.sensors]]
        )
        glitches = [
            Glitch(row, columns.sensors[column], distance)
            for row, column, distance in zip(
                found.rows.tolist(), found.columns.tolist(), found.distances.tolist(), strict=True
            )
        ]
        kept[found.rows] = False
        columns = sort_columns(values, names, kept, others, no_sensors, strict=True)

    # The alarm rule watches the columns that the detector cannot use. A chart that refits also keeps asking
    # for a silent column, so that it can take it up when it comes alive.
    wanted = [CONSTANT, STEADY, SAWTOOTH]
    wanted += [SPARSE] if options.robust or options.refit_every else []
    wanted += [EMPTY] if options.refit_every else []
    idle = [name for name, why in columns.left_out.items() if why in wanted]
    ordered = (*columns.sensors, *others, *idle)
    places, width = [names.index(name) for name in ordered], len(ordered) - len(idle)
    _check_width(width, options.history)
    fault_rules = FaultRules.fit(
        values, places, width, {ordered.index(n): ends for n, ends in columns.fixed.items()}
    )
    in_model, sensors = [values[:, place] for place in places[:width]], len(columns.sensors)
    steps = np.array([resolution(column) for column in in_model[:sensors]])
    values[~kept] = np.nan
    mean, scale = np.array([(column.mean(), column.std(ddof=1)) for column in map(known, in_model)]).T
    ranges = np.array([np.quantile(sampled(column), [0.005, 0.5, 0.995]) for column in in_model]).T
    segments = Segments(data.stream)
    lagged = LaggedRows(ordered, sensors, mean, scale, options.history, longest_step(data.when, segments))
    sensor_gaps, other_gaps = (_gaps(part, len(data)) for part in (in_model[:sensors], in_model[sensors:]))
    rows = _usable_rows(lagged, 2 * sensor_gaps <= sensors, data.when, segments, options.fewest_rows)
    return Training(
        data,
        columns,
        glitches,
        int(absurd),
        lagged,
        fault_rules,
        ranges,
        steps,
        readings,
        np.array(places[:width]),
        kept,
        sensor_gaps + other_gaps,
        rows,
        _noise_to_add(in_model, scale, options.seed) if options.robust and not others else {},
        options.seed,
    )


def _gaps(columns: list[FloatArray], rows: int) -> IntArray:
    gaps = np.zeros(rows, np.int64)
    for column in columns:
        gaps[np.isnan(column)] += 1
    return gaps


def _no_sensors(data: Batch, values: FloatArray, unmonitored: tuple[str, ...]) -> dict[str, str]:
    found = {}
    for name, column in zip(data.columns, values.T, strict=True):
        present = ~np.isnan(column)
        stream = data.stream if present.all() else data.stream[present]
        why = why_no_sensor(name, known(column), stream[1:] == stream[:-1]) if len(stream) else None
        if why and name not in unmonitored:
            found[name] = why
    return found


def _noise_to_add(columns: list[FloatArray], scale: FloatArray, seed: int) -> dict[int, FloatArray]:
    """Top each sensor's own noise, as its second differences show it, up to `NOISE_FLOOR`.

    The largest hundredth is capped, as a few steps in a tag that is otherwise smooth are no noise.
    """
    added, rng = {}, np.random.default_rng(seed)
    for place, column in enumerate(columns):
        squares = np.square(sampled(np.diff(known(column), 2)) / scale[place])
        noise = np.minimum(squares, np.quantile(squares, 0.99, method="lower")).mean() / 6
        if noise < NOISE_FLOOR**2:
            added[place] = rng.normal(0, np.sqrt(NOISE_FLOOR**2 - noise), len(column))
    return added


def _check_shape(data: Batch, options: CalibratedOptions) -> None:
    if not data.columns:
        raise InputError("there are no sensor columns to learn from")
    if len(set(data.columns)) < len(data.columns):
        raise InputError("two sensor columns have the same name")
    if absent := [name for name in options.unmonitored if name not in data.columns]:
        raise InputError(f"--covariates names {absent[0]!r}, which is not among the columns that were read")
    if (rows := int((~np.isnan(data.values).all(axis=1)).sum())) < options.fewest_rows:
        raise InputError(
            f"too few rows to learn from: {rows} have readings, and at least {options.fewest_rows} must"
        )


def _check_width(width: int, lags: int) -> None:
    if width * (lags + 1) > MAX_COLUMNS:
        remedy = "Give fewer --lags, or split" if lags else "Split"
        raise InputError(
            f"{width:,} columns with {lags} lags make {width * (lags + 1):,}, and a chart takes at most "
            f"{MAX_COLUMNS:,}. {remedy} the sensors over several charts with --columns"
        )


def _with_lags(flags: BoolArray, rows: IntArray, lags: int) -> BoolArray:
    return np.asarray(flags[rows[:, None] - np.arange(lags + 1)].all(axis=1))


def _usable_rows(
    lagged: LaggedRows, scorable: BoolArray, when: FloatArray, segments: Segments, fewest: int
) -> IntArray:
    clock = {name: array for name, array in lagged.initial_state().items() if name != "recent"}
    depth = lagged.depths(when, segments, for_streams(clock, len(segments.first)))
    rows = np.flatnonzero(depth == lagged.lags)
    rows = rows[_with_lags(scorable, rows, lagged.lags)]
    if scorable.sum() < fewest:
        raise InputError(
            f"too few rows to learn from: {scorable.sum()} have at least half of their sensors, "
            f"and at least {fewest} must"
        )
    if len(rows) < fewest - min(lagged.lags, 5):
        raise InputError(
            f"too few rows to learn from: only {len(rows)} follow {lagged.lags} others of their stream "
            "without a pause or a step back in time. Check that the log runs forward in time, "
            "or give --lags 0"
        )
    return rows
