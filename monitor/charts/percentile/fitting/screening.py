"""Which training subgroups are learnt from, and whether they stay level in the course of time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray
from spcmon.estimators.lifetime import Lifetimes
from spcmon.estimators.lifetime.lots import Change, change_in, check_lots

from ....core.errors import InputError
from ....core.names import fold
from ....core.text import listing, quoted
from ..options import MIN_FAILURES, PercentileOptions

SIGNIFICANCE_LEVEL = 0.01
MOST_STREAMS = 20
"""The longest are tested for a step or a trend. With more, none could reach significance."""


@dataclass(frozen=True, eq=False)
class Subgroups:
    """Where each training subgroup came from."""

    names: Sequence[str]
    rows: IntArray
    """That of its last value, as in the scores file."""
    stream: IntArray
    keys: Sequence[str]
    data_rows: IntArray
    of_data: IntArray
    """For each row of the training data: its number, and its subgroup, or −1."""

    def label(self, place: int) -> str | int:
        """What --exclude takes."""
        return self.names[place] or int(self.rows[place])

    def spelt(self, place: int) -> str:
        return self.names[place] or f"row {self.rows[place]}"


@dataclass(frozen=True, eq=False)
class Screening:
    """Each array has an entry for every subgroup."""

    excluded: BoolArray
    unlike: BoolArray
    kept: BoolArray
    levels: FloatArray
    """The log of its values over those of a typical subgroup. NaN for one that was not judged."""
    changes: Sequence[tuple[Change, IntArray]]
    """Each step or trend, with the subgroups of its stream."""


def excluded_from(subgroups: Subgroups, given: Sequence[str]) -> BoolArray:
    """A name comes before a row that is spelt the same."""
    excluded = np.zeros(len(subgroups.rows), bool)
    names = np.array([fold(name) for name in subgroups.names] if given else [], object)
    for entry in given:
        found = np.flatnonzero(names == fold(entry))
        if not len(found) and entry.isdecimal() and len(entry) < 19:
            found = subgroups.of_data[(subgroups.data_rows == int(entry)) & (subgroups.of_data >= 0)]
        if not len(found):
            known = (
                f"The names are {listing(dict.fromkeys(filter(None, subgroups.names)))}"
                if names.any()
                else "None has a name"
            )
            raise InputError(
                f"--exclude {quoted(entry)} is no training subgroup. {known}, and a row is that of a "
                f"subgroup's last value, from "
                f"{subgroups.data_rows.min()} to {subgroups.data_rows.max()}"
            )
        excluded[found] = True
    return excluded


def screen(
    tests: Lifetimes, subgroups: Subgroups, excluded: BoolArray, options: PercentileOptions, *, in_order: bool
) -> Screening:
    unlike, levels = np.zeros(len(excluded), bool), np.full(len(excluded), np.nan)
    if not in_order:
        return Screening(excluded, unlike, ~excluded, levels, ())
    check = check_lots(tests.take(~excluded))
    unlike[~excluded], levels[~excluded] = check.unlike, check.levels
    alike = ~excluded & ~unlike
    leaves_enough = tests.take(alike).failed.sum() >= MIN_FAILURES
    counts = np.bincount(subgroups.stream[~excluded])
    rng, tested = np.random.default_rng([options.seed, 0, 5]), []
    for stream in np.argsort(-counts, kind="stable")[:MOST_STREAMS]:
        places = np.flatnonzero(~excluded & (subgroups.stream == stream))  # odd ones may be a trend's end
        if change := change_in(levels[places].round(6), rng):
            tested.append((change, places))
    changes = [
        (change, places) for change, places in tested if change.p_value * len(tested) <= SIGNIFICANCE_LEVEL
    ]
    return Screening(
        excluded, unlike, alike if options.screen and leaves_enough else ~excluded, levels, changes
    )
