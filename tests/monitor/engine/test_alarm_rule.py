import json
import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from spcmon.monitor.charts.base import Unscored
from spcmon.monitor.engine import Engine, Outcome
from tests.monitor.engine.harness import by_row, pieces
from tests.monitor.engine.toy import rows, toy


def slow_rule(readings, raise_after, clear_after):
    states, alarms = {}, []
    for stream, value in readings:
        alarm, signals, calm = states.get(stream, (False, 0, 0))
        if not math.isnan(value):
            signals, calm = (signals + 1, 0) if abs(value) > 1 else (0, calm + 1)
            alarm = calm < clear_after if alarm else signals >= raise_after
        states[stream] = alarm, signals, calm
        alarms.append(alarm)
    return alarms


@given(
    st.lists(st.tuples(st.sampled_from("abc"), st.sampled_from([0.0, 2.0, -2.0, math.nan])), min_size=30),
    st.integers(1, 3),
    st.integers(1, 3),
    st.lists(st.integers(0, 30), max_size=5),
)
def test_the_rule_equals_a_loop_over_rows(readings, raise_after, clear_after, cuts):
    streams, values = zip(*readings, strict=True)
    engine = Engine("c", toy(raise_after, clear_after))
    scores, events = by_row([engine.process(part) for part in pieces(rows(values, streams=streams), cuts)])

    expected = slow_rule(readings, raise_after, clear_after)
    assert scores["alarm"].tolist() == expected
    was, changes = {}, []
    for row, (stream, alarm) in enumerate(zip(streams, expected, strict=True)):
        if alarm != was.get(stream, False):
            changes.append((row, stream, "raised" if alarm else "cleared"))
        was[stream] = alarm
    assert [(row, event["stream"], event["type"]) for row, event in events] == changes
    assert len({event["id"] for _, event in events}) == len(events)


def test_events_name_the_limit_that_was_crossed():
    result = Engine("oven", toy(2, 1)).process(rows([0, -2, -3, 0.5], time=[0, 60, 120, 180.25]))
    raised, cleared = (json.loads(event.to_json()) for event in result.events)
    common = {"chart": "oven", "stream": "default", "statistic": "x", "limit": -1.0}
    common |= {"contributors": [], "explained_by": []}
    assert raised.pop("id") != cleared.pop("id")
    assert raised == {**common, "type": "raised", "time": "1970-01-01T00:02:00Z", "value": -3.0}
    assert cleared == {**common, "type": "cleared", "time": "1970-01-01T00:03:00.250Z", "value": 0.5}


def test_a_statistic_that_is_nan_is_unscored_and_never_clears_an_alarm():
    engine = Engine("c", toy())
    result = engine.process(rows([2, np.nan, np.nan]))
    assert result.outcomes.tolist() == [Outcome.SCORED, Outcome.UNSCORED, Outcome.UNSCORED]
    snapshot = engine.snapshot()
    assert snapshot.alarm.tolist() == [True]
    assert snapshot.unscored[0, Unscored.INVALID_VALUES] == snapshot.unscored_run[0] == 2
    assert snapshot.values.tolist() == [[2.0]]
