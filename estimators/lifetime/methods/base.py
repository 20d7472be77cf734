"""What an estimator is, and the search shared by those that maximise a criterion."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import starts
from ..families import Family
from ..newton import Criterion, Solution, maximise
from ..samples import Samples


@dataclass(frozen=True)
class Estimator:
    name: str
    title: str
    solve: Callable[[Family, Samples, tuple[float, float]], Solution]
    takes_censored: bool = False
    only_for: str | None = None
    """The one family that it is defined for."""
    cost: int = 1
    """Roughly how many times as long as maximum likelihood it takes."""

    def supports(self, family: str) -> bool:
        return self.only_for in (None, family)


def best_of_starts(
    criterion: Criterion,
    propose: Callable[[Family, Samples, tuple[float, float]], starts.Starts],
    family: Family,
    samples: Samples,
    bounds: tuple[float, float],
) -> Solution:
    """Maximise from several starts for each sample, and keep the greatest maximum."""
    form, location = propose(family, samples, bounds)
    if len(form) == 1:
        return maximise(criterion, family, samples, (form[0], location[0]), bounds)
    wanted = ~np.isnan(form)
    wanted[0] |= ~wanted.any(axis=0)
    start, column = np.nonzero(wanted)
    found = maximise(criterion, family, samples.take(column), (form[wanted], location[wanted]), bounds)
    maxima, places = np.full(form.shape, -np.inf), np.zeros(form.shape, dtype=np.int64)
    # A tie goes to the earlier start, so that rounding does not choose between two equal maxima.
    maxima[wanted] = np.maximum(found.value, -1e300) - 1e-10 * (np.cumsum(wanted, axis=0)[start, column])
    places[wanted] = np.arange(len(column))
    best = places[np.argmax(maxima, axis=0), np.arange(len(samples))]
    return Solution(found.form[best], found.location[best], found.value[best], found.converged[best])
