"""A file that grows in any steps, with restarts between them, gives the rows that `replay` reads."""

import os
import random

import msgspec
import numpy as np
import pytest

from spcmon.monitor.charts.registry import KINDS
from spcmon.monitor.core.errors import InputError
from spcmon.monitor.service.daemon import Daemon
from spcmon.monitor.service.files.pipe import PipeTail
from spcmon.monitor.service.files.store import StateStore
from spcmon.monitor.service.files.tail import FileTail, TailPosition
from spcmon.monitor.service.settings.file import Settings, anchored
from spcmon.monitor.service.settings.reload import Reloader
from tests.monitor.service.rig import EPOCH, json_lines
from tests.support.cli import spcmon
from tests.support.kafka import wait_for


def table(header, rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in [header, *rows])


def sensors(rng, shift):
    values = rng.normal(size=(300, 1)) + 0.3 * rng.normal(size=(300, 3))
    values[200:, 1] += 9 * shift
    return [[EPOCH + 60 * i, *row] for i, row in enumerate(values.round(3).tolist())]


def wide(rng, shift):
    return table(["time", "a", "b", "c"], sensors(rng, shift))


def spreadsheet(rng, shift):
    rows = [[f"13.02.2026 {i // 60:02}:{i % 60:02}", *row[1:]] for i, row in enumerate(sensors(rng, shift))]
    rows = [[time, *(str(cell).replace(".", ",") for cell in cells)] for time, *cells in rows]
    return ("Export Linie 1\n\n" + table(["Zeit", "a °C", "b", "c"], rows, ";")).replace("\n", "\r\n")


def long(rng, shift):
    rows = [
        [time, tag, cell]
        for time, *cells in sensors(rng, shift)
        for tag, cell in zip("abc", cells, strict=True)
    ]
    return table(["time", "tag", "value"], rows)


def flat_json(rng, shift):
    return "".join(f'{{"time": {t}, "a": {a}, "b": {b}, "c": {c}}}\n' for t, a, b, c in sensors(rng, shift))


def gateway(rng, shift):
    def values(time, cells):
        return [{"id": tag, "v": v, "q": True, "t": 1000 * time} for tag, v in zip("abc", cells, strict=True)]

    messages = [{"values": values(time, cells)} for time, *cells in sensors(rng, shift)]
    return "".join(msgspec.json.encode(message).decode() + "\n" for message in messages)


def lots(rng, shift):
    values = 100 * rng.weibull(3, (40, 5)) * np.where(np.arange(40)[:, None] >= 30, 1 - 0.9 * shift, 1)
    return table(["lot", "value"], [[f"L{i}", v] for i, lot in enumerate(values.round(2)) for v in lot])


def counts(*header):
    def write(rng, shift):
        found = rng.binomial(200, np.where(np.arange(60) >= 40, 0.05 + 0.2 * shift, 0.05))
        return table(header, [[count, 200][: len(header)] for count in found])

    return write


OF_KIND = {
    **dict.fromkeys(["percentile", "xbar"], lots),
    **dict.fromkeys(["p", "np"], counts("defective", "inspected")),
    "c": counts("defects"),
    "u": counts("defects", "units"),
}
CASES = [(kind, OF_KIND.get(kind, wide), "utf-8") for kind in KINDS]
CASES += [("pca", spreadsheet, encoding) for encoding in ("cp1252", "utf-16", "utf-8-sig")]
CASES += [("pca", write, "utf-8") for write in (long, flat_json, gateway)]


