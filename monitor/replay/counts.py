"""Counting what becomes of every row, in bounded memory."""

from collections.abc import Iterator

import numpy as np

from ..charts.base import BY_DESIGN, Unscored
from ..core.batch import Batch, CommandNote
from ..core.errors import InputError
from ..core.labels import Labels
from ..core.text import counted, listing
from ..engine import Engine, Outcome, Result, Snapshot
from ..ingest import Log
from .alarms import Alarm, AlarmTracker
from .labels.counts import LabelCounts
from .sensor_faults import FaultySensors
from .standing import STANDING_SHARE, standing_alarm
from .summary import Summary

MOST_NOTICES = 50
UNSCORED_WARNING_SHARE = 0.1
"""The share of unscored observations that is worth a warning."""


class ResultCounts:
    """What an engine's results add up to, for the summary and the report alike."""

    def __init__(self) -> None:
        self.outcomes = np.zeros(len(Outcome), np.int64)
        self.unscored = np.zeros(len(Unscored), np.int64)
        self.signals = 0
        self.alarms = AlarmTracker()
        self._notices: list[str] = []
        self._notice_count = 0

    def add(self, result: Result) -> list[tuple[Alarm, range]]:
        """Returns what `AlarmTracker.add` does."""
        self.outcomes += np.bincount(result.outcomes, minlength=len(Outcome))
        self.unscored += np.bincount(result.observations.unscored, minlength=len(Unscored))
        self.signals += int(result.observations.signal.sum())
        self._notice_count += len(result.notices)
        self._notices += result.notices[: MOST_NOTICES - len(self._notices)]
        return self.alarms.add(result)

    @property
    def refused(self) -> int:
        return int(self.outcomes[Outcome.NO_MODEL] + self.outcomes[Outcome.TOO_MANY_STREAMS])

    @property
    def reasons(self) -> dict[Unscored, int]:
        """The unscored observations, by each reason that there was."""
        return {why: int(self.unscored[why]) for why in Unscored if why and self.unscored[why]}

    @property
    def notices(self) -> list[str]:
        untold = self._notice_count - len(self._notices)
        return [*self._notices, *([f"and {counted(untold, 'more such notice')}"] if untold else [])]


class SummaryBuilder:
    def __init__(self, engine: Engine, labels: Labels | None = None) -> None:
        self._labels = labels and LabelCounts(labels)
        self._engine = engine
        self._counts = ResultCounts()
        self._faults = FaultySensors()
        self._empty = 0
        """Single lifetimes that were missing."""
        self._refused: dict[str, None] = {}
        self._commanded_charts: set[str] = set()

    def add(self, batch: Batch, result: Result) -> None:
        self._counts.add(result)
        self._faults.add(result)
        if self._labels:
            self._labels.add(result)
        refused = np.unique(batch.stream[result.outcomes == Outcome.NO_MODEL])
        self._refused |= dict.fromkeys(batch.keys[i] for i in refused.tolist())
        if batch.note is not None:
            self._commanded_charts |= {
                CommandNote.from_text(note).chart for note in batch.note[batch.is_command]
            }
        if batch.single is not None:
            self._empty += int(np.isnan(batch.values[result.outcomes == Outcome.GATHERED, 0]).sum())

    def summary(self, log: Log) -> Summary:
        """Raises `InputError` if no row had a model."""
        facts, snapshot, count = log.facts(), self._engine.snapshot(), self._counts.outcomes.tolist()
        if self._refused and not snapshot.streams:
            raise InputError(
                f"no stream of the log has a model. The log has {listing(self._refused)}, and the models "
                f"are for {listing(self._engine.models.by_stream)}. Name them with --stream-column or --key"
            )
        waiting = sum(self._engine.waiting_values.values())
        alarms = self._counts.alarms.kept()
        score = self._labels.score() if self._labels else None
        warnings = [*log.warnings, *self._warnings(snapshot)]
        if score is None or score.normal_share_in_alarm >= STANDING_SHARE:
            warnings += standing_alarm(alarms, snapshot)
        if self._labels:
            warnings += self._labels.warnings()
        outcomes = {
            "scored": count[Outcome.SCORED],
            "unscored": count[Outcome.UNSCORED],
            "gathered": count[Outcome.GATHERED] + facts["merged"] - waiting - self._empty,
            "waiting": waiting,
            "empty": self._empty,
            "command": count[Outcome.COMMAND],
            "refused": self._counts.refused,
            "rejected": sum(facts["rejected"].values()) if not facts["readings"] else 0,
        }
        return Summary(
            log=log,
            snapshot=snapshot,
            outcomes=outcomes,
            unscored={why.name.lower(): n for why, n in self._counts.reasons.items()},
            signals=self._counts.signals,
            alarm_count=self._counts.alarms.count,
            alarms=alarms,
            sensor_faults=self._faults.found(snapshot),
            warnings=warnings,
            labels=score,
            notices=self._counts.notices,
            escalation_count=self._counts.alarms.escalation_count,
        )

    def _warnings(self, snapshot: Snapshot) -> Iterator[str]:
        if others := sorted(self._commanded_charts - {"", self._engine.name}):
            yield (
                f"Commands for another chart were not obeyed: {listing(others)}. "
                "To replay that chart, give its name with --chart"
            )
        scored = int(self._counts.unscored[Unscored.NO])
        blind = int(self._counts.unscored.sum() - self._counts.unscored[list(BY_DESIGN)].sum()) - scored
        if not scored:
            yield "Nothing was scored, so the lack of alarms means nothing"
        elif blind > UNSCORED_WARNING_SHARE * (scored + blind):
            share = blind / (scored + blind)
            yield f"{share:.0%} of the observations could not be scored, and so could raise no alarm"
        if self._refused:
            rows = counted(int(self._counts.outcomes[Outcome.NO_MODEL]), "row")
            yield f"There is no model for {listing(self._refused)}, so {rows} went unscored"
        if learning := [snapshot.streams[i] for i in np.flatnonzero(snapshot.learning)]:
            yield f"Still learning when the log ended: {listing(learning)}"
        if waiting := self._engine.waiting_values:
            whose = listing(f"{count:,} in stream {stream}" for stream, count in waiting.items())
            yield f"The log ends within a subgroup, whose lifetimes were not scored: {whose}"
