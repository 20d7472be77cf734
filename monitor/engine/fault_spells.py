"""Following a sensor's fault from batch to batch, so that it is reported with the row where it began."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from ..charts.base import SuspectRun
from ..core.batch import Batch

__all__ = ["FaultSpell"]


@dataclass(frozen=True)
class FaultSpell:
    """An unbroken time for which a chart finds a sensor faulty."""

    stream: str
    sensor: str
    condition: str
    """One of dead, frozen and moved."""
    row: int
    """Where it began, which is before the chart could be sure of it. So is `time`."""
    time: float
    length: int
    """Its missing, repeated or moved readings so far."""


@dataclass(eq=False, slots=True)
class SpellTracker:
    """Of one stream. It is not checkpointed: after a restart, a spell begins where it is seen again."""

    latest: dict[tuple[str, str], tuple[int, float, int]] = field(default_factory=dict)
    """By sensor and condition, the row, time and length of the latest suspect run."""
    last_row: tuple[int, float] | None = None
    """The row and time of the stream's last observation before this batch."""

    def follow(
        self, batch: Batch, rows: range, runs: Iterable[tuple[str, SuspectRun]]
    ) -> Iterator[FaultSpell]:
        """The spells among the runs, which come in order with their sensors. `rows` are the stream's."""
        stream = batch.keys[batch.stream[rows.start]]
        for sensor, run in runs:
            key = sensor, run.condition
            if run.continued and key in self.latest:
                row, time, length = self.latest[key]
            elif run.first - run.lead < rows.start and self.last_row:
                row, time, length = *self.last_row, 0
            else:
                row, time, length = *_place(batch, max(run.first - run.lead, rows.start)), 0
            self.latest[key] = row, time, length + run.length
            if run.faulty:
                yield FaultSpell(stream, sensor, run.condition, row, time, length + run.length)
        self.last_row = _place(batch, rows[-1])


def _place(batch: Batch, index: int) -> tuple[int, float]:
    return int(batch.row[index]), float(batch.time[index])