@pytest.mark.parametrize(("kind", "write", "encoding"), CASES)
def test_any_steps_give_a_replays_events(tmp_path, kind, write, encoding):
    model, log, rng = tmp_path / "m.json", tmp_path / "log", np.random.default_rng(0)
    (tmp_path / "normal").write_bytes(write(rng, 0).encode(encoding))
    quick = {"percentile": ["--family", "weibull", "--resamples", 2000]}.get(kind, [])
    quick += ["--no-check"] if kind not in OF_KIND else []
    spcmon("fit", kind, tmp_path / "normal", "-o", model, *quick)
    content, cuts = write(rng, 1).encode(encoding), random.Random(0)
    tables = {
        "chart": [{"name": "m", "model": model, "file": log}],
        "files": {"events": "e", "rejected": "r"},
    }
    daemon = Daemon(Reloader(anchored(Settings(**tables), tmp_path)))
    (feed,) = daemon._feeds.values()
    for end in [*range(9, 120, 9), *sorted(cuts.sample(range(120, len(content)), 8)), len(content)]:
        with log.open("ab") as file:
            file.write(content[file.tell() : end])
        daemon._turn(feed)
        daemon._unsettle()  # so the next turn starts from the state file
    feed.closing.close()
    spcmon("replay", model, log, "--events", tmp_path / "expected")
    assert json_lines(tmp_path / "e") == json_lines(tmp_path / "expected") != []
    assert json_lines(tmp_path / "r") == []


def test_the_end_of_a_pipe_closes_a_short_subgroup(tmp_path):
    model, log, rng = tmp_path / "m.json", tmp_path / "log", np.random.default_rng(0)
    log.write_text(lots(rng, 0))
    spcmon("fit", "xbar", log, "-o", model)
    log.write_text("lot,value\nA,900\nA,910\nA,905")
    with log.open("rb") as piped:
        tables = {"chart": [{"name": "m", "model": model, "file": "-"}], "files": {"events": "e"}}
        daemon = Daemon(Reloader(anchored(Settings(**tables), tmp_path)))
        (feed,) = daemon._feeds.values()
        feed.source._pipe = PipeTail(piped.fileno())
        feed.source.start()
        wait_for(lambda: daemon._turn(feed) and feed.source.exhausted, "the pipe's end", timeout=20)
    feed.closing.close()
    assert [event["subgroup"] for event in json_lines(tmp_path / "e")] == ["A"]


def drain(tail):
    lines = []
    while new := tail.read():
        lines += new.lines
        tail.advance()
    return b" ".join(lines).decode()


def put(path, text, seconds):
    path.write_text(text)
    os.utime(path, (EPOCH + seconds, EPOCH + seconds))


def test_only_the_files_own_rotations_are_read(tmp_path):
    put(tmp_path / "log.csv.1", "history\n", 0)
    put(live := tmp_path / "log.csv", "a\nb", 1)
    tail = FileTail(live, TailPosition())
    assert drain(tail) == "a"
    put(tmp_path / "log.csv.bak", "a\n", 2)
    put(tmp_path / "log-2.csv", "another machine\n", 2)
    assert drain(tail) == ""
    put(tmp_path / "log.old", "a\nbb\ncut", 3)
    put(tmp_path / "log-20260301.csv", "between\n", 4)
    put(live, "new\n", 5)
    assert drain(tail) == "bb cut between new"


def test_a_copy_that_is_under_way_is_not_read_as_a_new_file(tmp_path):
    put(live := tmp_path / "log.csv", "a\nb\n", 1)
    tail = FileTail(live, TailPosition())
    assert drain(tail) == "a b"
    put(tmp_path / "log.csv.1", "a\n", 2)
    assert drain(tail) == ""


def test_the_files_of_a_pattern_go_by_their_times_and_may_all_grow(tmp_path):
    put(tmp_path / "31-01.csv", "a\n", 1)
    put(tmp_path / "01-02.csv", "b\n", 2)
    tail = FileTail(tmp_path / "*.csv", TailPosition())
    assert drain(tail) == "a b"
    put(tmp_path / "31-01.csv", "a\nlate\n", 3)
    assert drain(tail) == "late"


def test_a_file_that_is_written_anew_with_more_rows_goes_on(tmp_path):
    put(live := tmp_path / "log.csv", "a\nb\nc\n", 1)
    tail = FileTail(live, TailPosition())
    assert drain(tail) == "a b c"
    put(live, "a\nb\n", 2)
    assert drain(tail) == ""
    put(live, "a\nb\nc\nd\n", 3)
    assert drain(tail) == "d"


def test_another_file_is_not_taken_for_the_state(model_file):
    before = model_file.read_bytes()
    with pytest.raises(InputError, match="cannot hold the state"):
        StateStore(model_file, create=True)
    assert model_file.read_bytes() == before
