"""What `fit` says of whether its chart can be trusted, and limits from a budget of false alarms."""

import numpy as np
import pytest

from spcmon import Engine, InputError, Model, fit
from tests.support.cli import spcmon
from tests.support.plants import Plant


@pytest.fixture
def fitted(tmp_path):
    def run(values, *flags, status=0):
        table = np.c_[1.77e9 + 60 * np.arange(len(values)), values]
        np.savetxt(tmp_path / "log.csv", table, "%.6f", ",", header="time,a,b,c,d", comments="")
        return spcmon("fit", "pca", tmp_path / "log.csv", "-o", tmp_path / "m.json", *flags, status=status)

    return run


def test_a_steady_plant_gets_its_promise_and_a_bound_on_its_pages(fitted):
    lines = fitted(Plant(0, sensors=4).rows(3000)).out.splitlines()
    assert lines[0] == "Can this chart be trusted? Yes, as far as the data goes."
    assert "fewer than 4.3 a day" in lines[2]  # three in 1,000 minutes
    assert lines[4].startswith("Next:")
    assert any("up to about 1%" in line for line in lines)


def test_a_change_late_in_training_is_named_and_takes_the_promise_away(fitted, tmp_path):
    values = Plant(0, sensors=4).rows(3000)
    values[2400:, 2] += np.random.default_rng(0).normal(0, 3, 600)
    done = fitted(values, "--no-screen", "--report", tmp_path / "fit.html")
    assert done.out.startswith("Can this chart be trusted? Not yet.")
    assert "of the rest, led by c." in done.out
    assert "about 1%" not in done.out
    assert "Not yet" in (tmp_path / "fit.html").read_text()
    check = fitted(values, "--no-screen", "--json").json["forward_check"]
    assert (check["pages"], check["sensors"], check["promise_holds"]) == (1, ["c"], False)
    assert f"about {check['pages'] * 1440 / 1000:.2g} a day" in done.out  # in 1,000 minutes
    assert check["share_in_alarm"] == pytest.approx(0.6, abs=0.02)

    (tmp_path / "labels.csv").write_text("first_row,last_row,label\n2400,2999,fault\n")
    assert fitted(values, "--no-screen", "--json", "--labels", tmp_path / "labels.csv").json["forward_check"][
        "promise_holds"
    ]


def test_a_wandering_sensor_is_named_and_takes_the_promise_away(fitted):
    values = Plant(0, sensors=4).rows(3000)
    values[:, 1] += np.random.default_rng(0).normal(0, 0.1, 3000).cumsum()
    done = fitted(values)
    assert "Sensors that wander: b" in done.out
    assert "No false-signal rate can be promised" in done.out
    assert "about 1%" not in done.out


def test_short_data_is_said_to_be_unchecked(fitted):
    assert "no forward check, as it needs 150 rows" in fitted(Plant(0, sensors=4).rows(100)).out
    assert "trusted" not in fitted(Plant(0, sensors=4).rows(100), "--no-check").out


@pytest.mark.parametrize("kind", ["pca", "individuals"])
def test_a_budget_is_kept_and_a_tighter_one_raises_the_limits(kind):
    plant = Plant(1, sensors=4)
    training, later = (
        plant.batch(plant.rows(4000), time=60 * np.arange(4000)),
        plant.batch(plant.rows(43_200)),
    )
    loose, tight = (fit(kind, training, {"false_alarms": budget})[0] for budget in ("2/day", "2/month"))
    alarms = [sum(e.type != "cleared" for e in Engine("c", m).process(later).events) for m in (loose, tight)]
    assert alarms[0] <= 60
    assert alarms[1] <= 5  # a Poisson count with a mean of 2
    assert all(tight.chart.limits[name].upper > limit.upper for name, limit in loose.chart.limits.items())
    values = [
        Engine("c", m).process(later.take(slice(50))).observations.values
        for m in (tight, Model.from_json(tight.to_json()))
    ]
    np.testing.assert_array_equal(*values)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--false-alarms", "often"], "such as 2/month"),
        (["--false-alarms", "0/day"], "above 0"),
        (["--false-alarms", "2/month", "--alpha", "0.01"], "not both"),
    ],
)
def test_a_bad_budget_is_refused(fitted, flags, message):
    assert message in fitted(Plant(0, sensors=4).rows(50), *flags, status=2).err


def test_without_times_the_budget_is_in_rows():
    plant = Plant(0, sensors=4)
    rows = plant.batch(plant.rows(300))
    with pytest.raises(InputError, match="2/10000rows"):
        fit("pca", rows, {"false_alarms": "2/month"})
    assert fit("pca", rows, {"false_alarms": "2/10000rows"})[1].facts["false_signal_rate"] == pytest.approx(
        0.002, rel=0.01
    )
