"""The Phase I check of a chart of samples, such as lots: were those that set the limits in control?"""

import numpy as np
from scipy.special import bdtrc

from ..charts.base import Unscored
from ..charts.findings import Answer, Doubt, Findings
from ..charts.model import Model
from ..core.batch import Batch
from ..core.text import counted
from ..engine import Engine

MIN_SAMPLES = 20
"""The textbooks ask for 20 to 25."""
SIGNIFICANCE_LEVEL = 0.01


def check_training_signals(model: Model, data: Batch) -> Findings:
    observations = Engine("check", model).process(data).observations
    samples = int((observations.unscored == Unscored.NO).sum())
    # A smoothed statistic signals in runs, so each run counts once.
    places = np.flatnonzero(observations.signal)
    signals = len(places)
    repeats = (np.diff(places) <= 1 / model.options.weight).sum() if model.options.weight < 1 else 0
    rate = min(1.0, model.options.alpha * len(model.chart.limits))
    doubts = []
    if signals and bdtrc(signals - repeats - 1, samples, rate) <= SIGNIFICANCE_LEVEL:
        doubts.append(
            Doubt(
                Answer.NOT_YET,
                "More of the training samples signal than chance allows, so the process was not in control.",
                "Find them with `spcmon replay`, and leave out those with a known cause with `--labels`.",
            )
        )
    if samples < MIN_SAMPLES:
        doubts.append(
            Doubt(
                Answer.WITH_CARE,
                f"The limits rest on only {counted(samples, 'sample')}.",
                f"Use them as trial limits, and fit again when there are {MIN_SAMPLES} samples or more.",
            )
        )
    evidence = (
        f"Training samples that signal: {signals:,} of {samples:,}, where chance gives {rate * samples:.2g}."
    )
    return Findings(doubts=doubts, evidence=[evidence])
