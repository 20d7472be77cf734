"""`spcmon fit KIND --each-stream`: a folder of models, and a table of their verdicts."""

from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...charts.findings import Answer, Table
from ...charts.history.findings import period_tables
from ...charts.history.labelled import joined_labels
from ...charts.streams.unlike import UnlikeStream, unlike_table
from ...checking.each_stream import StreamFit, StreamFitter, fit_each_stream
from ...core.batch import DEFAULT_STREAM, Batch
from ...core.cores import usable_cores
from ...core.errors import InputError
from ...core.progress import Progress
from ...core.text import counted, listing, quoted, shortened
from ...engine.model_folder import ModelFolder, model_file_name
from ...ingest import Log, write_labels
from ...service.workers.pool import FitPool
from .. import terminal

NO_MODEL = "no model"
MOST_ROWS = 40


def fit_fleet(
    fitter: StreamFitter,
    data: Batch,
    log: Log,
    source: str,
    *,
    output: Path,
    reports: Path | None,
    labels: Path | None,
    as_json: bool,
) -> None:
    with terminal.progress_bar() as progress:
        fits, unlike = _fit_into_folder(fitter, data, log, ModelFolder(output), progress)
        if labels:
            write_labels(labels, joined_labels(data, [done.findings.labels for done in fits]))
        if reports:
            _write_reports(fits, data, log, source, reports, progress)
    _print_fits(fits, unlike, log, output, as_json)


def _fit_into_folder(
    fitter: StreamFitter, data: Batch, log: Log, folder: ModelFolder, progress: Progress
) -> tuple[list[StreamFit], list[UnlikeStream]]:
    """Write the models. The files of other streams stay, as does that of a stream that gives no model."""
    streams = data.by_stream()[0].keys
    if list(streams) == [DEFAULT_STREAM]:
        advice = "--each-stream needs the streams' names: give --stream-column, or --key for a log of one"
        raise InputError("\n".join([advice, *log.describe(), *log.warnings]))
    folder.check_kind(fitter.kind, replaced=streams)
    helpers = min(usable_cores(), len(streams)) - 1
    with FitPool(helpers) if helpers else nullcontext() as pool:
        fits, unlike = fit_each_stream(fitter, data, pool, progress)
    fits = [_saved(done, folder) for done in fits]
    if not any(done.content for done in fits):
        first = f"no stream gave a model. Of {quoted(fits[0].stream)}: {fits[0].error}"
        raise InputError("\n".join([first, *log.describe(), *log.warnings]))
    return fits, unlike


def _saved(done: StreamFit, folder: ModelFolder) -> StreamFit:
    error = done.error
    try:
        if done.content:
            folder.save(done.stream, done.content)
            return done
    except InputError as refusal:
        error = str(refusal)
    return replace(done, content=None, error=error + ". Its earlier file stays" * (done.stream in folder))


def _write_reports(
    fits: list[StreamFit], data: Batch, log: Log, source: str, folder: Path, progress: Progress
) -> None:
    from ...report import write_fit_report

    folder.mkdir(exist_ok=True)
    for place, done in enumerate(fits):
        progress("writing the reports", place, len(fits))
        if model := done.model:
            path = (folder / model_file_name(done.stream)).with_suffix(".html")
            reading = [*log.describe(), *log.warnings]
            rows = data.take(data.stream == data.keys.index(done.stream))
            write_fit_report(
                path, model, done.findings, source=f"{source}: {done.stream}", data=rows, reading=reading
            )


def _print_fits(
    fits: list[StreamFit], unlike: list[UnlikeStream], log: Log, output: Path, as_json: bool
) -> None:
    written = f"{counted(sum(bool(done.content) for done in fits), 'model')} to {output}"
    warnings = [*log.warnings, *_warnings(fits)]
    if as_json:
        for line in log.describe():
            terminal.note(line)
        streams = {done.stream: _facts(done, output) for done in fits}
        found = [stream.to_dict() for stream in unlike]
        terminal.print_json(
            {"streams": streams, "unlike_streams": found, "warnings": warnings, "input": log.facts()}
        )
    else:
        worst_first = sorted(fits, key=_rank, reverse=True)
        answers = Counter(_answer(done) for done in reversed(worst_first))
        each = ", ".join(f"{count:,} {answer}" for answer, count in answers.items())
        terminal.say(f"Can these charts be trusted? Of {counted(len(fits), 'stream')}: {each}.\n")
        for line in log.describe():
            terminal.say(line)
        rows = [(shortened(done.stream), done.rows, _answer(done), _reason(done)) for done in worst_first]
        terminal.print_table(Table("Verdicts", ("stream", "rows", "verdict", "why"), rows), len(rows))
        if unlike:
            terminal.print_table(unlike_table(unlike), 100)
        for table in _left_out(fits):
            terminal.print_table(table, MOST_ROWS)
        terminal.say(f"\nWrote {written}")
        for line in _next_steps(worst_first):
            terminal.say(line)
    for warning in warnings:
        terminal.warn(warning)


def _left_out(fits: list[StreamFit]) -> Iterator[Table]:
    """What the fits found in their histories, and the off conditions that they made of it."""
    found = {done.stream: done.findings.facts.get("left_out", {}) for done in fits if done.content}
    left_out, kept = (
        [it for facts in found.values() for it in facts.get(key, ())] for key in ("periods", "doubtful")
    )
    yield from (table for table in period_tables(left_out, kept, by_stream=True) if table.in_terminal)
    if rows := [
        (shortened(name), facts["off_when"]) for name, facts in found.items() if facts.get("off_when")
    ]:
        note = "A trip looks the same, and will not page. For every stop to page, give --off-when never."
        yield Table(
            "Streams whose stops recur", ("stream", "counts as off, and is not scored, while"), rows, note
        )


def _answer(done: StreamFit) -> str:
    verdict = done.findings.verdict
    return NO_MODEL if not done.content else verdict.answer if verdict else Answer.UNCHECKED


def _rank(done: StreamFit) -> int:
    return Answer(_answer(done)).rank if done.content else len(Answer)


def _reason(done: StreamFit) -> str:
    verdict = done.findings.verdict
    return done.error or next(iter(verdict.reasons if verdict else ()), "")


def _next_steps(fits: list[StreamFit]) -> list[str]:
    streams: dict[str, list[str]] = {}
    for done in fits:
        if done.content and done.findings.verdict:
            streams.setdefault(done.findings.verdict.next_step, []).append(done.stream)
    return [f"Next, for {listing(names, 5)}: {step}" for step, names in streams.items()]


def _warnings(fits: list[StreamFit]) -> list[str]:
    """Each text once, with the streams that it is about."""
    streams: dict[str, list[str]] = {}
    for done in fits:
        for text in done.findings.warnings if done.content else [f"no model was written: {done.error}"]:
            streams.setdefault(text, []).append(done.stream)
    return [f"{listing(names, 5)}: {text}" for text, names in streams.items()]


def _facts(done: StreamFit, folder: Path) -> dict[str, Any]:
    if not done.content:
        return {"file": None, "rows": done.rows, "verdict": None, "error": done.error}
    findings = done.findings
    return {
        "file": str(folder / model_file_name(done.stream)),
        "rows": done.rows,
        "verdict": findings.verdict and findings.verdict.to_dict(),
        "warnings": list(findings.warnings),
        **{name: fact for name, fact in findings.facts.items() if name != "unlike_streams"},
    }
