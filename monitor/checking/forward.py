"""The forward check: how the chart of the first part of the training data fares on the rest."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..charts.base import Unscored
from ..charts.findings import Answer, Doubt, Findings
from ..charts.model import Model
from ..charts.segments import Segments
from ..charts.sensors.budget import PERIODS, alarms_per_row
from ..charts.sensors.chunks import chunk_rows
from ..charts.sensors.lagged_rows import usual_step
from ..core.batch import Batch
from ..core.text import counted, listing, rounded
from ..core.times import duration_text
from ..engine import Engine
from .held_out import HeldOut
from .spread import from_group_means, winsorised
from .trials import BATCH_CELLS

SIGNAL_RATE_FACTOR, CHANCE_SIGNALS = 3, 30
"""The promise fails beyond this multiple of the promised signals plus this count, which one chance run of
correlated signals can reach."""
MAX_SHARE_IN_ALARM = 0.05
TOLERABLE_PAGES_PER_ROW = 1e-4
"""Beyond one page, which chance may give."""
MIN_SETTLED_SHARE = 0.4
"""Of its variance, what a settled sensor shows within a tenth of the history. A random walk shows 0.1."""
SUMMED_UNITS = {"s": "stream-seconds", "min": "stream-minutes", "h": "stream-hours", "days": "stream-days"}
ZERO_COUNT_BOUND = 3
"""The rule of three: the upper 95% confidence limit of a Poisson mean, after a count of zero."""


@dataclass(frozen=True)
class ForwardCheck:
    rows: int
    """Those that were replayed and scored."""
    seconds: float | None
    signal_rate: float
    share_in_alarm: float
    pages: int
    streams: int
    sensors: list[str]
    """Those that led its pages or its drift, the most frequent first."""

    def rate(self, pages: float) -> str:
        if self.seconds is None:
            return f"{rounded(10_000 * pages / self.rows)} in 10,000 rows"
        period = "day" if pages * PERIODS["day"] >= self.seconds else "month"
        return f"{rounded(pages * PERIODS[period] / self.seconds)} a {period}"


def not_checked(cause: str) -> Findings:
    doubt = Doubt(
        Answer.UNCHECKED,
        f"There was no forward check, as {cause}.",
        "Train on more rows, or replay a later stretch of normal running before you page anyone.",
    )
    return Findings(doubts=[doubt], facts={"forward_check": None})


def check_forward(held_out: HeldOut, findings: Findings, data: Batch) -> Findings:
    """The findings of a fit to `data`, and what the check adds. A promise that it breaks is withdrawn."""
    model = held_out.model
    if (check := _replayed(model, held_out.data)) is None:
        return findings.joined(not_checked("the last third of the data could not be scored"))

    promised = max(of_chart.get("false_signal_rate", 0.0) for of_chart in _facts_by_mode(findings))
    wandering = wandering_sensors(findings)
    broken = check.signal_rate > SIGNAL_RATE_FACTOR * promised + CHANCE_SIGNALS / check.rows
    troubled = (check.share_in_alarm > MAX_SHARE_IN_ALARM and check.pages > 0) or _over_budget(check, model)
    notes = []
    if broken:
        findings = replace(findings, promises=())
        notes.append(
            f"No false-signal rate can be promised: {check.signal_rate:.0%} of the replayed rows signalled, "
            f"where alpha allows {promised:.2%}."
        )
    fact = asdict(check) | {"promise_holds": not (broken or wandering)}
    if check.seconds:
        fact["pages_per_month"] = check.pages * PERIODS["month"] / check.seconds
    moving = {*check.sensors, *_unsettled(data)} if wandering else set()
    unsettled = [name for name in wandering if name in moving]
    doubts = list(_doubts(check, troubled, broken or _restless(check, model), unsettled))
    return findings.joined(
        Findings(notes, facts={"forward_check": fact}, doubts=doubts, evidence=_evidence(check))
    )


def wandering_sensors(findings: Findings) -> list[str]:
    return list(
        dict.fromkeys(name for facts in _facts_by_mode(findings) for name in facts.get("wandering", ()))
    )


def _facts_by_mode(findings: Findings) -> list[Mapping[str, Any]]:
    return [findings.facts, *findings.facts.get("modes", {}).values()]


def _replayed(model: Model, data: Batch) -> ForwardCheck | None:
    engine = Engine("check", model)
    scored, signal, alarm = np.zeros((3, len(data)), bool)
    pages = []
    for start in range(0, len(data), length := chunk_rows(len(data.columns), BATCH_CELLS)):
        part = slice(start, start + length)
        result = engine.process(data.take(part))
        observations = result.observations
        scored[part] = observations.unscored == Unscored.NO
        signal[part], alarm[part] = observations.signal, observations.alarm
        pages += [event for event in result.events if event.is_page]
    if not scored.any():
        return None
    named = [*(event.contributors for event in pages), *engine.snapshot().drifted.values()]
    sensors = Counter(contributors[0].sensor for contributors in named if contributors)
    step, rows = usual_step(data.when, Segments(data.stream)), int(scored.sum())
    return ForwardCheck(
        rows=rows,
        seconds=step and step * rows,
        signal_rate=float(signal[scored].mean()),
        share_in_alarm=float(alarm[scored].mean()),
        pages=len(pages),
        streams=len(np.unique(data.stream[scored])),
        sensors=[name for name, _ in sensors.most_common()],
    )


def _unsettled(data: Batch) -> list[str]:
    """The sensors that vary mostly between tenths of the history, so that it shows few of their levels."""
    segments, values = Segments(data.stream), winsorised(data.values)
    tenth = 10 * data.stream + 10 * segments.depth // segments.counts[data.stream]
    within, total = (
        np.nansum(from_group_means(values, group) ** 2, axis=0) for group in (tenth, data.stream)
    )
    return [data.columns[column] for column in np.flatnonzero(within < MIN_SETTLED_SHARE * total)]


def _over_budget(check: ForwardCheck, model: Model) -> bool:
    """Beyond what chance allows a Poisson count."""
    if not (budget := model.options.model_dump().get("false_alarms")):
        return False
    allowed = check.rows * alarms_per_row(budget, check.seconds and check.seconds / check.rows)
    return bool(check.pages > allowed + 2 * np.sqrt(allowed) + 1)


def _restless(check: ForwardCheck, model: Model) -> bool:
    """Whether it pages more than most users would want. One who gave a budget has said what they want."""
    budget = model.options.model_dump().get("false_alarms")
    return not budget and check.pages > 1 + TOLERABLE_PAGES_PER_ROW * check.rows


def _evidence(check: ForwardCheck) -> list[str]:
    span = counted(check.rows, "row")
    if check.seconds:
        length, unit = duration_text(check.seconds).split()
        span += f", {length} {SUMMED_UNITS[unit] if check.streams > 1 else unit}"
    if check.pages:
        pages = f"paged {counted(check.pages, 'time')}, and was in alarm for {check.share_in_alarm:.1%} of it"
        expected = f"about {check.rate(check.pages)}"
    else:
        pages = "never paged"
        expected = f"fewer than {check.rate(ZERO_COUNT_BOUND)}; a longer history would say more"
    return [
        f"Fitted to the first two thirds of the data and run on the rest ({span}), it {pages}.",
        f"False pages to expect of a stream: {expected}.",
    ]


def _doubts(check: ForwardCheck, troubled: bool, changed: bool, wandering: list[str]) -> Iterator[Doubt]:
    if troubled or changed:
        led = f", led by {listing(check.sensors, 5)}" if check.sensors else ""
        often = check.signal_rate >= MAX_SHARE_IN_ALARM or not check.pages
        outcome = f"signalled on {check.signal_rate:.0%} of" if often else "paged on"
        yield Doubt(
            Answer.NOT_YET if troubled else Answer.WITH_CARE,
            f"The data changes over time: a chart of its first two thirds {outcome} the rest{led}.",
            "If the data holds faults or stops, leave them out with `--labels` or `--off-when`. If not, "
            "train on a longer history, name the modes with `--mode-column`, or `--ignore` those sensors.",
        )
    if wandering:
        yield Doubt(
            Answer.WITH_CARE,
            f"Sensors that wander: {listing(wandering, 5)}. Their slow movement will show as drift.",
            "Replay a later log with `spcmon replay`. A longer history would show more of what is normal.",
        )
