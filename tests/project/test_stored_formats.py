"""Model files and checkpoints of every released format open, and give the statistics that they gave then.

Each fixture holds a model file, a checkpoint taken in mid-stream, the rows that came next, and their scores.
None is ever rewritten: `python -m tests.project.test_stored_formats` adds those that are missing.
"""

import base64
import gzip
import json

import numpy as np
import pytest

from spcmon.monitor.charts.migrations import MODEL_FORMAT
from spcmon.monitor.charts.model import Model, fit, fit_options
from spcmon.monitor.charts.recent import rows_from_dict, rows_to_dict
from spcmon.monitor.core.batch import Batch
from spcmon.monitor.engine import Engine
from tests.monitor.engine.harness import order_to_accept
from tests.support.needs import ROOT
from tests.support.plants import Plant, lifetimes

FOLDER = ROOT / "tests" / "fixtures"
LIVES = {"family": "weibull", "resamples": 2000}
CASES = {
    **{kind: (kind, {}) for kind in ("pca", "percentile", "mewma", "mcusum", "individuals")},
    "pca-classic": ("pca", {"classic": True, "lags": 1}),
    "pca-modes": ("pca", {"mode_column": "mode", "mode_settle": 1}),
    "pca-refits": ("pca", {"refit_every": 60, "window": 100}),
    **{
        f"pca-{name}": ("pca", {"detrend": name, "covariates": "s2", "lags": 1})
        for name in ("adaptive-lasso", "knn", "random-forest", "xgboost")
    },
    "percentile-smoothed": ("percentile", {**LIVES, "smoothing": 0.2, "guarantee": 0.9}),
    "percentile-censored": ("percentile", {**LIVES, "max_failures": 4, "max_time": 1.5}),
}
SINCE_2 = {"pca-eventful": ("pca", {"off_when": "s0 < -50", "false_alarms": "1/1000rows"})}
STORED = [(1, name) for name in CASES] + [(2, name) for name in CASES | SINCE_2]
SINCE_3 = {"xbar": ("xbar", {"rules": "nelson"}), "p": ("p", {}), "u": ("u", {"rules": "1,2"})}


def fixture(version, name):
    return json.loads(gzip.decompress((FOLDER / f"format-{version}" / f"{name}.json.gz").read_bytes()))


def assert_pages_by_the_present_rule(name, result, stored):
    alarm = result.observations.alarm
    pages = [(e.type, e.row, e.contributors[:1]) for e in result.events if e.type != "cleared"]
    if name == "pca-classic" or name.startswith("percentile"):  # their rules are as they were
        assert alarm.tolist() == stored["alarm"]
        assert not result.observations.escalated.any()
        return
    # In the eventful one an alarm stands, and s3 falls at row 50. In the rest, s1 rises at row 15.
    standing = name == "pca-eventful"
    expected, onset = (("escalated", "s3", "low"), 50) if standing else (("raised", "s1", "high"), 15)
    ((kind, row, (first,)),) = pages
    assert (kind, first.sensor, first.direction) == expected
    assert onset < row <= onset + 4
    assert alarm[0 if standing else row :].all()


@pytest.mark.parametrize(("version", "name"), STORED)
def test_a_stored_model_and_checkpoint_carry_on(version, name):
    stored, engine = fixture(version, name), restored(version, name)
    result = engine.process(rows_from_dict(stored["rows"]))
    np.testing.assert_allclose(result.observations.values, np.array(stored["values"], float), rtol=1e-5)
    assert_pages_by_the_present_rule(name, result, stored)
    assert engine.snapshot().observations[0] == stored["observations"]
    assert engine.snapshot().acceptances[0] == stored.get("acceptances", 0)


@pytest.mark.parametrize("name", CASES | SINCE_2 | SINCE_3)
def test_those_of_format_3_give_the_scores_and_alarms_that_they_gave(name):
    stored = fixture(3, name)
    scored = restored(3, name).process(rows_from_dict(stored["rows"])).observations
    np.testing.assert_allclose(scored.values, np.array(stored["values"], float), rtol=1e-5)
    assert scored.alarm.tolist() == stored["alarm"]
    assert np.flatnonzero(scored.escalated).tolist() == stored["escalated"]


@pytest.mark.parametrize(("version", "name"), STORED)
def test_they_lose_nothing_when_written_in_the_present_formats(version, name):
    stored = fixture(version, name)
    model = Model.from_json(stored["model"].encode())
    first, second = Engine("c", model), Engine("c", Model.from_json(model.to_json()))
    first.restore("", {part: base64.b64decode(data) for part, data in stored["checkpoint"].items()})
    second.restore("", first.parts(""))
    assert second.parts("") == first.parts("")
    values = second.process(rows_from_dict(stored["rows"])).observations.values
    np.testing.assert_allclose(values, np.array(stored["values"], float), rtol=1e-5)


