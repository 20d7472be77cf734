"""What the engine keeps of every stream, whatever its chart: alarm state, counts and latest values."""

from dataclasses import dataclass, field, fields
from operator import itemgetter
from typing import Self

import numpy as np

from spcmon._arrays import BoolArray, FloatArray, IntArray

from ...alarms import recovery, state_machine
from ...charts.base import Unscored
from ...charts.segments import State

RULE = "rule/"
"""What the names of the state machine's arrays begin with, where a status is stored."""

_FLAG = {"initial": False}
_COUNT = {"initial": np.int64(0)}
_NUMBER = {"initial": np.nan}
_COUNT_BY_REASON = {"initial": np.zeros(len(Unscored), np.int64)}
_COUNT_BY_STATISTIC = {**_COUNT, "by_statistic": True}
_NUMBER_BY_STATISTIC = {**_NUMBER, "by_statistic": True}


@dataclass(eq=False)
class StreamStatus:
    """Each array has an entry per stream. The fields that a `Snapshot` has are described there.

    Checkpoints store the fields by name, so never rename one. A new field needs only its line here: a
    stream from an older checkpoint gets its initial value.
    """

    rule: State
    """The state of the alarm rule's state machine."""
    recovery: FloatArray = field(metadata={"initial": recovery.no_evidence()})
    cause: IntArray = field(metadata=_COUNT)
    """The index of the statistic that raised the alarm."""
    cause_below: BoolArray = field(metadata=_FLAG)
    """Whether that statistic crossed its lower limit."""
    signal_run: IntArray = field(metadata=_COUNT)
    calm_since_long_run: IntArray = field(metadata={"initial": np.int64(2**40)})
    """This and the one before are for `learning.suspects`."""
    alarms: IntArray = field(metadata=_COUNT)
    observations: IntArray = field(metadata=_COUNT)
    off: BoolArray = field(metadata=_FLAG)
    stopped: BoolArray = field(metadata=_FLAG)
    """Off, or settling after a restart. This and the next three are `OffRule`'s."""
    off_doubt: IntArray = field(metadata=_COUNT)
    restart_rows: IntArray = field(metadata=_COUNT)
    restart_time: FloatArray = field(metadata=_NUMBER)
    unscored_run: IntArray = field(metadata=_COUNT)
    off_since: FloatArray = field(metadata=_NUMBER)
    late: IntArray = field(metadata=_COUNT)
    repeated: IntArray = field(metadata=_COUNT)
    last_alarm: FloatArray = field(metadata=_NUMBER)
    last_observation: FloatArray = field(metadata=_NUMBER)
    last_own_time: FloatArray = field(metadata=_NUMBER)
    """The last event time that a row stated. A Kafka record's timestamp does not stand in for it."""
    last_alarm_seen: FloatArray = field(metadata=_NUMBER)
    last_seen: FloatArray = field(metadata=_NUMBER)
    values: FloatArray = field(metadata=_NUMBER_BY_STATISTIC)
    lower: FloatArray = field(metadata=_NUMBER_BY_STATISTIC)
    upper: FloatArray = field(metadata=_NUMBER_BY_STATISTIC)
    signals: IntArray = field(metadata=_COUNT_BY_STATISTIC)
    unscored: IntArray = field(metadata=_COUNT_BY_REASON)
    escalations: IntArray = field(metadata=_COUNT)
    alarm_escalations: IntArray = field(metadata=_COUNT)
    last_escalation: FloatArray = field(metadata=_NUMBER)
    last_escalation_seen: FloatArray = field(metadata=_NUMBER)

    @classmethod
    def of(cls, stored: State) -> Self:
        """Over the same arrays."""
        rule = {name: stored[stored_name] for name, stored_name in _RULE_NAMES.items()}
        return cls(rule, *_arrays_of(stored))

    def stored(self) -> State:
        arrays = vars(self) | {_RULE_NAMES[name]: array for name, array in self.rule.items()}
        del arrays["rule"]
        return arrays

    @property
    def alarm(self) -> BoolArray:
        return np.asarray(self.rule["alarm"] > 0)


_RULE_NAMES = {name: RULE + name for name in state_machine.initial_state()}
_arrays_of = itemgetter(*(each.name for each in fields(StreamStatus) if each.metadata))
_BY_STATISTIC = [each.name for each in fields(StreamStatus) if "by_statistic" in each.metadata]


def initial_status(statistics: int) -> State:
    """A new stream's status, as it is stored."""
    status = {each.name: np.array(each.metadata["initial"]) for each in fields(StreamStatus) if each.metadata}
    status |= {RULE + name: array for name, array in state_machine.initial_state().items()}
    return status | {name: np.full(statistics, status[name]) for name in _BY_STATISTIC}


def translate(stored: State, old: tuple[str, ...], new: tuple[str, ...]) -> State:
    """A status that was kept under other statistics, or by a release with fewer reasons to be unscored."""
    if old == new and len(stored["unscored"]) == len(Unscored):
        return stored
    fresh = initial_status(len(new))
    moved = {name: fresh[name] for name in (*_BY_STATISTIC, "unscored")}
    for statistic in set(old) & set(new):
        for name in stored.keys() & _BY_STATISTIC:
            moved[name][new.index(statistic)] = stored[name][old.index(statistic)]
    reasons = min(len(Unscored), len(stored["unscored"]))
    moved["unscored"][:reasons] = stored["unscored"][:reasons]
    cause = old[int(stored["cause"])]
    return {**stored, **moved, "cause": np.array(new.index(cause) if cause in new else 0)}
