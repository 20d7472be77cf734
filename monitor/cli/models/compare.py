"""`spcmon compare`: two models on one log, and the pages that differ."""

import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from ...charts.findings import Table
from ...core.progress import Progress
from ...core.text import counted, shortened
from ...engine import Engine, Event, Models, open_models
from ...ingest import ReadOptions
from ...replay import Summary, formatting, replay
from ...replay.comparison import PagePair, pair_pages
from ...replay.labels import text as label_text
from .. import terminal
from ..flags.from_models import with_flags
from ..flags.streams import LogKeyFlag
from ..replay import with_off_columns

MOST_ROWS = 50


@with_flags(reading=ReadOptions)
def command(
    reading: ReadOptions,
    a: Annotated[Path, typer.Argument(metavar="A", help="A model file, or a folder of STREAM.json files.")],
    b: Annotated[Path, typer.Argument(metavar="B", help="Another.")],
    logs: Annotated[
        list[Path], typer.Argument(metavar="LOG...", help="Logs, in order; - is standard input.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    key: LogKeyFlag = None,
    labels: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Known faults, against which to judge the alarms.")
    ] = None,
) -> None:
    """Replay two models on one log, and show the pages that differ."""
    paths = {"A": a, "B": b}
    models = {side: open_models(path) for side, path in paths.items()}
    with tempfile.TemporaryDirectory(prefix="spcmon-") as folder, terminal.progress_bar() as progress:
        logs = [_readable_twice(log, Path(folder, str(place))) for place, log in enumerate(logs)]
        runs = {side: _replayed(side, models[side], logs, reading, key, labels, progress) for side in paths}
    summaries = {side: summary for side, (summary, _) in runs.items()}
    pairs = pair_pages(*(events for _, events in runs.values()))
    pairs = [pair for pair in pairs if all(each.of(pair.first.stream) for each in models.values())]
    for line in summaries["A"].log.describe():
        (terminal.note if as_json else terminal.say)(line)
    if as_json:
        sides = {side.lower(): {"model": str(paths[side]), **summaries[side].to_dict()} for side in paths}
        differing = [pair.to_dict() for pair in pairs if pair.outcome != "same"]
        terminal.print_json({**sides, "same_pages": len(pairs) - len(differing), "differences": differing})
    else:
        _print(paths, summaries, pairs)
    warnings = {side: [*summary.warnings, *summary.notices] for side, summary in summaries.items()}
    for warning in dict.fromkeys(warning for each in warnings.values() for warning in each):
        whose = " and ".join(side for side, each in warnings.items() if warning in each)
        terminal.warn(f"{whose}: {warning}")


def _readable_twice(log: Path, copy: Path) -> Path:
    if str(log) != "-" and not log.is_fifo():
        return log
    with copy.open("wb") as file, sys.stdin.buffer if str(log) == "-" else log.open("rb") as source:
        shutil.copyfileobj(source, file)
    return copy


def _replayed(
    side: str,
    models: Models,
    logs: list[Path],
    reading: ReadOptions,
    stream: str | None,
    labels: Path | None,
    progress: Progress,
) -> tuple[Summary, list[Event]]:
    models, reading = with_off_columns(models, reading)
    events: list[Event] = []
    summary = replay(
        Engine(side, models),
        logs,
        reading,
        stream=stream,
        labels=labels,
        on_result=lambda result: events.extend(result.events),
        progress=lambda _, done, total: progress(f"replaying {side}", done, total),
    )
    return summary, events


def _print(paths: dict[str, Path], summaries: dict[str, Summary], pairs: list[PagePair]) -> None:
    totals = [
        (
            side,
            str(paths[side]),
            summary.outcomes["scored"],
            summary.signals,
            summary.alarm_count + summary.escalation_count,
            int(summary.snapshot.alarm.sum()),
        )
        for side, summary in summaries.items()
    ]
    header = ("", "file", "scored", "signals", "pages", "in alarm at the end")
    terminal.print_table(Table("Models", header, totals))
    for side, summary in summaries.items():
        for line in label_text.sentences(summary.labels) if summary.labels else ():
            terminal.say(f"{side}: {line}")
    differing = [pair for pair in pairs if pair.outcome != "same"]
    if not differing:
        alike = f"No page differs: both give the same {counted(len(pairs), 'page')}."
        terminal.say("\n" + (alike if pairs else "Neither model pages."))
        return
    counts = Counter(pair.outcome for pair in pairs)
    terminal.say(
        f"\nPages: {', '.join(f'{count:,} {outcome}' for outcome, count in sorted(counts.items()))}."
    )
    rows = [(shortened(pair.first.stream), pair.outcome, _cell(pair.a), _cell(pair.b)) for pair in differing]
    note = "--json lists them all." * (len(rows) > MOST_ROWS)
    terminal.print_table(Table("Pages that differ", ("stream", "who", "A", "B"), rows, note), MOST_ROWS)


def _cell(page: Event | None) -> str | None:
    return formatting.page_in_brief(page) if page else None
