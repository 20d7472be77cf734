from itertools import pairwise

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spcmon.monitor.engine import Engine, Models
from spcmon.monitor.service.kafka.state import StoredStream
from spcmon.monitor.service.reading.chart_state import ChartState
from spcmon.monitor.service.stream_partitions import StreamPartitions
from tests.monitor.service.rig import PLANT, fitted, readings, replayed


@settings(deadline=None, max_examples=60, derandomize=True)
@given(
    st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 2)), min_size=1, max_size=20),
    st.sets(st.integers(1, 19)),
)
def test_scattered_messages_are_counted_one_by_one_wherever_batches_are_cut(messages, cuts):
    expected = sum(
        len({partition for key, partition in messages[: place + 1] if key == stream}) > 1
        for place, (stream, _) in enumerate(messages)
    )
    engine = Engine("plant", fitted())
    streams, counted = StreamPartitions(ChartState(engine)), 0
    for start, stop in pairwise([0, *sorted(cut for cut in cuts if cut < len(messages)), len(messages)]):
        keys, partitions = zip(*messages[start:stop], strict=True)
        batch = PLANT.batch(np.zeros((len(keys), 6)), streams=list(keys))
        engine.process(batch)
        counted += streams.arrived(batch.keys, batch.stream, np.array(partitions))
    assert counted == expected


class Instance:
    """A chart, and the state topic that it writes to, by (partition, stream) and part."""

    def __init__(self, models, stored):
        self.engine, self.stored = Engine("plant", models), stored
        self.state = ChartState(self.engine)
        self.streams = StreamPartitions(self.state)
        for (partition, stream), parts in stored.items():
            assert not parts or self.streams.restore(partition, stream, StoredStream(dict(parts)))

    def score(self, batch, partition=0):
        events = self.engine.process(batch).events
        self.streams.arrived(batch.keys, batch.stream, np.full(len(batch), partition))
        return [event.to_dict() for event in events]

    def checkpoint(self):
        for partition, stream, part, value in self.streams.changes():
            parts = self.stored.setdefault((partition, stream), {})
            parts[part] = value
            if value is None:
                del parts[part]
        return {place: parts for place, parts in self.stored.items() if parts}


@settings(deadline=None, max_examples=25, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 2), st.booleans()), min_size=2, max_size=8))
def test_a_moving_stream_keeps_its_old_checkpoint_until_the_new_one_is_safe(moves):
    instance, rows, before = Instance(fitted(), {}), readings("a", 96), set()
    for step, (partition, safe) in enumerate(moves):
        instance.score(rows.take(slice(12 * step, 12 * step + 12)), partition)
        stored = instance.checkpoint()
        assert stored.keys() == before | {(partition, "a")}
        assert stored[partition, "a"] == instance.engine.parts("a")
        if safe:
            instance.streams.delete_leftovers()
            assert instance.checkpoint().keys() == {(partition, "a")}
        before = set(instance.checkpoint())


@pytest.mark.parametrize("restart", [False, True])
def test_a_stream_whose_model_is_absent_for_a_while_carries_on(restart):
    """Its alarm is not yet checkpointed when the model goes."""
    with_it, without = (Models(by_stream=dict.fromkeys(names, fitted())) for names in ("ab", "b"))
    instance, rows = Instance(with_it, {}), readings("a", 80)
    events = instance.score(rows.take(slice(38)))
    assert events[-1]["type"] == "raised"
    instance.state.reload(without)
    stored = instance.checkpoint()
    if restart:
        instance = Instance(without, stored)
    assert "a" not in instance.engine
    instance.state.reload(with_it)
    assert events + instance.score(rows.take(slice(38, None))) == replayed(rows)
    assert instance.checkpoint() == {(0, "a"): instance.engine.parts("a")}


@pytest.mark.parametrize("damage", [{"alarm_rows": 127}, {"alarm_chunks": []}])
def test_a_checkpoint_whose_rows_do_not_add_up_starts_afresh(damage):
    instance = Instance(fitted(), {})
    instance.score(readings("a", 38))
    parts = instance.engine.parts("a")
    parts["state"] = msgspec.msgpack.encode(msgspec.msgpack.decode(parts["state"]) | damage)
    assert not Instance(fitted(), {}).streams.restore(0, "a", StoredStream(parts))
