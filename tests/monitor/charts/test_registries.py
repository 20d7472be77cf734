"""One entry in a registry is all that a new method needs, from the help to a replay."""

import json
from dataclasses import dataclass

import numpy as np
import pytest

from spcmon.estimators.detrenders import DETRENDERS
from spcmon.estimators.detrenders.linear import Penalised
from spcmon.monitor.charts.registry import KINDS, Kind
from spcmon.monitor.charts.sensors import CalibratedOptions, Detector, Measures, SensorChart
from spcmon.thresholds import THRESHOLDS, upper_limit
from spcmon.thresholds.auto import auto_limit
from spcmon.thresholds.registry import threshold_names
from tests.support.cli import spcmon


class LeastSquares(Penalised):
    name = "least-squares"

    @classmethod
    def tune(cls, x, y, rng):
        return {}

    @classmethod
    def slopes(cls, moments, settings):
        return np.linalg.solve(moments.xx, moments.xy)


class EnergyOptions(CalibratedOptions):
    @property
    def statistics(self):
        return ("energy",)


@dataclass(frozen=True)
class Energy(Detector):
    @classmethod
    def fit(cls, sample, options, like):
        return cls()

    def measure(self, rows, state):
        z = np.nan_to_num(rows.z)
        return Measures(
            values={"energy": np.square(z).sum(axis=1)}, contributions=lambda some, _: z[some] ** 3
        )


class EnergyChart(SensorChart):
    kind = "energy"
    options_type = EnergyOptions
    detector_type = Energy


@pytest.fixture
def fit_and_replay(tmp_path):
    """Fit to normal rows, and check that the model file finds a step in the sensor b."""
    rows = np.random.default_rng(0).normal(size=(500, 3))
    rows[450:, 1] += 9
    for name, part in (("normal", rows[:400]), ("step", rows[400:])):
        np.savetxt(tmp_path / f"{name}.csv", part, delimiter=",", header="a,b,c", comments="")

    def run(kind, *flags):
        model, events = tmp_path / "model.json", tmp_path / "events.jsonl"
        fitted = spcmon("fit", kind, tmp_path / "normal.csv", "-o", model, "--json", *flags).json
        spcmon("replay", model, tmp_path / "step.csv", "--events", events)
        raised = json.loads(events.read_text().splitlines()[0])
        assert (raised["contributors"][0]["sensor"], raised["contributors"][0]["direction"]) == ("b", "high")
        return fitted, json.loads(model.read_text())

    return run


def test_a_threshold_is_one_entry(monkeypatch, fit_and_replay):
    monkeypatch.setitem(THRESHOLDS, "doubled", lambda series, alpha: 2 * np.quantile(series.z, 1 - alpha))
    assert "doubled" in spcmon("fit", "pca", "--help").out
    fitted, _ = fit_and_replay("pca", "--threshold", "doubled")
    assert fitted["limits"]["t2"]["upper"] == pytest.approx(2 * fitted["thresholds"]["t2"]["quantile"])


def test_a_detrender_is_one_entry(monkeypatch, fit_and_replay):
    monkeypatch.setitem(DETRENDERS, "least-squares", LeastSquares)
    assert "squares" in spcmon("fit", "pca", "--help").out
    _, stored = fit_and_replay("pca", "--detrend", "least-squares")
    assert stored["chart"]["detector"]["detrending"]["detrender"]["name"] == "least-squares"


def test_a_chart_is_one_entry(monkeypatch, fit_and_replay):
    monkeypatch.setitem(KINDS, "energy", Kind(f"{__name__}:EnergyChart", "The sum of squares."))
    assert "The sum of squares." in spcmon("fit", "--help").out
    fitted, _ = fit_and_replay("energy")
    assert list(fitted["limits"]) == ["energy"]


@pytest.mark.parametrize(
    ("kind", "flag", "known"),
    [
        ("pca", "--threshold", "'random-block' or 'auto'"),
        ("pca", "--detrend", "'ridge'"),
        ("mewma", "--dependence", "'arma11'"),
        ("percentile", "--family", "'weibull'"),
        ("percentile", "--estimator", "'mle'"),
    ],
)
def test_an_unknown_name_is_refused_with_the_known_ones(kind, flag, known):
    error = spcmon("fit", kind, "log.csv", "-o", "model.json", flag, "nothing", status=2).err
    assert flag in error
    assert known in error


def test_the_default_threshold_is_offered_beside_the_published_nine():
    z = np.random.default_rng(0).chisquare(3, 300)
    assert threshold_names() == [*THRESHOLDS, "auto"]
    assert len(THRESHOLDS) == 9
    assert upper_limit(z, 0.001, "auto") == auto_limit(z, 0.001) > z.max()
