"""Where the solver sets out from: members of the family that pass through two points of a sample."""

from functools import cache

import numpy as np

from spcmon._arrays import FloatArray

from .families import Family
from .samples import Samples

Starts = tuple[FloatArray, FloatArray]
"""Forms and locations, each (starts, samples). A form of NaN is no start."""

# Sample sizes, and for each a ratio: a start is dropped if it fits that many times worse than the best one.
MAX_DISTANCE_RATIOS = (4, 5, 8, 30), (100.0, 3.0, 2.0, 1.5)


def spanning(family: Family, samples: Samples, bounds: tuple[float, float]) -> Starts:
    """Members that span the whole sample, so that no likelihood or spacing underflows at the start."""
    running = np.maximum(samples.survivor_weight, 0).sum(axis=0)
    units = samples.count + running
    first = _hazard(0.6 / (units + 0.2))
    last = _hazard((samples.count - np.where(running > 0, 0.1, 0.4)) / (units + 0.2))
    if not family.start_shapes:
        form = _form_through(family, -samples.failures[0], first, last, bounds)[None]
        return form, -family.log_quantile(last, form)
    forms = np.clip([family.coordinates.form_of(shape) for shape in family.start_shapes], *bounds)[:, None]
    # A heavy tail can start from the shortest life. A light one must still reach the longest.
    from_first = samples.failures[0] - family.log_quantile(first, forms)
    return forms.repeat(len(samples), axis=1), np.maximum(from_first, -family.log_quantile(last, forms))


def through_runs(family: Family, samples: Samples, bounds: tuple[float, float], *, offset: float) -> Starts:
    """Members through the ends of runs of neighbouring values, at heights (i − offset) / (n + 1 − 2·offset).

    A distance between CDFs is bounded, so it can pay to fit a cluster closely and ignore the rest.
    Each such choice is a local optimum. Runs go from knot to knot, and poor starts are left out.
    """
    knots = np.where(samples.count <= 16, np.minimum(samples.count, 7), 4)
    stride = (samples.count - 1) / np.maximum(knots - 1, 1)
    most = max(int(knots.max()), 2)
    runs = [(low, low + length) for length in range(most - 1, 0, -1) for low in range(most - length)]
    # With its form fixed at a bound, a member can pass through only one value, so each is tried in turn.
    binding = [bounds[1]] * bool(family.start_shapes) + [bounds[0]] * (bounds != family.bounds())
    bottom, top = np.array(runs + [(knot, knot) for knot in range(most)] * len(binding)).T[:, :, None]
    ends = [np.rint(np.minimum(knot, knots - 1) * stride).astype(np.int64) for knot in (bottom, top)]
    low, high = (np.take_along_axis(samples.failures, end, axis=0) for end in ends)
    first, last = (_hazard((end + 1 - offset) / (samples.count + 1 - 2 * offset)) for end in ends)
    form = _form_through(family, high - low, first, last, bounds)
    form[len(runs) :] = np.repeat(binding, most)[:, None]
    location = (low + high - family.log_quantile(first, form) - family.log_quantile(last, form)) / 2

    distance = _distance(family, samples, form, location, offset)
    distance[(top >= np.maximum(knots, 2)) | np.isnan(distance)] = np.inf  # the runs of longer samples
    max_distance = np.interp(samples.count, *MAX_DISTANCE_RATIOS) * distance.min(axis=0) + 1e-9
    return np.where(distance <= max_distance, form, np.nan), location


def _distance(
    family: Family, samples: Samples, form: FloatArray, location: FloatArray, offset: float
) -> FloatArray:
    path = family.coordinates.path(form)
    z = family.standard_cdf.z(path.a, samples.failures[:, None] + (path.c - location))
    aim = (samples.ranks - offset) / (samples.count + 1 - 2 * offset)
    miss = family.standard_cdf.link.cdf(z) - aim[:, None]
    weight = np.broadcast_to(samples.weight, samples.failures.shape)
    squares: FloatArray = np.einsum("isj,isj,ij->sj", miss, miss, weight)
    return squares


def _hazard(p: FloatArray) -> FloatArray:
    return -np.log1p(-p)


def _form_through(
    family: Family, span: FloatArray, first: FloatArray, last: FloatArray, bounds: tuple[float, float]
) -> FloatArray:
    """About the form whose log quantiles at two hazards lie `span` apart."""
    slopes, forms = _weibull_slopes(family)
    slope = np.log(np.maximum(np.log(last / first), 1e-3) / np.maximum(span, 1e-200))
    return np.clip(np.interp(slope, slopes, forms), *bounds)


@cache
def _weibull_slopes(family: Family) -> tuple[FloatArray, FloatArray]:
    """The log of the slope that members of each form show on Weibull paper."""
    forms = np.linspace(*family.bounds(), 64)
    hazards = _hazard(np.array([[0.12], [0.88]]))
    low, high = family.log_quantile(hazards, forms)
    return np.log(np.log(hazards[1] / hazards[0]) / (high - low)), forms
