"""`fit --each-stream`, `show` and `compare`."""

import gzip
import json
from concurrent.futures import BrokenExecutor, Future

import numpy as np
import pytest

from spcmon.monitor.charts.model import fit_options
from spcmon.monitor.checking.each_stream import StreamFitter, fit_each_stream
from spcmon.monitor.engine import Event
from spcmon.monitor.replay.comparison import pair_pages
from spcmon.monitor.service.workers.pool import FitPool
from tests.support.cli import spcmon
from tests.support.fleets import SENSORS, batch_of, pump, table_of
from tests.support.needs import ROOT

RNG = np.random.default_rng(1)
PUMPS = {name: pump(RNG, 400) for name in ("a", "b", "c", "../up", "aux", "x" * 300)}
PUMPS |= {"odd": pump(RNG, 400, vib=1), "new": pump(RNG, 5)}
FITTER = StreamFitter("pca", fit_options("pca", {}), check=False)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    table_of(PUMPS).write_csv(folder / "fleet.csv")
    return folder, fit_each(folder, folder / "models", "--json").json


def fit_each(folder, output, *flags, status=0):
    log = folder / "fleet.csv"
    return spcmon(
        "fit", "pca", log, "--stream-column=pump", "--each-stream", "-o", output, *flags, status=status
    )


def test_each_stream_gets_a_file_and_a_verdict_and_the_odd_one_is_named(fleet):
    folder, result = fleet
    files = {path.name for path in (folder / "models").iterdir()}
    assert files == {"a.json", "b.json", "c.json", "%2E.%2Fup.json", "%61ux.json", "odd.json"}
    assert [(odd["stream"], odd["sensors"]) for odd in result["unlike_streams"]] == [("odd", ["vib"])]
    streams = result["streams"]
    assert any("unlike its peers in vib" in reason for reason in streams["odd"]["verdict"]["reasons"])
    assert streams["a"]["verdict"]["answer"] == "yes"
    assert "too few rows" in streams["new"]["error"]
    assert "too long" in streams["x" * 300]["error"]
    replayed = spcmon("replay", folder / "models", folder / "fleet.csv", "--json").json
    assert (replayed["outcomes"]["scored"], replayed["alarms"]) == (2400, 0)


def test_a_model_is_that_of_its_stream_fitted_alone(fleet, tmp_path):
    folder, _ = fleet
    table_of({"b": PUMPS["b"]}).write_csv(tmp_path / "b.csv")
    spcmon("fit", "pca", tmp_path / "b.csv", "--stream-column=pump", "-o", tmp_path / "b.json", "--no-check")
    assert (tmp_path / "b.json").read_bytes() == (folder / "models" / "b.json").read_bytes()


def test_other_processes_give_the_same_models():
    batch = batch_of(PUMPS)
    with FitPool(1) as pool:
        remote = pool.submit(FITTER, batch.of_one_stream(np.arange(400))).result()
        shared = fit_each_stream(FITTER, batch, pool)[0]
    alone = fit_each_stream(FITTER, batch)[0]
    assert remote.content == alone[0].content
    assert [(done.stream, done.content) for done in shared] == [(done.stream, done.content) for done in alone]


def test_a_process_that_dies_costs_only_its_stream():
    class DiesOnB:
        def submit(self, _, rows):
            future = Future()
            if rows.keys == ["b"]:
                future.set_exception(BrokenExecutor("it died"))
            return future

    fits, _ = fit_each_stream(FITTER, batch_of({name: PUMPS[name] for name in "abc"}), DiesOnB())
    assert [(bool(done.content), done.error) for done in fits] == [(True, ""), (False, "it died"), (True, "")]


def test_refitting_one_stream_leaves_the_other_files_alone(fleet, tmp_path):
    folder, _ = fleet
    for name in ("a", "b"):
        (tmp_path / f"{name}.json").write_bytes((folder / "models" / f"{name}.json").read_bytes())
    untouched = (tmp_path / "b.json").stat().st_mtime_ns
    done = fit_each(folder, tmp_path, "--key=a", "--since=2026-01-05", "--report", tmp_path / "reports")
    assert "Of 1 stream" in done.out
    assert "--key" not in done.err
    assert (tmp_path / "b.json").stat().st_mtime_ns == untouched
    assert (tmp_path / "reports" / "a.html").is_file()
    streams = spcmon("show", tmp_path, "--json").json["streams"]
    assert {name: facts["observations"] for name, facts in streams.items()} == {"a": 304, "b": 400}
    assert (
        "Its earlier file stays"
        in fit_each(folder, tmp_path, "--key=a", "--until=2026-01-01 05:00", status=2).err
    )


