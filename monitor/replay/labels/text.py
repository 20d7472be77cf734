"""A replay's score against labels, in words."""

import math
from collections.abc import Iterator

from ...charts.findings import Table
from ...core.text import counted, rounded, shortened
from ...core.times import duration_text, iso_time
from .score import LabelScore, PeriodScore


def sentences(score: LabelScore) -> Iterator[str]:
    if faults := score.faults:
        delay = f" The median delay was {median_delay(score)}." if score.paged else ""
        yield f"Labelled faults paged: {len(score.paged):,} of {len(faults):,}.{delay}"
    if score.normal:
        yield f"False pages: {score.false_pages:,}, which is {false_page_rate(score)}."
    shares = {"normal time": score.normal_share_in_alarm, "fault time": score.fault_share_in_alarm}
    if known := [f"{share:.1%} of {name}" for name, share in shares.items() if not math.isnan(share)]:
        yield f"In alarm: {', and '.join(known)}."


def median_delay(score: LabelScore) -> str:
    return _delay(score.median_delay, score.median_delay_seconds)


def false_page_rate(score: LabelScore) -> str:
    if math.isnan(score.normal_seconds):
        return f"{rounded(score.false_pages_per_10000)} per 10,000 normal observations"
    running = duration_text(score.normal_seconds)
    return f"{rounded(score.false_pages_per_week)} per week over {running} of normal running"


def outcome(fault: PeriodScore) -> str:
    if fault.delay is not None:
        return f"after {_delay(fault.delay, fault.delay_seconds)}" if fault.delay else "at once"
    return "no, already in alarm" if fault.in_alarm else "no"


def fault_table(score: LabelScore) -> Table:
    """The first column names the stream."""
    rows = [
        (
            fault.period.stream or "any",
            shortened(fault.period.label),
            iso_time(fault.times[0]) or f"row {fault.rows and fault.rows[0]}",
            fault.observations,
            outcome(fault),
            f"{fault.in_alarm / fault.observations:.0%}",
        )
        for fault in sorted(score.faults, key=lambda fault: bool(fault.pages))
    ]
    title = "Labelled faults" + ", the missed ones first" * (0 < len(score.paged) < len(rows))
    return Table(title, ("stream", "label", "began", "length", "paged", "in alarm"), rows)


def _delay(observations: float, seconds: float) -> str:
    return counted(round(observations), "observation") if math.isnan(seconds) else duration_text(seconds)
