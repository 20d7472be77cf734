"""The fit of many samples at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spcmon._arrays import BoolArray, FloatArray, IntArray

from .distribution import Distribution
from .families import Family, family_named
from .lifetimes import Lifetimes
from .methods import estimator_for
from .samples import Samples

# Lifetimes that are solved together: enough to hide the cost of a numpy call, few enough to stay in cache.
CHUNK_LIFETIMES = 50_000


@dataclass(frozen=True, eq=False)
class Fit:
    """One entry for each sample."""

    distribution: Distribution
    """NaN for a sample without a failure. Where a fit did not converge, the best point that it reached."""
    converged: BoolArray


def fit_lifetimes(
    values: ArrayLike,
    family: str | Family,
    estimator: str = "mle",
    *,
    censored: ArrayLike | None = None,
    last_ok: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    min_shape: float = 0.0,
    max_shape: float = np.inf,
) -> Fit:
    """Fit a family to each sample along the last axis of `values`.

    Lifetimes are positive; NaN pads a short sample. `censored` is true for a unit that was still running.
    `last_ok` is NaN but for a unit that was found failed: then it is when it last ran, or 0 if unknown.
    `entry` is the age from which a unit was watched, if one that failed before it would be missing.
    Beyond rounding, a sample's fit depends neither on the other samples nor on the unit of time. Where the
    criterion rises without end towards a limiting distribution, the fit converges at the family's largest
    shape: 1e7 for gpd, whose limit is the exponential.

    >>> fit = fit_lifetimes([[1.2, 3.1, 0.7, 2.2], [5.0, 4.1, 6.3, float("nan")]], "weibull")
    >>> fit.distribution.quantile(0.1).round(2).tolist()
    [0.7, 3.87]
    """
    table = np.asarray(values, dtype=np.float64)
    flags = None if censored is None else np.broadcast_to(np.asarray(censored, dtype=bool), table.shape)
    if table.ndim == 0 or not table.shape[-1]:
        raise ValueError("there are no lifetimes to fit")
    if ((table <= 0) | (table == np.inf)).any():
        raise ValueError("lifetimes must be positive and finite")
    starts = None if last_ok is None else np.broadcast_to(np.asarray(last_ok, np.float64), table.shape)
    if starts is not None and ((starts < 0) | (starts > table)).any():
        raise ValueError("last_ok must lie between 0 and the time at which the unit was found failed")
    ages = None if entry is None else np.broadcast_to(np.asarray(entry, np.float64), table.shape)
    if ages is not None and ((ages < 0) | (ages > table)).any():
        raise ValueError("entry must lie between 0 and the unit's lifetime")
    ages = np.where(table > 0, ages, np.nan) if ages is not None and (ages > 0).any() else None
    if ages is not None and starts is not None:
        starts = np.where(starts < ages, ages, starts)
    chosen = family_named(family)
    incomplete = (flags is not None and flags.any()) or (starts is not None and (starts < table).any())
    method = estimator_for(chosen.name, estimator, censored=bool(incomplete) or ages is not None)
    outer, table = table.shape[:-1], table.reshape(-1, table.shape[-1])
    flags = None if flags is None else flags.reshape(table.shape)
    starts = None if starts is None else starts.reshape(table.shape)
    ages = None if ages is None else ages.reshape(table.shape)

    form, location = np.full((2, len(table)), np.nan)
    converged = np.zeros(len(table), dtype=bool)
    # Once glibc has freed a block this large, it stops handing the solver's temporaries back to the system
    # between steps. Faulting them in again would take as long as the arithmetic.
    np.empty(2**20)
    with np.errstate(all="ignore"):
        for rows, width in _chunks(table, flags, CHUNK_LIFETIMES // min(method.cost, 4)):
            samples, origin = Samples.of(
                table[rows, :width],
                None if flags is None else flags[rows, :width],
                None if starts is None else starts[rows, :width],
                None if ages is None else ages[rows, :width],
            )
            found = method.solve(chosen, samples, chosen.bounds(min_shape, max_shape))
            form[rows], location[rows], converged[rows] = found.form, found.location + origin, found.converged
    return Fit(Distribution(chosen, form.reshape(outer), location.reshape(outer)), converged.reshape(outer))


def fit_tests(
    tests: Lifetimes,
    family: Family,
    estimator: str = "mle",
    min_shape: float = 0.0,
    max_shape: float = np.inf,
) -> Fit:
    """`fit_lifetimes` on all that is known of each unit."""
    return fit_lifetimes(
        tests.values,
        family,
        estimator,
        censored=tests.censored,
        last_ok=tests.last_ok if tests.in_interval.any() else None,
        entry=tests.entry if tests.entered_late.any() else None,
        min_shape=min_shape,
        max_shape=max_shape,
    )


def _chunks(table: FloatArray, censored: BoolArray | None, chunk: int) -> Iterator[tuple[IntArray, int]]:
    """Rows that have a failure, in chunks of like width, so that one long sample does not pad all others."""
    present = ~np.isnan(table)
    if present.all() and (censored is None or not censored.any()):
        widths = np.full(len(table), table.shape[1])
    else:
        widths = table.shape[1] - np.argmax(present[:, ::-1], axis=1)
        widths[~(present if censored is None else present & ~censored).any(axis=1)] = 0
    classes = np.frexp(widths)[1]
    for size_class in np.flatnonzero(np.bincount(classes, minlength=1)[1:]) + 1:
        rows = np.flatnonzero(classes == size_class)
        width = int(widths[rows].max())
        for part in np.array_split(rows, -(-len(rows) // max(1, chunk // width))):
            yield part, width
