import numpy as np
import pytest

from spcmon._stored import to_stored
from spcmon.monitor.charts.base import Unscored
from spcmon.monitor.charts.model import fit
from spcmon.monitor.core.errors import InputError
from spcmon.monitor.engine import Engine
from tests.support.plants import Plant

OPTIONS = {"mode_column": "mode"}


def run_in(plant, mode, **more):
    """Each mode puts every sensor 12 standard deviations above the one before."""
    mode = np.asarray(mode)
    return plant.batch(plant.rows(len(mode)) + 12.0 * mode[:, None], mode=mode, **more)


def cycle(rows, stay=50):
    return np.arange(rows) // stay % 3


@pytest.mark.parametrize("kind", ["pca", "mewma", "mcusum", "individuals"])
def test_switches_are_quiet_and_a_fault_between_the_modes_is_found(kind):
    plant = Plant(1)
    training = run_in(plant, cycle(4500))
    model, _ = fit(kind, training, OPTIONS)
    quiet = Engine("c", model).process(run_in(plant, cycle(6000))).observations
    assert quiet.signal.mean() < 0.025
    assert quiet.alarm[np.arange(6000) % 50 < 5].mean() < 0.01

    between = run_in(plant, np.zeros(100))
    between.values[:] += 6
    assert Engine("c", model).process(between).observations.alarm[10:].all()


def test_one_chart_for_all_modes_misses_that_fault():
    plant = Plant(1)
    pooled, _ = fit("pca", run_in(plant, cycle(4500)), {"classic": True})
    assert Engine("c", pooled).process(plant.batch(plant.rows(100) + 6)).observations.signal.mean() < 0.1


def test_an_unknown_or_absent_mode_is_unscored():
    plant = Plant(2)
    engine = Engine("c", fit("pca", run_in(plant, cycle(900)), OPTIONS)[0])
    seen = engine.process(plant.batch(plant.rows(4), mode=[0, "cleaning", None, 0])).observations
    assert seen.unscored.tolist() == [0, Unscored.UNKNOWN_MODE, Unscored.UNKNOWN_MODE, 0]
    assert engine.process(plant.batch(plant.rows(1))).observations.unscored[0] == Unscored.UNKNOWN_MODE


def test_contributors_come_from_the_mode_in_force():
    plant = Plant(3)
    training = run_in(plant, cycle(1800))
    training.values[training.mode == "1", 0] = np.nan  # so that mode's chart has other columns
    faulty = run_in(plant, [0] * 20 + [1] * 20)
    faulty.values[25:, 5] -= 9
    event = Engine("c", fit("pca", training, OPTIONS)[0]).process(faulty).events[-1]
    assert (event.contributors[0].sensor, event.contributors[0].direction) == ("s5", "low")


def test_rows_after_a_switch_can_be_left_to_settle():
    plant = Plant(4)
    model, _ = fit("pca", run_in(plant, cycle(900)), {**OPTIONS, "mode_settle": 2})
    seen = Engine("c", model).process(run_in(plant, [0, 0, 1, 1, 1, 2, 1, 1, 1])).observations
    assert (seen.unscored == Unscored.SETTLING).tolist() == [0, 0, 1, 1, 0, 1, 1, 1, 0]


def test_a_refit_keeps_the_chart_of_a_mode_that_it_did_not_see():
    plant = Plant(5)
    model, _ = fit("pca", run_in(plant, cycle(1800)), {**OPTIONS, "refit_every": 200, "window": 600})
    engine = Engine("c", model)
    engine.process(run_in(plant, np.zeros(800)))  # pushes the training rows out of the window
    before = to_stored(engine.model_of("default").chart)["charts"]
    engine.process(run_in(plant, np.zeros(400)))
    after = to_stored(engine.model_of("default").chart)["charts"]
    assert [before[mode] == after[mode] for mode in "012"] == [False, True, True]


def test_a_rare_mode_gives_a_warning_and_a_measurement_is_no_mode():
    plant = Plant(6)
    _, findings = fit("pca", run_in(plant, [0] * 400 + [1] * 2), OPTIONS)
    assert any("mode '1' has no model" in warning for warning in findings.warnings)
    with pytest.raises(InputError, match="200 different values"):
        fit("pca", run_in(plant, np.arange(200)), OPTIONS)
