import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from spcmon.monitor.charts.model import fit
from spcmon.monitor.core.batch import Batch
from spcmon.monitor.core.errors import InputError
from spcmon.monitor.engine import Engine, Models, Outcome, load_models, model_file_name
from tests.monitor.engine.harness import Store
from tests.monitor.engine.toy import rows, toy
from tests.support.plants import Plant, lifetimes


def test_streams_past_the_limit_are_refused_in_order_of_arrival():
    engine = Engine("c", toy(), max_streams=2)
    batch = rows([0, 0, 2, 0], streams=list("abca")).take(np.array([2, 1, 0, 3]))
    result = engine.process(batch)
    assert result.outcomes.tolist() == [Outcome.SCORED] * 2 + [Outcome.TOO_MANY_STREAMS] * 2
    assert engine.snapshot().streams == ["c", "b"]
    assert result.observations.batch.row.tolist() == [2, 1]


def test_each_stream_takes_its_own_model_and_one_without_is_refused():
    engine = Engine("c", Models(by_stream={"quick": toy(1), "slow": toy(2)}))
    result = engine.process(rows([2] * 5, streams=["slow", "quick", "other", "slow", "quick"]))
    assert [(event.stream, event.row) for event in result.events] == [("quick", 1), ("slow", 3)]
    assert result.outcomes[2] == Outcome.NO_MODEL


def test_idle_streams_expire_unless_in_alarm_and_leave_nothing_stored():
    now, store = [0.0], Store()
    engine = Engine("c", toy(), clock=lambda: now[0])
    engine.process(rows([0, 2, 0], streams=["idle", "alarmed", "busy"]))
    store.save(engine)
    now[0] = 100.0
    engine.process(rows([0], streams="busy"))
    assert engine.expire(50) == ["idle"]
    store.save(engine)
    assert {name for name, parts in store.streams.items() if parts} == {"alarmed", "busy"}
    engine.process(rows([0], streams="new"))  # takes the freed slot, and none of its counts
    assert engine.snapshot().observations.tolist() == [1, 2, 1]


def test_late_and_repeated_times_are_scored_and_counted():
    engine = Engine("c", toy())
    engine.process(rows([0, 0, 0], time=[10, 20, np.nan]))
    result = engine.process(rows([0, 2, 0], time=[20, 5, 30]))
    snapshot = engine.snapshot()
    assert (snapshot.late[0], snapshot.repeated[0], snapshot.observations[0]) == (1, 1, 6)
    assert (snapshot.last_alarm[0], snapshot.last_observation[0]) == (5, 30)
    assert len(result.events) == 2


def test_the_record_time_stands_in_but_leaves_the_event_id_alone():
    plain = Engine("c", toy()).process(rows([2])).events[0]
    stamped = Engine("c", toy()).process(replace(rows([2]), received=np.array([7.0]))).events[0]
    assert (stamped.time, stamped.id) == (7.0, plain.id)
    assert plain.to_dict()["time"] is None


def test_a_number_that_meant_a_gap_in_training_means_one_live():
    model = replace(toy(), layout={"gap_numbers": [-999.0]})
    assert Engine("c", model).process(rows([-999, 0])).outcomes.tolist() == [Outcome.UNSCORED, Outcome.SCORED]


def test_the_contributors_of_a_past_alarm_are_not_those_of_its_fading_tail():
    plant = Plant(4)
    engine = Engine("c", fit("pca", plant.batch(plant.rows(1000)))[0])
    values = plant.rows(200)
    values[10:40, 6] += 8
    engine.process(plant.batch(values[:45]))
    at_its_end = engine.snapshot().contributors[0][0]
    tail = engine.process(plant.batch(values[45:]))
    assert tail.observations.signal[:10].all()
    assert [event.type for event in tail.events] == ["cleared"]
    for first in (at_its_end, engine.snapshot().contributors[0][0]):
        assert (first.sensor, first.direction) == ("s6", "high")
        assert first.share > 0.8


