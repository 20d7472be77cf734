"""How long a machine takes to settle after a restart."""

import warnings
from collections.abc import Sequence

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ...core.batch import Batch
from .periods import Span, unbroken
from .stops import MIN_STOPS

FAR_SD, NEAR_SD = 4.0, 1.0
"""A sensor warms up if most restarts find it beyond the first. It has settled within the second."""
FIRST_ROWS = 5
"""Those that show where a restart finds a sensor. A motor may take the first one or two to come up."""
MAX_RUNS, MAX_AGE = 30, 2000
"""The runs that are compared, and the rows of each."""


def settling_rows(data: Batch, running: BoolArray, restarts: IntArray, transients: Sequence[Span]) -> int:
    """The longer of the usual warm-up and, if half of the restarts have one, the longest transient.

    The search for upsets finds a transient that is far out, or in a relation. A warm-up that is milder, or
    comes so often that it widens the search's yardstick, shows when the runs are laid over each other.
    """
    following = np.isin([span.start for span in transients], restarts)
    lengths = [len(span) for span, follows in zip(transients, following, strict=True) if follows]
    longest = max(lengths) if len(lengths) >= max(MIN_STOPS, len(restarts) / 2) else 0
    starts = set(restarts.tolist())
    runs = [
        data.values[start:stop] for start, stop in unbroken(data, np.flatnonzero(running)) if start in starts
    ]
    return max(longest, _warm_up_rows(runs) if len(runs) >= MIN_STOPS else 0)


def _warm_up_rows(runs: Sequence[FloatArray]) -> int:
    """Each run is measured from the mean of its second half. A sensor that takes longer does not count."""
    half = int(np.median([len(run) for run in runs])) // 2
    runs = [run for run in runs if len(run) >= 2 * half][-MAX_RUNS:]
    if half < 2 * FIRST_ROWS:
        return 0
    early = np.array([run[: min(half, MAX_AGE)] for run in runs])
    late = np.array([run[half : 2 * half : 1 + half // MAX_AGE] for run in runs])
    with warnings.catch_warnings(action="ignore"):  # a constant, or a sensor without readings, gives NaN
        sd = np.nanmedian(np.nanstd(late, axis=1), axis=0)
        deviations = (early - np.nanmean(late, axis=1, keepdims=True)) / np.where(sd > 0, sd, np.nan)
        first = np.nanmedian(deviations[:, :FIRST_ROWS], axis=1)
        side = np.sign(np.nanmedian(first, axis=0))
        warms_up = (side * first > FAR_SD).mean(axis=0) > 0.5
        settled = np.nanmedian((side * deviations)[..., warms_up], axis=0) < NEAR_SD
    return int(settled.argmax(axis=0).max(initial=0))
