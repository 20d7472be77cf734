"""What a fit says of the periods and the error codes that it found."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from ...core.batch import Batch
from ...core.text import counted, listing
from ..findings import Answer, Doubt, Findings, Table
from ..options import FitOptions, SensorOptions
from ..segments import Segments
from .codes import ErrorCode
from .periods import FROZEN, STOP, UPSET, Span, covered

MAX_LISTED_STOPS = 6
"""More would crowd the upsets out of the terminal's table."""
MUCH_LEFT_OUT = 0.2
"""A history that loses this share of its rows to upsets may be of a plant with no single normal."""
NOUNS = {FROZEN: "frozen period"}
EDIT = "save the periods with `--write-labels FILE`, edit them, and fit again with `--labels FILE`"


def describe(
    data: Batch, spans: Sequence[Span], codes: Sequence[ErrorCode], given: FitOptions, options: FitOptions
) -> Findings:
    """`options` are those `given`, with any off condition that was found."""
    if not isinstance(options, SensorOptions):
        return Findings()
    assert isinstance(given, SensorOptions)
    left_out, kept = ([span for span in spans if span.kept == flag] for flag in (False, True))
    condition = options.off_when if options.off_when != given.off_when else None
    facts: dict[str, Any] = {
        "periods": [span.facts(data) for span in left_out],
        "doubtful": [span.facts(data) for span in kept],
        "error_codes": [asdict(code) for code in codes],
        "off_when": condition,
    }
    notes = list(_notes(data, left_out, condition, given, options))
    tables = list(period_tables(facts["periods"], facts["doubtful"], by_stream=len(data.keys) > 1))
    doubts = list(_doubts(data, left_out, kept))
    return Findings(notes, list(_code_warnings(codes)), tables, facts={"left_out": facts}, doubts=doubts)


def _notes(
    data: Batch, left_out: Sequence[Span], condition: str | None, given: SensorOptions, options: SensorOptions
) -> Iterator[str]:
    reasons = Counter(span.reason for span in left_out)
    if left_out:
        found = listing(
            (counted(number, NOUNS.get(reason, reason)) for reason, number in reasons.items()), last="and"
        )
        rows = covered(data, left_out)
        yield (
            f"Found {found}, and left out {counted(int(rows.sum()), 'row')} ({rows.mean():.1%}). "
            "If any of that was normal running, correct the list of --write-labels and give it to --labels."
        )
    if condition:
        yield (
            f"The stops recur, so the machine counts as off, and is not scored, while {condition}. "
            "A trip looks the same, and will not page. For every stop to page, give --off-when never."
        )
    elif reasons[STOP] and given.off_when is None:
        yield "There is no off condition, so a later stop will page. If it should not, give --off-when."
    if options.off_settle != given.off_settle:
        yield (
            f"After a restart the machine settles for up to {options.off_settle} rows, which are not scored "
            "either. --off-settle sets another number."
        )


def _code_warnings(codes: Sequence[ErrorCode]) -> Iterator[str]:
    alike: dict[tuple[float, bool], list[ErrorCode]] = {}
    for code in codes:
        alike.setdefault((code.value, code.missing_later), []).append(code)
    for (value, missing_later), group in alike.items():
        readings = counted(sum(code.readings for code in group), "reading")
        later = (
            f"It is missing in later rows too, as with --missing {value:.10g}, and a sensor that keeps "
            "to it is reported as dead"
            if missing_later
            else f"It came seldom, so it will page if it comes again, unless you give --missing {value:.10g}"
        )
        yield (
            f"{value:.10g} looks like a code for a missing value, and was taken as one in {readings} of "
            f"{listing(code.sensor for code in group)}. {later}"
        )


def period_tables(
    left_out: list[dict[str, Any]], kept: list[dict[str, Any]], *, by_stream: bool
) -> Iterator[Table]:
    """From the facts of the periods."""
    stops = [period for period in left_out if period["reason"] == STOP]
    if len(stops) > MAX_LISTED_STOPS:
        yield _table("Stops left out", stops, by_stream, in_terminal=False)
        left_out = [period for period in left_out if period["reason"] != STOP]
    if left_out:
        yield _table("Periods left out", left_out, by_stream, in_terminal=True)
    if kept:
        yield _table("Unusual periods that were kept", kept, by_stream, in_terminal=True)


def _table(title: str, periods: list[dict[str, Any]], by_stream: bool, *, in_terminal: bool) -> Table:
    keys = ["stream"] * by_stream + ["start", "end"] * any(period["start"] for period in periods)
    keys += ["first_row", "last_row", "reason"]
    rows = [(*(period[key] for key in keys), listing(period["sensors"], 4)) for period in periods]
    return Table(title, [*(key.replace("_", " ") for key in keys), "sensors"], rows, in_terminal=in_terminal)


def _doubts(data: Batch, left_out: Sequence[Span], kept: Sequence[Span]) -> Iterator[Doubt]:
    if kept:
        yield Doubt(
            Answer.WITH_CARE,
            f"The fit cannot tell whether an unusual state of {_leading(kept)} is normal "
            f"({counted(len(kept), 'period')}, {covered(data, kept).mean():.1%} of the rows). "
            "It recurs or lasts, so it was learnt, and may hide a like fault.",
            f"If it is an operating state, name it with `--mode-column` or `--off-when`. If not, {EDIT}.",
        )
    upsets = [span for span in left_out if span.reason == UPSET]
    if alike := [span for span in upsets if span.visits > 1]:
        yield Doubt(
            Answer.WITH_CARE,
            f"The fit cannot tell whether the upsets of {_leading(alike)} are faults or a rare normal "
            "state, as their like came more than once. They were left out, so the next will page.",
            f"If they were normal, {EDIT}.",
        )
    ends = Segments(data.stream).last + 1
    if ongoing := [span for span in upsets if span.stop == ends[data.stream[span.start]]]:
        yield Doubt(
            Answer.WITH_CARE,
            f"The fit cannot tell whether the upset of {_leading(ongoing)} that ends the data is a fault or "
            "the new normal. It was left out, so it will page if it goes on.",
            "If it is the new normal, fit again with `--since` once it has run for long enough.",
        )
    if (share := covered(data, upsets).mean()) > MUCH_LEFT_OUT:
        yield Doubt(
            Answer.WITH_CARE,
            f"{share:.0%} of the rows were taken for upsets. If some were normal, their like will page.",
            f"Look through them. If any was normal, {EDIT}.",
        )


def _leading(spans: Sequence[Span]) -> str:
    """The sensors that lead most of the periods."""
    return listing((name for name, _ in Counter(span.sensors[0] for span in spans).most_common()), 4)
