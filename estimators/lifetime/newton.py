"""Newton's method on many two-parameter problems at once. No problem's steps depend on another's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spcmon._arrays import BoolArray, FloatArray

from .families import Family
from .samples import Samples

Criterion = Callable[[Family, Samples, FloatArray, FloatArray], FloatArray]
"""What an estimator maximises, at a = log shape and b = log rate, as `derivatives` lays it out."""

MAX_STEPS = 120
MAX_FORM_STEP = 1.0
# A problem has converged once a step predicts less gain than this. The error left is about this size.
GAIN_TOLERANCE = 1e-9
# When even a very short step gains nothing, a predicted gain below this is taken for rounding error.
ROUNDING_GAIN = 1e-6


class Solution(NamedTuple):
    form: FloatArray
    location: FloatArray
    value: FloatArray
    converged: BoolArray


def evaluate(
    criterion: Criterion, family: Family, samples: Samples, form: FloatArray, location: FloatArray
) -> FloatArray:
    """A criterion with its derivatives by form (f) and location (l): value, f, l, ff, fl, ll."""
    path = family.coordinates.path(form)
    result = criterion(family, samples, path.a, path.c - location)
    _, by_a, by_b, aa, ab, bb = result
    if path.a is not form:
        mixed = ab * path.a1 + bb * path.c1
        aa[:] = (aa * path.a1 + ab * path.c1) * path.a1 + mixed * path.c1 + (by_a * path.a2 + by_b * path.c2)
        by_a[:] = by_a * path.a1 + by_b * path.c1
        ab[:] = mixed
    result[2:5:2] *= -1
    return result


def maximise(
    criterion: Criterion,
    family: Family,
    samples: Samples,
    start: tuple[FloatArray, FloatArray],
    bounds: tuple[float, float],
) -> Solution:
    """Climb from each start to a maximum, with the form kept within bounds.

    A step that gains nothing is tried again at a quarter of its length. A problem that does not converge
    keeps the best point that it reached.
    """
    found = np.empty((3, len(samples)))
    converged = np.zeros(len(samples), dtype=bool)
    active = np.arange(len(samples))
    trial = np.array(start)
    # Per problem: the best form, location and value so far; the step from there; its predicted gain.
    state = np.concatenate([trial, np.full((1, len(samples)), -np.inf), np.full((3, len(samples)), np.nan)])
    length = np.ones(len(samples))
    for _ in range(MAX_STEPS):
        derivatives = evaluate(criterion, family, samples, trial[0], trial[1])
        moved = np.array(
            [*trial, derivatives[0], *_step(derivatives, trial[0], bounds, reach=2 - samples.failures[0])]
        )
        gained = (derivatives[0] >= state[2] - 1e-14 * np.abs(derivatives[0])) & np.isfinite(moved[5])
        refused = np.flatnonzero(~gained)
        moved[:, refused] = state[:, refused]
        state, length = moved, np.where(gained, 1.0, 0.25 * length)
        arrived = (state[5] < GAIN_TOLERANCE) | ((state[5] < ROUNDING_GAIN) & (length < 0.01))
        stopped = arrived | (length < 1e-12) | np.isnan(state[5])
        if stopped.any():
            ended, going = np.flatnonzero(stopped), np.flatnonzero(~stopped)
            last, place = state.take(ended, axis=1), active[ended]
            last[5] *= 0.5  # a quadratic gains half of what its slope predicts
            converged[place] = arrived[ended]
            found[:, place] = last[:3] + np.where(arrived[ended], length[ended] * last[3:], 0.0)
            active, length, samples = active[going], length[going], samples.take(going)
            state = state.take(going, axis=1)
            if not len(active):
                break
        trial = state[:2] + length * state[3:5]
    found[:, active] = state[:3]
    return Solution(np.clip(found[0], *bounds), found[1], found[2], converged)


def _step(
    derivatives: FloatArray, form: FloatArray, bounds: tuple[float, float], reach: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """An uphill step in form and location, and its predicted gain.

    The location is eliminated first, so a form that meets its bound still gets the best location for it.
    A curvature of the wrong sign is reversed.
    """
    _, by_form, by_location, ff, fl, ll = derivatives
    stiffness = np.abs(ll) + 1e-300
    alone, coupling = by_location / stiffness, fl / stiffness
    along_ridge = by_form + fl * alone
    free = along_ridge / (np.abs(ff + fl * coupling) + 1e-300)
    lowest, highest = (
        np.maximum(bounds[0] - form, -MAX_FORM_STEP),
        np.minimum(bounds[1] - form, MAX_FORM_STEP),
    )
    form_step = np.minimum(np.maximum(free, lowest), highest)
    location_step = alone + coupling * form_step
    shrink = reach / np.maximum(np.abs(location_step), reach)
    return shrink * form_step, shrink * location_step, along_ridge * form_step + by_location * alone
