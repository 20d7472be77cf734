"""The short form of `python -m benchmarks.daemon.chaos`."""

import pytest

from tests.support.chaos import BROKER, Chaos
from tests.support.kafka import running_broker


@pytest.mark.slow
@pytest.mark.xdist_group("kafka-faults")
@pytest.mark.timeout(900)
def test_the_events_equal_replays_through_kills_a_freeze_outages_and_a_broker_restart(tmp_path):
    with (
        running_broker(**BROKER) as broker,
        Chaos(broker, tmp_path, streams=30, learners=4, machines=3, seed=0) as chaos,
    ):
        found = chaos.run(kills=2, power_cuts=0)  # test_offsets.py has one
    assert not any(found["faults"].values()), found
    assert (
        min(found["events"]["fixed"], found["events"]["learning"], found["events"]["tags"]) > 20
        and found["refits"] > 0
    )
    assert min(found["escalations"], found["alarms ended by a command or a stop"], found["rows off"]) > 20
