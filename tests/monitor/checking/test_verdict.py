"""What takes the "Yes" away, what does not, and how the verdict is shown."""

import re

import numpy as np
import pytest

from spcmon import Answer, Batch, Verdict, fit, fit_and_check
from spcmon.monitor.charts.findings import Doubt
from spcmon.monitor.charts.registry import KINDS
from spcmon.monitor.checking.trajectory import check_trajectory
from tests.support.charts.samples import ENTRIES
from tests.support.cli import spcmon
from tests.support.plants import Plant, lifetimes

SENSORS = ("temp", "pressure", "torque")


def batches(count=30, rows=80):
    noise = np.random.default_rng(0).normal(0, 0.4, (count, rows, 3))
    stage = np.linspace(0, 1, rows)[:, None]
    return (noise + np.hstack([30 + 20 * stage, 5 + 6 * np.sin(3 * stage), 10 + 0 * stage])).reshape(-1, 3)


def test_the_gravest_doubt_gives_the_answer_and_the_next_step():
    doubts = [Doubt(Answer.WITH_CARE, "Mild.", "Look."), Doubt(Answer.NOT_YET, "Grave.", "Stop.")]
    assert Verdict.weighing(doubts, [], "Go.") == Verdict(Answer.NOT_YET, ["Grave.", "Mild."], [], "Stop.")
    assert Verdict.weighing([], ["Fine."], "Go.") == Verdict(Answer.YES, [], ["Fine."], "Go.")


@pytest.mark.parametrize("kind", ["pca", "mewma", "mcusum", "individuals"])
def test_ordinary_data_gets_a_yes_and_the_checks_leave_the_model_alone(kind):
    plant = Plant(3, sensors=4)
    data = plant.batch(np.round(plant.rows(1500), 1))
    model, findings = fit_and_check(kind, data)
    assert (findings.verdict.answer, findings.verdict.reasons) == (Answer.YES, [])
    assert model.to_json() == fit(kind, data)[0].to_json()


def test_a_slow_plant_that_keeps_to_its_range_gets_a_yes():
    plant = Plant(0, sensors=5, phi=0.9)
    findings = fit_and_check("pca", plant.batch(plant.rows(300)))[1]
    assert findings.facts["wandering"]
    assert findings.verdict.answer == Answer.YES


def test_limits_that_a_few_periods_set_get_no_yes():
    plant = Plant(0, sensors=4)
    values = plant.rows(2000)
    for first in (300, 800, 1500):  # alike, so that no statistic finds any of them odd
        values[first : first + 60, 1] += 10
    verdict = fit_and_check("pca", plant.batch(values), {"screen": False})[1].verdict
    assert verdict.answer == Answer.NOT_YET
    assert any("set by 3 periods" in reason and "in s1:" in reason for reason in verdict.reasons)


def test_batches_with_a_trajectory_get_no_yes():
    streams = np.repeat([f"B{number}" for number in range(30)], 80).tolist()
    verdict = fit_and_check("pca", Batch.of(batches(), columns=SENSORS, streams=streams))[1].verdict
    assert verdict.answer == Answer.NOT_YET
    assert "temp and pressure follow the same course" in verdict.reasons[0]
    assert "out of scope" in verdict.next_step
    (doubt,) = check_trajectory(Batch.of(batches(), columns=SENSORS)).doubts
    assert "one batch or cycle after another" in doubt.reason


def test_a_fleet_in_the_same_weather_and_random_walks_are_no_batches():
    streams = np.repeat(list("abcdefgh"), 80).tolist()
    together = np.tile(1.77e9 + 60 * np.arange(80), 8)
    assert not check_trajectory(Batch.of(batches(8), columns=SENSORS, streams=streams, time=together)).doubts
    for walks in np.random.default_rng(0).normal(size=(50, 640, 3)).cumsum(axis=1):
        assert not check_trajectory(Batch.of(walks, columns=SENSORS, streams=streams)).doubts


def test_the_span_of_several_streams_is_in_stream_days():
    plant = Plant(0, sensors=4)
    data = plant.batch(
        plant.rows(1800), streams=["a", "b"] * 900, time=1.77e9 + 3600 * (np.arange(1800) // 2)
    )
    assert "(600 rows, 25 stream-days)" in str(fit_and_check("pca", data)[1].verdict)


def test_a_percentile_chart_has_a_verdict():
    lives = np.sqrt(lifetimes(np.random.default_rng(0), (40, 5)))
    options = {"family": "weibull", "resamples": 4000}
    good = fit_and_check("percentile", Batch.of(lives), options)[1].verdict
    assert good.answer == Answer.YES
    assert "takes" in good.evidence[-1]
    slow = fit_and_check("percentile", Batch.of(lives**3), options | {"smoothing": 1})[1].verdict
    assert (slow.answer, slow.reasons[0][:17]) == (Answer.WITH_CARE, "The chart is slow")
    lives[20:] *= 2
    changed = fit_and_check("percentile", Batch.of(lives), options)[1].verdict
    assert changed.answer == Answer.NOT_YET
    assert "`--rows`" in changed.next_step


def test_a_new_kind_of_chart_gets_a_verdict_with_no_code_of_its_own(monkeypatch):
    monkeypatch.setitem(KINDS, "proportion", ENTRIES["proportion"])

    def answer(rates):
        lots = np.c_[np.random.default_rng(0).binomial(400, rates), np.full(len(rates), 400)]
        return fit_and_check("proportion", Batch.of(lots, columns=("defective", "inspected")))[
            1
        ].verdict.answer

    assert answer([0.05] * 30) == Answer.YES
    assert answer([0.05] * 8) == Answer.WITH_CARE
    assert answer([0.05] * 27 + [0.2] * 3) == Answer.NOT_YET


def test_the_terminal_is_short_and_tells_its_numbers_apart(tmp_path):
    lengths = np.random.default_rng(0).normal(1250, 0.004, 500)
    np.savetxt(log := tmp_path / "log.csv", lengths, "%.4f", header="length", comments="")
    command = "fit", "individuals", log, "-o", tmp_path / "m.json"
    short, found = spcmon(*command).out, spcmon(*command, "--json").json
    assert short.startswith("Can this chart be trusted? Yes")
    assert "threshold" not in short
    assert "Upper limits by threshold" in spcmon(*command, "--details").out
    (limits,) = found["sensor_limits"].values()
    printed = re.findall(r"^  length +(1249\S*) +(\S+) +(1250\S*)$", short, re.MULTILINE)[0]
    assert list(map(float, printed)) == pytest.approx(list(limits.values()), abs=0.001)
    assert found["verdict"]["answer"] == "yes"
    assert found["verdict"]["next_step"] in short
    assert 0.002 < found["sensitivity"]["length"] < 0.03