def restored(version, name):
    stored = fixture(version, name)
    engine = Engine("c", Model.from_json(stored["model"].encode()))
    engine.restore("", {part: base64.b64decode(data) for part, data in stored["checkpoint"].items()})
    return engine


def test_a_stored_alarm_stands_without_another_page_until_its_fault_ends():
    """The rows go on as in `eventful`: s0 wanders, the step of s1 was accepted, and that of s2 stands."""
    plant, engine = Plant(0, sensors=4), restored(2, "pca-eventful")
    values = plant.rows(1300) + np.array([0, 12, 0, 0])
    values[:, 0] += np.minimum(np.arange(1300), 750) / 100
    values[:1100, 2] += 12
    rows = plant.batch(values, streams="", time=np.arange(1300))
    assert engine.process(rows.take(slice(700, 1100))).events == []
    state = engine.snapshot()
    assert (state.alarm[0], state.alarms[0], state.contributors[0][0].sensor) == (True, 2, "s2")
    assert [event.type for event in engine.process(rows.take(slice(1100, None))).events] == ["cleared"]


@pytest.mark.parametrize("name", ["pca", "individuals", "pca-modes", "pca-knn", "pca-classic"])
@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_model_pages_for_two_wild_rows_and_not_for_one_unless_it_is_classic(version, name):
    model = Model.from_json(fixture(version, name)["model"].encode())

    def pages(wild_rows):
        rows = data_for("pca")[1]
        rows.values[50 : 50 + wild_rows, 0] += 50
        events = Engine("c", model).process(rows).events
        return [
            (event.row - 200, event.contributors[0].sensor) for event in events if event.type != "cleared"
        ]

    assert pages(1) == []
    assert pages(2) == [(52 if name == "pca-classic" else 51, "s0")]


def data_for(kind):
    """Training data, the rows before the checkpoint, and those after it, which end in a fault."""
    if kind in ("p", "u"):
        counts = np.random.default_rng(0).poisson(np.repeat([10, 40], [60, 10]))
        columns = fit_options(kind, {}).inputs.columns
        lots = Batch.of(np.c_[counts, np.full(70, 100)], columns=columns, streams="")
        return lots.take(slice(40)), lots.take(slice(40, 50)), lots.take(slice(50, None))
    if kind in ("percentile", "xbar"):
        rng = np.random.default_rng(0)
        before, after = lifetimes(rng, 23), np.r_[lifetimes(rng, 12), lifetimes(rng, 20, 0.05)]
        return Batch.of(lifetimes(rng, (40, 5))), Batch.of(before, streams=""), Batch.of(after, streams="")
    plant = Plant(0, sensors=3)
    values = plant.rows(300)
    values[285:, 1] += 8
    rows = plant.batch(values, streams="", time=np.arange(300), mode=np.arange(300) // 40 % 2)
    return rows.take(slice(200)), rows.take(slice(200, 270)), rows.take(slice(270, None))


def eventful():
    """A plant that wanders. The checkpoint has an accepted normal, and an alarm that will escalate."""
    plant = Plant(0, sensors=4)
    values = plant.rows(800)
    values[:, 0] += np.arange(800) / 100
    values[450:, 1] += 12
    values[620:, 2] += 12
    values[750:, 3] -= 12
    rows = plant.batch(values, streams="", time=np.arange(800))
    before = [rows.take(slice(400, 550)), order_to_accept(rows.take([550])), rows.take(slice(550, 700))]
    return rows.take(slice(400)), Batch.concat(before), rows.take(slice(700, None))


def record(kind, options):
    training, before, after = eventful() if "off_when" in options else data_for(kind)
    model, _ = fit(kind, training, options)
    engine = Engine("c", model)
    engine.process(before)
    checkpoint = {part: base64.b64encode(data).decode() for part, data in engine.parts("").items()}
    seen = engine.process(after).observations
    assert seen.alarm[-1]
    return {
        "model": model.to_json().decode(),
        "checkpoint": checkpoint,
        "rows": rows_to_dict(after),
        "values": np.where(np.isnan(seen.values), None, seen.values).tolist(),
        "alarm": seen.alarm.tolist(),
        "observations": int(engine.snapshot().observations[0]),
        "escalated": np.flatnonzero(seen.escalated).tolist(),
        "acceptances": int(engine.snapshot().acceptances[0]),
    }


if __name__ == "__main__":
    (FOLDER / f"format-{MODEL_FORMAT}").mkdir(exist_ok=True)
    for name, case in (CASES | SINCE_2 | SINCE_3).items():
        if not (path := FOLDER / f"format-{MODEL_FORMAT}" / f"{name}.json.gz").exists():
            path.write_bytes(gzip.compress(json.dumps(record(*case)).encode(), mtime=0))
