"""Batch data: runs that each follow the same course in time.

A chart of sensor rows knows nothing of how far a batch has come. All of the course is normal to it at any
time, so a batch that is hot, slow or stalled passes.
"""

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ..charts.findings import Answer, Doubt, Findings
from ..charts.segments import Segments
from ..core.batch import Batch, index_of
from ..core.text import listing
from .spread import from_group_means, group_means, winsorised

MIN_RUNS, MIN_RUN_ROWS = 5, 10
STAGES = 10
MIN_EXPLAINED_SHARE = 0.7
"""Of a sensor's variance within runs, what the course of the other runs must explain."""
RESET_SD, RESET_STEPS = 1.5, 10
"""Where one batch ends and the next begins in one stream, a sensor jumps by so many standard deviations, and
by so many times its usual change from row to row."""
MAX_CELLS = 1_000_000
EARLIEST_DATE = 1e8
"""Epoch seconds, in 1973. An earlier time is one since the start of a run."""
NEXT_STEP = (
    "Batch trajectories are out of scope. Chart one row of summaries for each batch, or each reading less "
    "its normal value at that stage. If each phase is steady, name the phases with `--mode-column`."
)


def check_trajectory(data: Batch) -> Findings:
    """Of grouped data. The runs are its streams, or else the stretches between a sensor's resets."""
    data = data.take(slice(max(MAX_CELLS // len(data.columns), 2000)))
    if _side_by_side(data):
        return Findings()
    values = winsorised(data.values)
    if data.mode is not None:
        values = from_group_means(values, index_of(data.mode.tolist())[1])
    new_stream = np.diff(data.stream, prepend=-1) > 0
    if (following := _following(values, new_stream)).any():
        return Findings(doubts=[_doubt(Answer.NOT_YET, "The streams look like batches", data, following)])
    if (following := _following(values, new_stream | _resets(values))).any():
        runs = "The data looks like one batch or cycle after another"
        return Findings(doubts=[_doubt(Answer.WITH_CARE, runs, data, following)])
    return Findings()


def _doubt(answer: Answer, runs: str, data: Batch, following: BoolArray) -> Doubt:
    names = [data.columns[column] for column in np.flatnonzero(following)]
    subject = f"{listing(names, 5, last='and')} {'follow' if len(names) > 1 else 'follows'}"
    limit = "The chart takes any point of it for normal at any time, so a bad batch may pass."
    return Doubt(answer, f"{runs}, in each of which {subject} the same course. {limit}", NEXT_STEP)


def _side_by_side(data: Batch) -> bool:
    """Whether most streams run at one time. Machines in the same weather move alike, and are no batches."""
    segments = Segments(data.stream)
    starts, ends = data.when[segments.first], data.when[segments.last]
    middle = np.median((starts + ends) / 2)
    running = (starts <= middle) & (middle <= ends)
    return bool(middle > EARLIEST_DATE and len(running) > 1 and running.mean() > 0.5)


def _resets(values: FloatArray) -> BoolArray:
    """The rows at which some sensor falls back, or jumps up again, in the way that recurs most often."""
    changes = np.nan_to_num(np.diff(values, axis=0, prepend=values[:1]))
    deviations = np.nan_to_num(from_group_means(values, np.zeros(len(values), np.int64)))
    least = np.maximum(RESET_SD * deviations.std(axis=0), RESET_STEPS * np.abs(changes).mean(axis=0))
    falls, rises = changes < -least, changes > least
    surplus = falls.sum(axis=0) - rises.sum(axis=0)  # a spike or a switch goes both ways
    column = np.argmax(np.abs(surplus))
    return np.asarray(
        (falls if surplus[column] > 0 else rises)[:, column] & (abs(surplus[column]) >= MIN_RUNS - 1)
    )


def _following(values: FloatArray, starts: BoolArray) -> BoolArray:
    """The columns in which each run's course is foretold by the mean course of the other runs."""
    run: IntArray = np.cumsum(starts) - 1
    long_enough = np.bincount(run)[run] >= MIN_RUN_ROWS
    run = np.unique(run[long_enough], return_inverse=True)[1]
    if (runs := int(run.max(initial=-1)) + 1) < MIN_RUNS:
        return np.zeros(values.shape[1], bool)
    segments, deviations = Segments(run), from_group_means(values[long_enough], run)
    stage = STAGES * segments.depth // segments.counts[run]
    courses = np.nan_to_num(group_means(deviations, run * STAGES + stage, runs * STAGES)).reshape(
        runs, STAGES, -1
    )
    of_others = (courses.sum(axis=0) - courses) / (runs - 1)
    errors = deviations - of_others[run, stage]
    variation = np.nansum(deviations**2, axis=0)
    varies = np.fmax.reduce(values) > np.fmin.reduce(values)  # or its deviations are rounding errors
    return np.asarray(varies & (np.nansum(errors**2, axis=0) < (1 - MIN_EXPLAINED_SHARE) * variation))
