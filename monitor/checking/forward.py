"""Whether a chart can be trusted: fit one like it to the first part of its data, and replay the rest.

Held-out folds have training rows on both sides, so they hide a drift. Going forward in time shows it.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace

import numpy as np

from spcmon._arrays import BoolArray

from ..charts.base import Unscored
from ..charts.findings import Answer, Doubt, Findings
from ..charts.leaving_out import rows_to_learn, without
from ..charts.model import Model, fit
from ..charts.segments import Segments
from ..charts.sensors.budget import PERIODS, alarms_per_row
from ..charts.sensors.lagged_rows import usual_step
from ..core.batch import Batch
from ..core.errors import InputError
from ..core.labels import Labels
from ..core.progress import Progress, silent
from ..core.text import counted, listing, rounded
from ..core.times import duration_text
from ..engine import Engine

TRAINING_SHARE = 2 / 3
MIN_ROWS = 150
LONG_STREAM_ROWS = 250
"""Streams that long are each cut in two. Of shorter ones, the last are replayed whole."""
SIGNAL_RATE_FACTOR, CHANCE_SIGNALS = 3, 30
"""The promise fails beyond this multiple of the promised signals plus this count, which one chance run of
correlated signals can reach."""
MAX_SHARE_IN_ALARM = 0.05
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
    sensors: list[str]
    """Those that led its pages or its drift, the most frequent first."""

    def rate(self, pages: float) -> str:
        if self.seconds is None:
            return f"{rounded(10_000 * pages / self.rows)} in 10,000 rows"
        period = "day" if pages * PERIODS["day"] >= self.seconds else "month"
        return f"{rounded(pages * PERIODS[period] / self.seconds)} a {period}"


def check_forward(
    model: Model, findings: Findings, data: Batch, labels: Labels | None = None, progress: Progress = silent
) -> Findings:
    """The findings of a fit to `data`, with a verdict. A promise that the check breaks is withdrawn."""
    try:
        check = _replayed(model, data, labels, progress)
    except InputError as error:
        doubt = Doubt(
            Answer.UNCHECKED,
            f"There was no forward check, as {error}.",
            "Train on more rows, or replay a later stretch of normal running before you page anyone.",
        )
        return replace(
            findings, doubts=[*findings.doubts, doubt], facts={**findings.facts, "forward_check": None}
        )

    facts = [findings.facts, *findings.facts.get("modes", {}).values()]
    promised = max(of_chart.get("false_signal_rate", 0.0) for of_chart in facts)
    wandering = list(dict.fromkeys(name for of_chart in facts for name in of_chart.get("wandering", ())))
    broken = check.signal_rate > SIGNAL_RATE_FACTOR * promised + CHANCE_SIGNALS / check.rows
    troubled = (check.share_in_alarm > MAX_SHARE_IN_ALARM and check.pages > 0) or _over_budget(check, model)
    notes, warnings = list(findings.notes), list(findings.warnings)
    if broken:
        notes.append(
            f"No false-signal rate can be promised: {check.signal_rate:.0%} of the replayed rows signalled, "
            f"where alpha allows {promised:.2%}."
        )
    if troubled or broken:
        led = f", led by {listing(check.sensors, 5)}" if check.sensors else ""
        warnings.append(
            f"the training data changes over time: a chart fitted to its first two thirds signalled on "
            f"{check.signal_rate:.0%} of the rest, and was in alarm for {check.share_in_alarm:.0%}{led}"
        )
    fact = asdict(check) | {"promise_holds": not (broken or wandering)}
    if check.seconds:
        fact["pages_per_month"] = check.pages * PERIODS["month"] / check.seconds
    return replace(
        findings,
        doubts=[*findings.doubts, *_doubts(check, troubled, broken, wandering)],
        evidence=[*findings.evidence, *_evidence(check)],
        notes=notes,
        promises=() if broken else findings.promises,
        warnings=warnings,
        facts={**findings.facts, "forward_check": fact},
    )


def _replayed(model: Model, data: Batch, labels: Labels | None, progress: Progress) -> ForwardCheck:
    data = data.take(~data.is_command).by_stream()[0]
    options = model.options.model_copy(update={"refit_every": None, "window": None})
    if len(usable := rows_to_learn(data, options, labels)[0]) < MIN_ROWS:
        raise InputError(f"it needs {MIN_ROWS} rows")
    late = _last_part(usable)
    try:
        earlier, _ = fit(
            model.kind,
            usable.take(~late),
            options,
            progress=lambda _, *done: progress("checking forward", *done),
        )
    except InputError as error:
        raise InputError(f"the first two thirds of the data gave no chart ({error})") from error
    engine = Engine("check", earlier)
    result = engine.process(without(usable, ~late))
    observations, pages = result.observations, [event for event in result.events if event.type != "cleared"]
    if not (scored := observations.unscored == Unscored.NO).any():
        raise InputError("the last third of the data could not be scored")
    named = [*(event.contributors for event in pages), *engine.snapshot().drifted.values()]
    sensors = Counter(contributors[0].sensor for contributors in named if contributors)
    step, rows = usual_step(data.when, Segments(data.stream)), int(scored.sum())
    return ForwardCheck(
        rows=rows,
        seconds=step and step * rows,
        signal_rate=float(observations.signal[scored].mean()),
        share_in_alarm=float(observations.alarm[scored].mean()),
        pages=len(pages),
        sensors=[name for name, _ in sensors.most_common()],
    )


def _last_part(data: Batch) -> BoolArray:
    segments = Segments(data.stream)
    if np.median(segments.counts) >= LONG_STREAM_ROWS:
        return np.asarray(segments.depth >= TRAINING_SHARE * segments.counts[data.stream])
    return np.arange(len(data)) >= TRAINING_SHARE * len(data)


def _over_budget(check: ForwardCheck, model: Model) -> bool:
    """Beyond what chance allows a Poisson count."""
    if not (budget := model.options.model_dump().get("false_alarms")):
        return False
    allowed = check.rows * alarms_per_row(budget, check.seconds and check.seconds / check.rows)
    return bool(check.pages > allowed + 2 * np.sqrt(allowed) + 1)


def _evidence(check: ForwardCheck) -> list[str]:
    span = counted(check.rows, "row") + (f", {duration_text(check.seconds)}" if check.seconds else "")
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


def _doubts(check: ForwardCheck, troubled: bool, broken: bool, wandering: list[str]) -> Iterator[Doubt]:
    if troubled or broken or check.pages > 1:
        led = f" Sensors that will cause trouble: {listing(check.sensors, 5)}." if check.sensors else ""
        yield Doubt(
            Answer.NOT_YET if troubled else Answer.WITH_CARE,
            f"The last third of the data is unlike the rest.{led}",
            "If the data holds faults or stops, leave them out with `--labels` or `--off-when`. If not, "
            "train on a longer history, name the modes with `--mode-column`, or `--ignore` those sensors.",
        )
    if wandering:
        yield Doubt(
            Answer.WITH_CARE,
            f"Sensors that wander: {listing(wandering, 5)}. Their slow movement will show as drift.",
            "Replay a later log with `spcmon replay`. A longer history would show more of what is normal.",
        )
