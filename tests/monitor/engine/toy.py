"""A chart simple enough to follow by hand: it signals when the sensor `x` lies outside ±1."""

import numpy as np

from spcmon.monitor.charts.base import Chart, Limits, Scores
from spcmon.monitor.charts.model import Model
from spcmon.monitor.charts.options import SensorOptions
from spcmon.monitor.core.batch import Batch, Inputs


class Options(SensorOptions):
    @property
    def statistics(self):
        return ("x",)


class Toy(Chart):
    inputs = Inputs.sensors(("x",))
    limits = property(lambda self: {"x": Limits(-1.0, 0.0, 1.0)})
    fit = None

    def score(self, batch, state):
        # It never says that a row is unscored: the engine must notice the NaN by itself.
        ones = np.ones((len(batch), 1))
        return Scores(batch.values, -ones, ones)


def toy(raise_after=1, clear_after=1):
    return Model("toy", Toy(), Options(raise_after=raise_after, clear_after=clear_after), "", 1)


def rows(values, **more):
    return Batch.of(values, columns=("x",), **more)
