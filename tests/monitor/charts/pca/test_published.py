"""Figures that others have computed, on public data."""

import numpy as np
import pytest

from tests.support.charts import mines_park
from tests.support.charts.pca import fitted, monitored, scores, signals
from tests.support.cli import spcmon
from tests.support.needs import data_file, tep

LIMITS = {
    "parametric": (49.0464, 20.1035),
    "quantile": (43.5896, 19.2207),
    "silverman": (43.6769, 19.5934),
    "scott": (43.7671, 19.6272),
}


@pytest.fixture(scope="module")
def runs():
    return [tep(f"d{fault:02}_te") for fault in range(22)]


def detection(model, runs):
    return np.mean([signals(model, run)[160:] for run in runs[1:]])


@pytest.mark.parametrize("threshold", LIMITS)
def test_classic_limits(threshold, tmp_path):
    np.savetxt(tmp_path / "d00.csv", tep("d00"), delimiter=",")
    flags = ["--classic", "--alpha", "0.005", "--threshold", threshold, "--json"]
    printed = spcmon("fit", "pca", tmp_path / "d00.csv", "-o", tmp_path / "m.json", *flags).json
    assert printed["parameters"]["components"] == 24
    assert [it["upper"] for it in printed["limits"].values()] == pytest.approx(LIMITS[threshold], abs=1e-4)
    assert printed["thresholds"]["spe"]["scott"] == pytest.approx(LIMITS["scott"][1], abs=1e-4)


def test_classic_statistics_and_rates(runs):
    model = fitted(tep("d00"), classic=True)
    assert scores(model, runs[0]).values[0] == pytest.approx([2.228204, 6.176819], abs=1e-6)
    assert signals(model, runs[0]).mean() == pytest.approx(0.17, abs=0.005)
    assert detection(model, runs) == pytest.approx(0.76, abs=0.005)


def test_classic_with_two_lags(runs):
    model = fitted(tep("d00"), classic=True, lags=2, threshold="silverman")
    assert signals(model, runs[0]).mean() == pytest.approx(0.35, abs=0.01)
    assert detection(model, runs) == pytest.approx(0.86, abs=0.005)


def test_defaults_keep_the_promise_and_find_the_faults(runs):
    model = fitted(tep("d00"))
    assert signals(model, runs[0]).mean() <= 0.01
    assert detection(model, runs) >= 0.835
    alarm = monitored(model, runs[4]).events[0]  # the reactor's cooling water: its valve is column 50
    assert 160 <= alarm.row <= 165
    assert (alarm.contributors[0].sensor, alarm.contributors[0].direction) == ("s50", "high")


def test_mines_park_alarms_two_days_ahead():
    early, alarm = mines_park.watch()
    assert early <= 0.05
    assert alarm.time <= mines_park.NOTICED - 48 * 3600


def test_a_historian_export_fits_and_replays(tmp_path):
    log, model = data_file("petrobras/real_process_data.csv"), tmp_path / "m.json"
    printed = spcmon("fit", "pca", log, "-o", model, "--rows", ":1500", "--json").json
    assert printed["left_out"]["columns"]["tag13"] == "constant"
    assert any("tag64 repeats tag63" in warning for warning in printed["warnings"])
    spcmon("replay", model, log, "--rows", ":1500", "--scores", tmp_path / "s.csv")
    signal = np.genfromtxt(tmp_path / "s.csv", delimiter=",", names=True, usecols=("signal",))["signal"]
    assert len(signal) == 1500
    reason = np.full(1500, "", object)
    for period in printed["left_out"]["periods"]:
        reason[period["first_row"] : period["last_row"] + 1] = period["reason"]
    assert signal[reason == "upset"].mean() > 0.8
    assert signal[reason == ""].mean() < 0.1
    assert not printed["left_out"]["error_codes"]  # several tags rest far from their other readings
