"""How well a process fits between its specification limits.

Sources: Montgomery, Introduction to Statistical Quality Control, chapter 8; Bissell (1990) for the interval
of Cpk; ISO 22514-2 for the percentile method.

>>> round(normal_indices(Specification(7.0, 16.0, None), mean=10.0, sigma=1.0, values=100)["pk"].value, 2)
1.0
"""

import math
from typing import NamedTuple

import numpy as np

from spcmon._arrays import FloatArray

CONFIDENCE = 0.95
TAIL_SHARE = 0.00135
"""What a normal distribution has beyond 3 standard deviations."""
RESAMPLES = 400
MOST_QUANTILES = 1000
"""A larger sample is summed up by so many of its quantiles before a distribution is fitted."""


class Specification(NamedTuple):
    lower: float | None
    upper: float | None
    target: float | None


class Index(NamedTuple):
    value: float
    low: float
    high: float


def normal_indices(specification: Specification, mean: float, sigma: float, values: int) -> dict[str, Index]:
    """By the suffix of their names: "p", "pl", "pu", "pk" and "pm", as far as the specification allows.

    With the short-term sigma these are Cp, Cpk and so on; with the overall deviation, Pp and Ppk.
    """
    from scipy.special import chdtri, ndtri

    def by_chi_square(value: float, freedom: float) -> Index:
        low, high = np.sqrt(chdtri(freedom, [0.5 + CONFIDENCE / 2, 0.5 - CONFIDENCE / 2]) / freedom).tolist()
        return Index(value, value * low, value * high)

    def by_bissell(value: float) -> Index:
        margin = float(ndtri(0.5 + CONFIDENCE / 2)) * math.sqrt(
            1 / (9 * values) + value**2 / (2 * values - 2)
        )
        return Index(value, value - margin, value + margin)

    ratios = _ratios(specification, *np.array([[mean - 3 * sigma], [mean], [mean + 3 * sigma]]))
    indices = {
        name: by_chi_square(float(ratio[0]), values - 1) if name == "p" else by_bissell(float(ratio[0]))
        for name, ratio in ratios.items()
    }
    if "p" in indices and specification.target is not None:
        off_target = ((mean - specification.target) / sigma) ** 2
        freedom = values * (1 + off_target) ** 2 / (1 + 2 * off_target)
        indices["pm"] = by_chi_square(indices["p"].value / math.sqrt(1 + off_target), freedom)
    return indices


def normal_shares_outside(specification: Specification, mean: float, sigma: float) -> tuple[float, float]:
    """The shares of a normal process below and above the specification."""
    lower, upper, _ = specification
    below = 0.0 if lower is None else math.erfc((mean - lower) / sigma / math.sqrt(2)) / 2
    above = 0.0 if upper is None else math.erfc((upper - mean) / sigma / math.sqrt(2)) / 2
    return below, above


def percentile_indices(
    specification: Specification, values: FloatArray, rng: np.random.Generator
) -> tuple[dict[str, Index], str]:
    """Pp and Ppk with a fitted distribution's 0.135%, 50% and 99.865% points in place of mean ± 3 sigma.

    Also returns the distribution's family. The intervals are from a bootstrap that repeats its choice.
    """
    count = min(len(values), MOST_QUANTILES)
    shares = (np.arange(count) + 0.6825) / (count + 0.365)  # the medians of uniform order statistics
    ordered = np.sort(values)
    places = np.sort(rng.integers(len(values), size=(RESAMPLES, count)), axis=1)
    estimate = ordered[((np.arange(count) + 0.5) * len(values) / count).astype(np.int64)]
    points, families = _fitted_points(np.vstack([estimate, ordered[places]]), shares)
    indices = {}
    for name, ratios in _ratios(specification, *points.T).items():
        # Resamples of `count` values scatter more than the whole sample would.
        errors = (ratios[1:] - ratios[0]) * math.sqrt(count / len(values))
        low, high = ratios[0] + np.nanquantile(errors, [0.5 - CONFIDENCE / 2, 0.5 + CONFIDENCE / 2])
        indices[name] = Index(float(ratios[0]), float(low), float(high))
    return indices, families[0]


def _ratios(
    specification: Specification, low: FloatArray, middle: FloatArray, high: FloatArray
) -> dict[str, FloatArray]:
    """The room that the specification gives, over the room that the process takes."""
    lower, upper, _ = specification
    with np.errstate(all="ignore"):
        sides = {} if lower is None else {"pl": (middle - lower) / (middle - low)}
        sides |= {} if upper is None else {"pu": (upper - middle) / (high - middle)}
        both = {} if lower is None or upper is None else {"p": (upper - lower) / (high - low)}
    return {**both, **sides, "pk": np.min(list(sides.values()), axis=0)}


def _fitted_points(samples: FloatArray, shares: FloatArray) -> tuple[FloatArray, list[str]]:
    """For each sorted sample, the three points of the distribution whose probability plot is straightest."""
    from scipy import stats

    shapes = {
        "gamma": (stats.gamma, np.geomspace(0.3, 1000, 40)),
        "lognormal": (stats.lognorm, np.geomspace(0.05, 2, 40)),
        "Weibull": (stats.weibull_min, np.geomspace(0.5, 30, 40)),
        "Student t": (stats.t, np.geomspace(2.5, 50, 20)),
    }
    wanted = np.r_[shares, TAIL_SHARE, 0.5, 1 - TAIL_SHARE]
    plain = np.vstack([family.ppf(wanted, grid[:, None]) for family, grid in shapes.values()])
    mirrored = -np.c_[plain[:, :-3][:, ::-1], plain[:, -3:][:, ::-1]]
    names = [name for name, (_, grid) in shapes.items() for _ in grid]
    names += [f"mirrored {name}" if name != "Student t" else name for name in names]
    quantiles = np.vstack([plain, mirrored])
    quantiles -= quantiles[:, :-3].mean(axis=1, keepdims=True)
    quantiles /= np.linalg.norm(quantiles[:, :-3], axis=1, keepdims=True)
    means = samples.mean(axis=1, keepdims=True)
    slopes = (samples - means) @ quantiles[:, :-3].T
    best = slopes.argmax(axis=1)
    return means + slopes.max(axis=1, keepdims=True) * quantiles[best, -3:], [names[i] for i in best]
