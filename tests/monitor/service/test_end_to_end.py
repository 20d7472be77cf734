"""Published data through `fit`, `send` and `run`, against `replay`."""

import json

import numpy as np
import pytest

from tests.monitor.service.rig import Rig, check_a_log_from_end_to_end
from tests.support.cli import spcmon
from tests.support.kafka import OLDER_VERSION, running_broker
from tests.support.needs import data_file, tep


def send(rig, model, log, *options):
    servers = ["--bootstrap-servers", rig.broker.address]
    spcmon("send", model, log, "--topic", rig.topic, *servers, *options)


def replay(rig, model, log):
    spcmon("replay", model, log, "--events", rig.folder / "events.jsonl")
    return [json.loads(line) for line in (rig.folder / "events.jsonl").read_text().splitlines()]


def test_tennessee_eastman_fault_1_is_in_alarm_soon_after_row_160(rig):
    header = "time," + ",".join(f"x{number}" for number in range(1, 53))
    for name in ("d00", "d01_te"):
        table = np.column_stack([1_770_000_000 + 180 * np.arange(len(tep(name))), tep(name)])
        np.savetxt(rig.folder / f"{name}.csv", table, "%.10g", ",", header=header, comments="")
    model, log = rig.folder / "plant.json", rig.folder / "d01_te.csv"
    spcmon("fit", "pca", rig.folder / "d00.csv", "--time-column", "time", "-o", model)
    rig.create_topic()
    daemon = rig.start()

    send(rig, model, log, "--rows", ":160")
    assert daemon.wait_total("observations_total", 160).by("stream", "alarm_active") == {"default": 0}
    send(rig, model, log, "--rows", "160:170")
    scrape = daemon.wait_total("observations_total", 170)
    assert scrape.by("stream", "alarm_active") == {"default": 1} and scrape.series("contribution_ratio")
    send(rig, model, log, "--rows", "170:")
    daemon.wait_total("observations_total", 960)
    daemon.stop()
    assert rig.events() == replay(rig, model, log) != []


def test_the_first_shifted_pareto_subgroup_signals(rig):
    model, log = rig.folder / "plant.json", data_file("lifetime/pareto_shifted.csv")
    options = ["--family", "gpd", "--percentile", "0.1"]
    spcmon("fit", "percentile", data_file("lifetime/pareto_in_control.csv"), *options, "-o", model)
    rig.create_topic()
    daemon = rig.start()

    send(rig, model, log, "--rows", ":1")
    scrape = daemon.wait_total("observations_total", 1)
    assert (scrape.total("signals_total"), scrape.total("alarm_active")) == (1, 1)
    lower_limit = scrape.total("limit", statistic="percentile", side="lower")
    assert 0 < scrape.total("statistic", statistic="percentile") < lower_limit
    send(rig, model, log, "--rows", "1:")
    daemon.wait_total("observations_total", 20)
    daemon.stop()
    # The log has no times, so the daemon's events have those of the Kafka records.
    assert [{**event, "time": None} for event in rig.events()] == replay(rig, model, log) != []


@pytest.mark.slow
@pytest.mark.xdist_group("kafka")
def test_an_older_kafka(tmp_path):
    with running_broker(version=OLDER_VERSION) as broker, Rig(broker, tmp_path) as rig:
        rig.create_topic(2)
        check_a_log_from_end_to_end(rig)