def test_a_trace_holds_the_last_observations():
    engine = Engine("c", toy(), history=4)
    engine.process(rows([0.0, 0.25, 9], streams=list("aab")))
    assert engine.trace("a").values[:, 0].tolist() == [0, 0.25]
    engine.process(rows([1, 2, 3, 4, 5], streams="a"))
    engine.process(rows([6], streams="a"))
    engine.reload(toy(2))
    assert engine.trace("a").values[:, 0].tolist() == [3, 4, 5, 6]
    assert engine.trace("unknown") is None


def test_a_reload_keeps_the_alarm_even_when_the_sensors_change():
    plant = Plant(1)
    wide, _ = fit("pca", plant.batch(plant.rows(500)))
    narrow, _ = fit("pca", plant.batch(plant.rows(500)).select(plant.columns[:5]), {"classic": True})
    engine = Engine("c", wide)
    faulty = plant.rows(40)
    faulty[:, 2] += 15
    assert [event.type for event in engine.process(plant.batch(faulty[:20])).events] == ["raised"]
    engine.reload(narrow)
    assert engine.process(plant.batch(faulty[20:])).events == []
    snapshot = engine.snapshot()
    assert (snapshot.alarm[0], snapshot.alarms[0], snapshot.observations[0]) == (True, 1, 40)
    assert snapshot.contributors[0][0].sensor == "s2"


def test_single_lifetimes_score_as_the_subgroups_that_they_make():
    rng = np.random.default_rng(2)
    model, _ = fit("percentile", Batch.of(lifetimes(rng, (30, 4))), {"family": "weibull", "resamples": 5000})
    groups = lifetimes(rng, (2, 3, 4))
    singles = Batch.of([*groups.reshape(2, 12).T.ravel(), 1.0], streams=[*"ab" * 12, "a"])
    result = Engine("c", model).process(singles)
    whole = Engine("c", model).process(Batch.of(groups.swapaxes(0, 1).reshape(6, 4), streams=[*"ab" * 3]))
    np.testing.assert_allclose(result.observations.values, whole.observations.values)
    assert result.observations.batch.row.tolist() == [6, 7, 14, 15, 22, 23]
    assert (result.outcomes == Outcome.GATHERED).sum() == 19


@pytest.mark.parametrize("stream", ["line/1", "../up", ".hidden", "..", "50% Ω", "a.json", "C:\\x"])
def test_any_stream_name_has_a_file_inside_the_folder(stream, tmp_path):
    plant = Plant(3)
    model, _ = fit("pca", plant.batch(plant.rows(100)), {"classic": True})
    model.save(tmp_path / model_file_name(stream))
    assert list(load_models(tmp_path)) == [stream]


def test_models_of_different_kinds_are_refused():
    with pytest.raises(InputError, match="one kind"):
        Models(toy(), {"a": replace(toy(), kind="other")})


def test_a_checkpoint_of_some_streams_leaves_the_others_for_the_next():
    whole, parted = (Engine("c", toy(), clock=lambda: 0.0) for _ in range(2))
    for engine in (whole, parted):
        engine.process(rows([0, 2, 0], streams=list("abc")))
    changes = whole.checkpoint()
    b, others = ([change for change in changes if (change[0] == "b") == own] for own in (True, False))
    assert [stream for stream, part, _ in changes if part == "state"] == list("abc")
    assert parted.checkpoint(lambda stream: stream == "b") == b
    assert (parted.checkpoint(), parted.checkpoint()) == (others, [])


def test_a_fleets_checkpoint_takes_little_more_memory_than_its_bytes():
    plant, streams = Plant(0), [f"line-{number}" for number in range(2000)]
    engine = Engine("c", fit("pca", plant.batch(plant.rows(300)))[0])
    engine.process(plant.batch(plant.rows(len(streams)), streams=streams))
    tracemalloc.start()
    try:
        changes = engine.checkpoint()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert {stream for stream, _, _ in changes} == set(streams)
    assert peak < 1.4 * sum(len(data) for _, _, data in changes)