def test_the_periods_and_the_off_conditions_of_a_fleet_are_listed(tmp_path):
    pumps = {name: PUMPS[name].copy() for name in "ab"}
    pumps["a"][100:140, SENSORS.index("temp")] += 15
    pumps["b"][50:80] = pumps["b"][250:280] = [0, 0, 0, 20, 0]
    table_of(pumps).write_csv(tmp_path / "fleet.csv")
    lines = [line.split() for line in fit_each(tmp_path, tmp_path / "models", "--no-check").out.splitlines()]
    assert ["a", "2026-01-05T04:00:00Z", "2026-01-06T19:00:00Z", "200", "278", "upset", "temp"] in lines
    assert ["b", "speed", "<", "120"] in [line[:4] for line in lines]


def test_what_cannot_give_a_folder_is_refused(fleet, tmp_path):
    folder, _ = fleet
    log = folder / "fleet.csv"
    assert "--stream-column pump" in spcmon("fit", "pca", log, "--each-stream", "-o", tmp_path, status=2).err
    assert "no folder" in fit_each(folder, log, status=2).err
    assert "no stream 'z'" in fit_each(folder, tmp_path, "--key=z", status=2).err
    mixed = ("fit", "mewma", log, "--stream-column=pump", "--each-stream", "--key=a", "-o", folder / "models")
    assert "one kind" in spcmon(*mixed, status=2).err


def test_show_gives_the_sensors_in_their_units(fleet):
    models = fleet[0] / "models"
    facts = spcmon("show", models / "odd.json", "--json").json
    assert facts["sensors"] == list(SENSORS)
    assert facts["normal_ranges"]["vib"]["center"] == pytest.approx(3.4, abs=0.02)
    assert "stream_column=pump" in spcmon("show", models / "odd.json").out
    assert "../up" in spcmon("show", models).out


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/fixtures/format-*/*.gz")), ids=lambda p: p.name)
def test_show_opens_every_released_model(path, tmp_path):
    stored = json.loads(gzip.decompress(path.read_bytes()))["model"]
    stored = json.loads(stored) if isinstance(stored, str) else stored
    (tmp_path / "m.json").write_text(json.dumps(stored))
    assert spcmon("show", tmp_path / "m.json", "--json").json["kind"] == stored["kind"]
    assert "Limits" in spcmon("show", tmp_path / "m.json").out


def test_compare_shows_the_page_that_one_model_misses(fleet, tmp_path):
    folder, _ = fleet
    a, b, log = folder / "models" / "a.json", tmp_path / "blind.json", tmp_path / "later.csv"
    spcmon("fit", "pca", folder / "fleet.csv", "--stream-column=pump", "--key=a", "--ignore=vib", "-o", b)
    rows = pump(np.random.default_rng(2), 700)
    rows[200:250, SENSORS.index("vib")] += 2
    rows[500:550, SENSORS.index("temp")] += 50
    table_of({"a": rows}).write_csv(log)
    result = spcmon("compare", a, b, log, "--json").json
    [page] = result["differences"]
    assert (page["outcome"], page["b"], result["same_pages"]) == ("only A", None, 1)
    assert 200 <= page["a"]["row"] < 210
    assert "vib high" in spcmon("compare", a, b, log).out
    assert "No page differs" in spcmon("compare", a, a, log).out

    (tmp_path / "candidates").mkdir()
    (tmp_path / "candidates" / "b.json").write_bytes((folder / "models" / "b.json").read_bytes())
    table_of({"a": rows, "b": rows}).write_csv(log)
    result = spcmon("compare", folder / "models", tmp_path / "candidates", log, "--json").json
    assert (result["differences"], result["same_pages"]) == ([], 2)


@pytest.mark.parametrize(
    ("a", "b", "pairs"),
    [
        ("r10 c20", "r15 c30", [(10, 15)]),
        ("r10 c20", "r25", [(10, None), (None, 25)]),
        ("r10 e50", "r10", [(10, 10), (50, None)]),
        ("r10 e50", "r50", [(10, None), (50, 50)]),
        ("r10 e40", "r45 e60", [(10, None), (40, 45), (None, 60)]),
    ],
)
def test_a_page_is_paired_with_the_one_that_it_answers(a, b, pairs):
    def events(text):
        kinds = {"r": "raised", "e": "escalated", "c": "cleared"}
        return [Event("", kinds[e[0]], "", "s", np.nan, "", 1, 1, (), int(e[1:])) for e in text.split()]

    found = pair_pages(events(a), events(b))
    assert [(pair.a and pair.a.row, pair.b and pair.b.row) for pair in found] == pairs
