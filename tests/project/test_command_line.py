import subprocess
import sys

import pytest

from spcmon.monitor.charts.registry import KINDS
from spcmon.monitor.cli.main import COMMANDS
from tests.support.cli import spcmon

HEAVY = {"kafka", "numba", "pandas", "plotly", "polars", "scipy", "sklearn", "statsmodels"}


def test_help_imports_nothing_heavy():
    code = "import sys; from spcmon.monitor.cli.main import run; run(['--help']); print(*sys.modules)"
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "replay" in said
    assert not HEAVY & set(said.splitlines()[-1].split())


def test_no_commands_help_imports_numba():
    asked = [[*name.split(), "--help"] for name in (*COMMANDS, *(f"fit {kind}" for kind in KINDS))]
    code = f"import sys; from spcmon.monitor.cli.main import run; assert not any(map(run, {asked}))"
    subprocess.run([sys.executable, "-c", code + "; assert 'numba' not in sys.modules"], check=True)


def test_the_thresholds_import_scipy_only_to_compute():
    code = "import sys, spcmon.thresholds; sys.exit('scipy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nonsense"], "No such command"),
        (["fit", "pca", "absent.csv"], "Missing option"),
        (["fit", "pca", "absent.csv", "-o", "m.json"], "absent.csv"),
        (["fit", "pca", "a.csv", "-o", "m.json", "--alpha", "2"], "--alpha"),
        (["fit", "pca", "a.csv", "-o", "m.json", "--window", "100"], "--refit-every"),
        (["fit", "pca", "a.csv", "-o", "a.csv"], "would overwrite"),
        (["fit", "pca", "a.csv", "-o", "nowhere/m.json"], "no folder nowhere"),
    ],
)
def test_bad_usage_exits_with_2_and_says_why(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = spcmon(*arguments, status=2)
    assert message in done.err
    assert done.out == ""
