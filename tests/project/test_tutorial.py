"""The commands of the README and the tutorial, and the guides' Python examples, run as they are printed."""

import re
import shlex
import shutil
import subprocess
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest

from spcmon.monitor.demo import write_examples
from tests.support.cli import spcmon
from tests.support.daemon import Daemon
from tests.support.needs import ROOT

TUTORIAL = "docs/tutorial.md"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("*.json"))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def steps():
    """Each command of the tutorial, with a pattern for the output that is shown under it."""
    for step in re.split(r"^\$ ", "".join(blocks(TUTORIAL, "console")), flags=re.MULTILINE)[1:]:
        command, *shown = step.splitlines()
        lines = [r"(?:.*\n)*?" if line == "..." else re.escape(line) + r"\n" for line in shown]
        yield shlex.split(command), "".join(lines)


def test_the_readme_leads_from_a_csv_to_an_alarm(clone):
    lines = [line for block in blocks("README.md", "sh") for line in block.splitlines()]
    _, replayed = [spcmon(*shlex.split(line)[1:]).out for line in lines if line.startswith("spcmon ")]
    assert "coolant_flow low" in replayed
    assert "coolant_flow" in (clone / "report.html").read_text()


def test_the_tutorial_shows_what_its_commands_print(clone, broker):
    config = clone / "examples" / "spcmon.toml"
    config.write_text(config.read_text().replace("localhost:9092", broker.address))
    broker.create_topic("plant.reactor")
    (clone / "faults.csv").write_text(*blocks(TUTORIAL, "csv"))

    with ExitStack() as running:
        daemon, sent = None, 0
        for words, shown in steps():
            if words[1] in ("watch", "run"):
                if daemon:
                    daemon.stop()
                any_port = {"SPCMON_HTTP__LISTEN": "127.0.0.1:0"}
                daemon, sent = running.enter_context(Daemon(config, arguments=words[1:], env=any_port)), 0
                continue
            if ">>" in words:
                printed = subprocess.check_output(" ".join(words), shell=True, text=True)
                sent = len((clone / words[-1]).read_text().splitlines()) - 1
            elif words[0] == "curl":
                daemon.wait_total("observations_total", sent)
                page = daemon.get(urlsplit(words[2]).path)[1]
                printed = "".join(re.findall(rf"{words[-1]}.*\n", page, re.MULTILINE))
            else:
                printed = spcmon(*words[1:]).out
                sent += sum(map(int, re.findall(r"Sent (\d+) messages", printed)))
                if words[1] == "accept":
                    daemon.wait_total("acceptances", 1)
            assert re.fullmatch(shown, printed), f"{shlex.join(words)} now prints:\n{printed}"

        assert sent == 200
        broker.send("plant.reactor", [(b"line-2", blocks(TUTORIAL, "json")[0].encode())])
        daemon.wait_total("observations_total", 1, stream="line-2")
        daemon.stop()


@pytest.mark.parametrize(
    ("kind", "flags", "raises", "clears"),
    [
        ("pca", [], False, True),
        ("pca", ["--raise-after", 4], True, True),
        ("percentile", ["--family", "weibull", "--resamples", 2000], True, False),
    ],
)
def test_fit_states_only_the_counting_rules_in_force(clone, kind, flags, raises, clears):
    log = f"examples/{'reactor' if kind == 'pca' else 'bearings'}_normal.csv"
    printed = spcmon("fit", kind, log, "-o", "model.json", *flags).out
    assert ("that raise an alarm:" in printed, "that clear an alarm:" in printed) == (raises, clears)


def python_examples():
    for page in sorted((ROOT / "docs").rglob("*.md")):
        if page.name != "python-api.md":
            for number, code in enumerate(blocks(page, "python"), 1):
                yield pytest.param(code, id=f"{page.stem}-{number}")


@pytest.fixture(scope="module")
def readers_files(tmp_path_factory):
    """The files that the guides take their reader to have."""
    folder = tmp_path_factory.mktemp("reader")
    shutil.copy(ROOT / "examples/reactor_normal.csv", folder / "export.csv")
    shutil.copy(ROOT / "examples/reactor_fault.csv", folder / "march.csv")
    spcmon("fit", "pca", folder / "export.csv", "-o", folder / "reactor.json", "--no-check")
    return folder


@pytest.mark.parametrize("code", list(python_examples()))
def test_the_python_examples_of_the_guides_run(code, clone, readers_files):
    shutil.copytree(readers_files, clone, dirs_exist_ok=True)
    exec(code, {})


def test_the_example_logs_are_what_the_demo_writes(tmp_path):
    write_examples(tmp_path)
    written = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert written == {path.name: path.read_text() for path in (ROOT / "examples").glob("*.csv")}
