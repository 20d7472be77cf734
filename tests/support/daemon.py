"""`spcmon run` as a process of its own, for tests and benchmarks."""

import contextlib
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from multiprocessing.context import ForkServerProcess
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from spcmon.monitor.cli.main import main
from tests.support.cli import SPCMON
from tests.support.kafka import tied, unique, wait_for
from tests.support.needs import ROOT, program

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def settings_for(address, *charts, **tables):
    """Settings with a group and topics of their own, and a free port. `tables` add to them."""
    group = unique("group")
    kafka = {f"{name}_topic": f"{group}.{name}" for name in ("events", "rejected", "state")}
    kafka |= {"bootstrap_servers": address, "group_id": group, **tables.pop("kafka", {})}
    return {"kafka": kafka, "http": {"listen": "127.0.0.1:0"}, "chart": list(charts), **tables}


def write_settings(path, settings):
    """Write nested dicts as TOML, and replace the file in one step."""

    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{key} = {value(inner)}" for key, inner in item.items()) + "}"
        return json.dumps(item, default=str)

    lines = []
    for name, content in settings.items():
        for table in content if isinstance(content, list) else [content]:
            lines.append(f"[[{name}]]" if isinstance(content, list) else f"[{name}]")
            lines += [f"{key} = {value(item)}" for key, item in table.items()]
    draft = Path(f"{path}.new")
    draft.write_text("\n".join(lines) + "\n")
    draft.replace(path)
    return Path(path)


def released(folder, commit="0fb2bae"):
    """The environment in which a `Daemon` is that of an earlier release, taken from git's history."""
    program("cc")  # that release compiles its kernels when it first runs
    archive = subprocess.run(
        [program("git"), "archive", commit, "src", "monitor", "estimators", "thresholds"],
        cwd=ROOT,
        capture_output=True,
        check=False,
    )
    if archive.returncode:
        pytest.skip(f"this copy of the repository does not have commit {commit}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return {"PYTHONPATH": str(Path(folder, "src"))}


class Scrape:
    def __init__(self, text):
        self.text = text
        self.samples = [s for family in text_string_to_metric_families(text) for s in family.samples]

    def series(self, name, **labels):
        """The samples of `spcmon_NAME` that have these labels."""
        return [s for s in self.samples if s.name == f"spcmon_{name}" and labels.items() <= s.labels.items()]

    def total(self, name, **labels):
        return sum(sample.value for sample in self.series(name, **labels))

    def by(self, label, name, **labels):
        return {sample.labels[label]: sample.value for sample in self.series(name, **labels)}


class Daemon:
    """Started at once. As a context manager, it is killed at the end if it still runs."""

    def __init__(self, config, *, env=None, wrapper=(), command=SPCMON, arguments=None):
        """With other `arguments` than those of `run`, `config` only says where the log goes."""
        self.log_file = Path(config).with_name(f"{unique('daemon')}.log")
        clean = {name: value for name, value in os.environ.items() if not name.startswith("SPCMON_")}
        self.log_file.touch()
        arguments = list(map(str, arguments or ["run", "--config", config]))
        self.process = self._launch([*wrapper, *command], arguments, clean | (env or {}))
        self._address = None

    def _launch(self, command, arguments, env):
        with self.log_file.open("ab") as output:
            return subprocess.Popen(
                tied([*command, *arguments]), stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=env
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def address(self):
        """Where it listens, which it logs once it does."""
        if self._address is None:
            self._address = self.wait(lambda: self.logged("started"), "the start")[0]["listen"]
        return self._address

    def logged(self, event=None):
        """The log's JSON lines, or those of one event."""
        lines = self.log_file.read_text().split("\n")[:-1]
        parsed = [json.loads(line) for line in lines if line.startswith("{")]
        return [line for line in parsed if event in (None, line["event"])]

    def get(self, path):
        """(status, text)."""
        try:
            with _DIRECT.open(f"http://{self.address}{path}", timeout=60) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()

    def scrape(self):
        return Scrape(self.get("/metrics")[1])

    def wait(self, condition, what, **options):
        """As `wait_for`, but it gives up if the daemon ends, and a failure shows the daemon's log."""

        def check():
            value = condition()
            assert value or self.process.poll() is None, f"the daemon ended before {described()}"
            return value

        def described():
            return f"{what}. The daemon's log ends:\n{self.log_file.read_text()[-5000:]}"

        return wait_for(check, described, **options)

    def wait_ready(self):
        self.wait(lambda: self.get("/readyz")[0] == 200, "readiness")
        return self

    def wait_total(self, name, value, **labels):
        """Wait until a metric's series add up to `value`. Returns that scrape."""

        def reached():
            scrape = self.scrape()
            return scrape.series(name, **labels) and scrape.total(name, **labels) == value and scrape

        return self.wait(reached, f"spcmon_{name}{labels} to be {value}", pause=0.1)

    def stop(self):
        """SIGTERM, which must end it cleanly."""
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(60) == 0, self.log_file.read_text()[-5000:]
        assert "Traceback" not in self.log_file.read_text(), self.log_file.read_text()[-5000:]

    def kill(self):
        with contextlib.suppress(ProcessLookupError):
            self.process.kill()
        self.process.wait()


class ForkedDaemon(Daemon):
    """Forked from a process that has done the imports and loaded the loops, which is most of a start."""

    def _launch(self, command, arguments, env):
        multiprocessing.set_forkserver_preload(["tests.support.preloaded", __name__])
        process = _Fork(target=_run_forked, args=(arguments, env, self.log_file))
        process.start()
        return process


class _Fork(ForkServerProcess):
    """With the methods of a `Popen` that a `Daemon` needs."""

    def poll(self):
        return self.exitcode

    def wait(self, timeout=None):
        self.join(timeout)
        return self.exitcode

    def send_signal(self, number):
        os.kill(self.pid, number)


def _run_forked(arguments, env, log_file):
    with log_file.open("ab") as output:
        for descriptor in (1, 2):
            os.dup2(output.fileno(), descriptor)
    os.environ.clear()
    os.environ.update(env)
    sys.argv[1:] = arguments
    main()
