"""`spcmon watch` as its users run it."""

import json
import shlex
import subprocess

import pytest

from tests.monitor.service.files.loggers import kill_watchers
from tests.monitor.service.rig import FileRig, json_lines, readings, replayed, stuck_high, write_log
from tests.support.cli import SPCMON, spcmon
from tests.support.daemon import ForkedDaemon

ANY_PORT = ["--listen", "127.0.0.1:0"]


@pytest.mark.parametrize("rotation", ["rename", "copytruncate", "daily"])
def test_kills_rotations_and_half_lines_leave_a_replays_events(tmp_path, rotation):
    found = kill_watchers(tmp_path, 3, rotation)
    assert found["events"] and found["rotations"] and not any(found["faults"].values()), found


def test_piped_rows_give_their_event_before_the_pipe_closes(model_file, tmp_path):
    write_log(log := tmp_path / "fault.csv", stuck_high("a"))
    command = [*SPCMON, "watch", model_file, "-", "--events", "-", *ANY_PORT]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=tmp_path) as process:
        process.stdin.write(log.read_bytes())
        process.stdin.flush()
        first = process.stdout.readline().decode()
        process.stdin.close()
        assert process.wait(60) == 0
    assert first == spcmon("replay", model_file, log, "--events", "-").out != ""


def test_a_late_file_bad_lines_and_the_pages_accept_command(model_file, tmp_path):
    log, state, rejected = tmp_path / "live.csv", tmp_path / "my state.db", tmp_path / "rejected.jsonl"
    arguments = ["watch", model_file, log, "--state", state, "--rejected", rejected, *ANY_PORT]
    with ForkedDaemon(model_file, arguments=arguments) as daemon:
        daemon.wait(lambda: "is not there yet" in daemon.get("/status.json")[1], "the missing file's notice")
        log.write_text("time,other\n1770000000,1.5\n")
        daemon.wait(lambda: "s0" in daemon.get("/readyz")[1], "the refusal of another table")

        write_log(log, stuck_high("a", 60))
        with log.open("a") as file:
            file.write("sensor rebooted\n1,2,3,4,5,6,7,8,9\n")
        scrape = daemon.wait_ready().wait_total("rejected_total", 2)
        assert [scrape.total(name) for name in ("observations_total", "alarm_active", "ready")] == [60, 1, 1]

        assert "streams are 'default'" in spcmon("accept", "--state", state, "--key", "b", status=2).err
        spcmon(*shlex.split(json.loads(daemon.get("/status.json")[1])["detail"]["accept"])[1:])
        assert daemon.wait_total("acceptances", 1).total("alarm_active") == 0
        with ForkedDaemon(model_file, arguments=arguments) as second:
            assert second.process.wait(60) == 2
            assert "another spcmon is using it" in second.log_file.read_text()
        daemon.stop()
    assert [(line["line"], line["text"]) for line in json_lines(rejected)] == [
        (62, "sensor rebooted"),
        (63, "1,2,3,4,5,6,7,8,9"),
    ]
    assert "has 9 cells" in json_lines(rejected)[1]["detail"]
    spcmon("export", "--state", state, "-o", tmp_path / "accepted.json")


def test_events_wait_in_the_state_while_their_file_cannot_be_written(tmp_path):
    with FileRig(tmp_path) as rig:
        daemon = rig.start()
        (events := tmp_path / "alarms.jsonl").unlink()
        events.mkdir()
        rig.send(stuck_high("a"))
        daemon.wait(lambda: daemon.logged("an output cannot be written"), "the complaint")
        daemon.kill()
        events.rmdir()
        rig.start().stop()
        assert rig.events() == replayed(stuck_high("a")) != []


def test_one_daemon_reads_a_topic_and_a_file(rig):
    rig.settings["chart"].append({"name": "logged", "file": "log.csv", "model": "plant.json"})
    write_log(rig.folder / "log.csv", readings("a", 30))
    rig.create_topic()
    rig.send(readings("a", 20))
    scrape = rig.start().wait_total("observations_total", 50)
    assert scrape.by("chart", "observations_total") == {"plant": 20, "logged": 30}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["."], "Give a pattern"),
        (["log.csv", "--rows", "5:"], "rows is for replay"),
        (["log.csv", "--events", "log.csv"], "would overwrite"),
        (["*.jsonl", "--events", "events.jsonl"], "reads it"),
    ],
)
def test_what_cannot_work_is_refused(model_file, monkeypatch, flags, cause):
    monkeypatch.chdir(model_file.parent)
    assert cause in spcmon("watch", model_file, *flags, *ANY_PORT, status=2).err
