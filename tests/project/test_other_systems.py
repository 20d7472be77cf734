"""The commands need nothing that Windows or macOS lacks. This hides it, and is no run on either."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from spcmon import InputError
from spcmon.monitor.core.files import atomic_write
from spcmon.monitor.engine import model_file_name
from tests.support.cli import spcmon
from tests.support.needs import ROOT

SESSION = """
import os, sys
from pathlib import Path
from spcmon.monitor.cli.main import run
from spcmon.monitor.service.workers.pool import FitPool

assert not hasattr(os, "nice")
for line in (
    "demo --write .",
    "peek reactor_normal.csv",
    "fit pca - -o pca.json --report fit.html --no-check --row-order time",
    "replay pca.json reactor_fault.csv --scores scores.csv --events events.jsonl --report replay.html",
    "replay individuals reactor_fault.csv --learn 100 --export models",
    "fit percentile bearings_normal.csv -o life.json --family weibull --resamples 2000",
    "replay life.json bearings_fault.csv --scores scores.csv",
    "arl life.json --resamples 2000",
):
    assert run(line.split()) == 0, line
with FitPool() as pool:  # as `arl` uses for a design
    assert pool.submit(abs, -1).result() == 1
# The first log has been read from standard input, so another takes its place.
os.dup2(os.open("reactor_fault.csv", os.O_RDONLY), 0)
assert run("watch pca.json - --listen 127.0.0.1:0 --events live.jsonl".split()) == 0
"""


def test_the_commands_need_only_what_every_system_has(tmp_path):
    folders = [Path(__file__).with_name("without_linux"), *sys.path]
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(map(str, folders)),
        "PYTHONWARNDEFAULTENCODING": "1",
        "PYTHONIOENCODING": "cp1252",
    }
    windows_log = (ROOT / "examples/reactor_normal.csv").read_bytes().replace(b"\n", b"\r\n")
    command = [sys.executable, "-P", "-c", SESSION]
    done = subprocess.run(command, input=windows_log, cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode("cp1252")
    assert b"coolant_flow low" in done.stdout
    assert b"coolant_flow" in (tmp_path / "live.jsonl").read_bytes()


@pytest.mark.parametrize(
    ("stream", "name"),
    [("aux", "%61ux.json"), ("COM1.a", "%43OM1.a.json"), ("a:b*", "a%3Ab%2A.json"), ("auxin", "auxin.json")],
)
def test_a_streams_file_has_a_name_that_windows_allows(stream, name):
    assert model_file_name(stream) == name


def test_a_model_is_not_saved_over_that_of_a_stream_in_another_letter_case(tmp_path, monkeypatch):
    header, *rows = (ROOT / "examples/reactor_normal.csv").read_text().splitlines()[:151]
    lines = [f"machine,{header}", *(f"{stream},{row}" for row in rows for stream in "Aa")]
    (tmp_path / "log.csv").write_text("\n".join(lines))
    (tmp_path / "a.json").touch()
    monkeypatch.setattr(Path, "samefile", lambda path, other: str(path).lower() == str(other).lower())
    flags = ["--stream-column", "machine", "--learn", 100, "--export", tmp_path]
    done = spcmon("replay", "individuals", tmp_path / "log.csv", *flags)
    assert "Wrote 1 model to" in done.out
    assert "a.json: is the same file as A.json" in done.err


def test_a_file_that_another_program_holds_is_named_and_kept(tmp_path, monkeypatch):
    def refuse(draft, target):
        raise PermissionError(13, "Access is denied")

    path = tmp_path / "scores.csv"
    path.write_bytes(b"earlier")
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(InputError, match=r"scores\.csv: cannot be replaced"), atomic_write(path) as file:
        file.write(b"later")
    assert [kept.read_bytes() for kept in tmp_path.iterdir()] == [b"earlier"]
