"""scikit-learn's isolation forest as a chart, so that a benchmark can replay it beside spcmon's own."""

from dataclasses import dataclass

import numpy as np
from sklearn.ensemble import IsolationForest
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline, make_pipeline

from spcmon import Chart, Inputs, Limits, Model
from spcmon.monitor.charts.base import Scores
from spcmon.monitor.charts.options import SensorOptions


class ForestOptions(SensorOptions):
    @property
    def statistics(self):
        return ("isolation",)


@dataclass(frozen=True)
class Forest(Chart):
    pipeline: Pipeline
    columns: tuple
    own_limits: Limits

    # A replay neither fits nor stores its chart.
    fit = None

    @property
    def inputs(self):
        return Inputs.sensors(self.columns)

    @property
    def limits(self):
        return {"isolation": self.own_limits}

    def score(self, batch, state):
        values = -self.pipeline.score_samples(batch.values)[:, None]
        values[np.isnan(batch.values).all(axis=1)] = np.nan
        lower, upper = np.full_like(values, np.nan), np.full_like(values, self.own_limits.upper)
        return Scores(values, lower, upper)


def fit_forest(training):
    """The library's defaults, a limit that 1% of the training rows pass, and five signals to an alarm."""
    known = ~np.isnan(training.values)
    columns = tuple(np.array(training.columns)[known.any(axis=0)].tolist())
    values = training.select(columns).values[known.any(axis=1)]
    pipeline = make_pipeline(SimpleImputer(strategy="median"), IsolationForest(random_state=0)).fit(values)
    center, limit = np.quantile(-pipeline.score_samples(values), [0.5, 0.99])
    chart = Forest(pipeline, columns, Limits(None, center, limit))
    return Model("forest", chart, ForestOptions(raise_after=5, clear_after=10), "", len(values))
