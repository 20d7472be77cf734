"""The commands of the MQTT how-to, against Mosquitto on loopback."""

import json
import os
import shlex
import signal
import socket
import subprocess

from tests.monitor.service.rig import messages, readings, stuck_high
from tests.project.test_tutorial import blocks
from tests.support.cli import SPCMON
from tests.support.kafka import tied, wait_for
from tests.support.needs import program


def test_the_how_to_leads_from_a_topic_to_an_alarm(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    config, log, events = tmp_path / "mosquitto.conf", tmp_path / "mosquitto.log", tmp_path / "events"
    config.write_text(
        f"listener {port} 127.0.0.1\nallow_anonymous true\nlog_type information\nlog_type subscribe\n"
    )
    address, started = f"-h 127.0.0.1 -p {port}", []

    def start(command, **options):
        started.append(subprocess.Popen(tied(command), cwd=tmp_path, start_new_session=True, **options))
        return started[-1]

    def follow(block, batch, **options):
        script = block.replace("-h localhost -p 1883", address).replace(":9750", ":0")
        subscriptions = log.read_text().count("plant/reactor")
        shell = start(["bash", "-ec", f'spcmon() {{ {shlex.join(SPCMON)} "$@"; }}\n{script}'], **options)
        wait_for(lambda: log.read_text().count("plant/reactor") > subscriptions, "the subscription")
        lines = b"".join(value + b"\n" for _, value, _ in messages(batch))
        publish = [program("mosquitto_pub"), *address.split(), "-t", "plant/reactor", "-q", "1", "-l"]
        subprocess.run(publish, input=lines, check=True, timeout=60)
        return shell

    record, watch = blocks("docs/how-to/watch-mqtt.md", "bash")
    try:
        with log.open("wb") as broker_log, events.open("wb") as printed:
            start([program("mosquitto", "/usr/sbin/mosquitto"), "-c", config], stderr=broker_log)
            wait_for(lambda: "running" in log.read_text(), "Mosquitto's start")
            assert follow(record, readings("a", 1000, faults=False)).wait(90) == 0
            follow(watch, stuck_high("a"), stdout=printed)
            wait_for(lambda: events.read_text().endswith("\n"), "the event")
    finally:
        for process in started:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
    event = json.loads(events.read_text().splitlines()[0])
    assert (event["type"], event["contributors"][0]["sensor"]) == ("raised", "s2")
