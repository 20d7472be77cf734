"""From a history as it was logged to the rows that a chart learns from."""

from dataclasses import dataclass, replace

import numpy as np

from spcmon._arrays import BoolArray, IntArray

from ...core.batch import Batch, without_absurd
from ...core.errors import InputError
from ...core.labels import Labels
from ...core.progress import Progress
from ..findings import Findings
from ..leaving_out import columns_to_learn, without
from ..options import FitOptions, off_rule
from ..sensors.options import CalibratedOptions
from .codes import ErrorCode, by_sensor, find_codes, without_codes
from .findings import describe
from .frozen import find_frozen
from .labelled import Labelled
from .periods import TRANSIENT, Span, as_labels, covered, unbroken
from .settling import settling_rows
from .stops import Stops, find_stops
from .upsets import search


@dataclass(frozen=True, eq=False)
class Cleaned:
    data: Batch
    options: FitOptions
    """With the off condition, if one was found."""
    error_codes: dict[str, list[float]]
    """By sensor, the numbers that are missing values in later rows too."""
    findings: Findings


def clean(
    data: Batch, options: FitOptions, labels: Labels | None, progress: Progress, *, find: bool
) -> Cleaned:
    """Leave out of grouped data what the options and the labels name, and with `find` what else is amiss."""
    labelled, given = Labelled.of(data, labels), options
    codes: list[ErrorCode] = []
    spans: list[Span] = []
    if find and isinstance(options, CalibratedOptions) and options.screen and data.columns:
        running = data.take(~rule.in_training(data)[0]) if (rule := off_rule(options)) else data
        codes = find_codes(_readings(running, options))
        data = without_codes(data, by_sensor(codes))
        spans, options = _found(data, options, labelled, progress)
    stopped, notes = np.zeros(len(data), bool), []
    if (rule := off_rule(options)) and data.columns:
        stopped, note = rule.in_training(data)
        notes.append(note)
    unwanted = stopped | labelled.unwanted | covered(data, [span for span in spans if not span.kept])
    if unwanted.all():
        raise InputError("the labelled periods leave no row to learn from")
    findings = describe(data, spans, codes, given, options)
    findings = replace(
        findings,
        notes=[*notes, *labelled.findings.notes, *findings.notes],
        warnings=[*labelled.findings.warnings, *findings.warnings],
        labels=as_labels(data, [*labelled.spans, *spans]),
    )
    lasting = by_sensor([code for code in codes if code.missing_later])
    return Cleaned(without(data, unwanted), options, lasting, findings)


def _readings(data: Batch, options: FitOptions) -> Batch:
    """The columns that the chart learns, without the numbers that are too large to be readings."""
    data = columns_to_learn(data, options)
    return replace(data, values=without_absurd(data.values))


def _found(
    data: Batch, options: CalibratedOptions, labelled: Labelled, progress: Progress
) -> tuple[list[Span], CalibratedOptions]:
    """The unusual periods, and the options with what those say of when the machine is off."""
    readings, rule = _readings(data, options), off_rule(options)
    stops = Stops() if rule else find_stops(readings, labelled)
    if stops.condition and options.off_when is None:
        options = options.model_copy(update={"off_when": stops.condition})
        rule = off_rule(options)
    stopped = covered(data, stops.spans) | (rule.in_training(data)[0] if rule else False)
    restarts = _restarts(data, stopped)
    open_rows = ~(stopped | labelled.unwanted | labelled.vouched)
    spans = search(readings, open_rows, restarts, options.unmonitored, progress)
    frozen = find_frozen(readings, open_rows)
    if frozen:  # a sensor that froze is no upset, but an upset in which one froze stays whole
        in_frozen = covered(data, frozen)
        spans = [span for span in spans if in_frozen[span.rows].mean() <= 0.5]
        frozen = find_frozen(readings, open_rows & ~covered(data, spans))
    if rule and "off_settle" not in options.model_fields_set:
        transients = [*(span for span in spans if span.reason == TRANSIENT), *labelled.called(TRANSIENT)]
        upsets = covered(data, [*frozen, *(span for span in spans if not span.kept)]) | labelled.unwanted
        running = ~stopped & (~upsets | covered(data, transients))
        if rows := settling_rows(readings, running, restarts, transients):
            options = options.model_copy(update={"off_settle": str(rows)})
            settling = replace(rule, settle_rows=rows).in_training(data)[0]
            spans = [span for span in spans if not (span.kept and settling[span.rows].mean() > 0.5)]
    return sorted([*stops.spans, *frozen, *spans], key=lambda span: span.start), options


def _restarts(data: Batch, stopped: BoolArray) -> IntArray:
    """The rows that follow a stop of their stream."""
    after = np.array([stop for _, stop in unbroken(data, np.flatnonzero(stopped)) if stop < len(data)], int)
    return np.asarray(after[data.stream[after] == data.stream[after - 1]])
