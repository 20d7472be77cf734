"""The cache of compiled loops, as a process meets it; and what a loop takes as its arguments."""

import os
import subprocess
import sys

import numpy as np
import pytest

from spcmon.estimators.recursions import ewma

STEP = """
from spcmon._jit import inlined

@inlined
def step(x):
    return x + {}
"""
LOOP = """
from constant import FACTOR
from spcmon._jit import compiled
from step import step

@compiled
def loop(x: float) -> float:
    return FACTOR * step(x)

print(loop(1.0))
"""


def start(folder, cache="cache"):
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / cache)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-B", folder / "loop.py"], env=env, **pipes)


def finish(process):
    """The loop's result, and the lines on standard error."""
    out, err = process.communicate()
    assert process.returncode == 0, err
    return float(out), err.splitlines()


@pytest.fixture
def folder(tmp_path):
    for name, text in {"constant": "FACTOR = 10", "step": STEP.format(1), "loop": LOOP}.items():
        (tmp_path / f"{name}.py").write_text(text)
    return tmp_path


def test_processes_fill_one_cache_which_follows_a_change_in_another_file(folder):
    results, notices = zip(*map(finish, [start(folder), start(folder)]), strict=True)
    assert results == (20, 20)
    assert [line.split()[0] for line in max(notices)] == ["Compiling"]
    assert finish(start(folder)) == (20, [])
    (folder / "step.py").write_text(STEP.format(2))
    assert finish(start(folder))[0] == 30
    (folder / "constant.py").write_text("FACTOR = 20")
    assert finish(start(folder))[0] == 60


def test_a_cache_file_that_was_cut_short_is_dropped(folder):
    finish(start(folder))
    (code,) = folder.rglob("*.nbc")
    code.write_bytes(code.read_bytes()[:100])
    assert finish(start(folder))[0] == 20
    assert not code.exists()


def test_without_a_writable_folder_it_runs_and_names_the_remedy(folder):
    result, (notice,) = finish(start(folder, cache="loop.py/cache"))
    assert result == 20
    assert "NUMBA_CACHE_DIR" in notice
    assert not list(folder.rglob("*.nbc"))


@pytest.mark.parametrize("command", [[], ["fit", "pca"], ["fit", "percentile"], ["replay"], ["run"]])
def test_help_imports_no_numba(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "spcmon", *command, "--help"]
    imports = subprocess.run(arguments, capture_output=True, text=True, check=True).stderr
    assert "typer" in imports
    assert "numba" not in imports


@pytest.mark.parametrize(
    "averages", [np.zeros((2, 3), np.float32), np.zeros((2, 3), order="F"), np.broadcast_to(0.0, (2, 3))]
)
def test_inputs_are_converted_but_an_array_to_write_never_is(averages):
    counts, values = np.array([1, 3], np.int32), np.broadcast_to(np.float32(1), (4, 3))
    assert ewma(counts, values, 0.5, np.zeros((2, 3)))[:, 0].tolist() == [0.5, 0.5, 0.75, 0.875]
    with pytest.raises(TypeError):
        ewma(counts, values, 0.5, averages)
