"""Self-starting charts in the daemon."""

import os
import shutil
import signal
import subprocess

import pytest

from spcmon.monitor.charts.model import Model, fit_options
from spcmon.monitor.engine import Engine, SelfStart
from tests.monitor.service.rig import OPTIONS, messages, readings, replayed, stuck_high
from tests.support.cli import spcmon

FIT = {**OPTIONS, "refit_every": 100, "window": 200}
START = SelfStart("pca", fit_options("pca", FIT), 150)


def self_starting(rig):
    del rig.chart["model"]
    rig.chart |= {"learn": 150, "fit": {"kind": "pca", **FIT}}


def workers(daemon):
    found = subprocess.run(
        ["pgrep", "-P", str(daemon.process.pid)], capture_output=True, text=True, check=False
    )
    return [int(pid) for pid in found.stdout.split()]


def test_what_was_learnt_survives_a_restart_and_can_be_exported(any_rig):
    self_starting(any_rig)
    any_rig.create_topic(2)
    data, fault = readings("ab", 420, faults=False), stuck_high("a")
    export = [
        "export",
        "--config",
        any_rig.write(),
        "--chart",
        "plant",
        "-o",
        any_rig.folder / "a.json",
        "--stream",
    ]
    any_rig.send(data.take(slice(200)))
    daemon = any_rig.start()
    assert daemon.wait_total("observations_total", 200).by("stream", "learning") == {"a": 1, "b": 1}
    assert workers(daemon) == []
    daemon.stop()
    assert "still learning" in spcmon(*export, "a", status=2).err
    assert "'a', 'b'" in spcmon(*export, "c", status=2).err

    any_rig.send(data.take(slice(200, None)))
    any_rig.send(fault)
    daemon = any_rig.start()
    scrape = daemon.wait_total("observations_total", 850)
    assert scrape.by("stream", "learning") == {"a": 0, "b": 0} and scrape.total("refits_total") > 0
    daemon.stop()
    assert any_rig.events() == replayed(data, fault, models=START) != []

    spcmon(*export, "a")
    engine = Engine("plant", START)
    engine.process(data)
    engine.process(fault)
    assert Model.load(any_rig.folder / "a.json").to_json() == engine.model_of("a").to_json()


def test_a_stuck_fit_holds_up_only_its_own_stream_until_too_many_rows_wait(rig):
    self_starting(rig)
    rig.settings["limits"] = {"max_held_rows": 100}
    rig.create_topic()
    elsewhere = rig.broker.create_topic()
    rig.settings["chart"].append({"name": "fixed", "topic": elsewhere, "model": "plant.json"})
    live, late = readings(["live"], 160, faults=False), readings(["late"], 400, seed=1, faults=False)
    daemon = rig.start()
    rig.send(live)
    daemon.wait_total("observations_total", 160)
    (worker,) = workers(daemon)
    os.kill(worker, signal.SIGSTOP)
    try:
        rig.send(late.take(slice(200)))
        rig.send(stuck_high("live"))
        daemon.wait_total("alarm_active", 1, stream="live")
        daemon.wait_total("held_messages", 50)

        rig.send(late.take(slice(200, 260)), linger_ms=5000)
        daemon.wait_total("held_messages", 110)
        rig.send(late.take(slice(260, None)))
        rig.broker.send(elsewhere, messages(stuck_high("other")))
        daemon.wait_total("alarm_active", 1, stream="other")
        assert daemon.wait_total("consumer_lag_messages", 140).total("held_messages") == 110
    finally:
        os.kill(worker, signal.SIGKILL)
    scrape = daemon.wait_total("observations_total", 400, stream="late")
    assert scrape.total("messages_total", chart="plant") == 570
    daemon.stop()
    mine = [event for event in rig.events() if event["chart"] == "plant"]
    assert mine == replayed(live, late, stuck_high("live"), models=START)


@pytest.mark.slow  # with no cache, the daemon and its worker each compile the loops
def test_it_learns_with_no_privilege_and_nothing_writable(rig):
    read_only = """
        for point in $(findmnt -rn -o TARGET); do mount -o remount,bind,ro "$point" 2>/dev/null; done
        ! touch /tmp/probe-$$ 2>/dev/null && ! touch /dev/shm/probe-$$ 2>/dev/null &&
        exec setpriv --no-new-privs --bounding-set -all --inh-caps -all --pdeathsig KILL "$@"
    """
    wrapper = ["unshare", "--map-root-user", "--mount", "sh", "-c", read_only, "sh"]
    if not shutil.which("unshare") or subprocess.run([*wrapper, "true"], check=False).returncode:
        pytest.skip("this system gives no private mount namespace")
    self_starting(rig)
    rig.create_topic()
    rig.send(readings("a", 160, faults=False))
    rig.send(stuck_high("a"))
    daemon = rig.start(wrapper=wrapper, env={"HOME": "/nonexistent"})
    daemon.wait_total("alarm_active", 1)
    daemon.stop()
