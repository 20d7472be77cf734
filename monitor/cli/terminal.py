"""Results on standard output; progress and warnings on standard error."""

import contextlib
import json
import re
import sys
from collections.abc import Iterator
from typing import Any

from ..charts.findings import Answer, Table, Verdict
from ..core.progress import Progress, silent
from ..core.text import code_spans, digits_apart

TABLE_ROWS = 12
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def plain(text: str) -> str:
    """Keep a name from a user's file from steering the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def say(text: str = "") -> None:
    print(plain(text), flush=True)


def note(text: str) -> None:
    print(plain(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    note(f"warning: {text}")


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_verdict(verdict: Verdict) -> None:
    """On a terminal, with the answer in its colour, and with commands in bold in place of their backticks."""
    if not sys.stdout.isatty():
        say(str(verdict))
        return
    from rich.console import Console
    from rich.text import Text

    colour = {Answer.YES: "green", Answer.NOT_YET: "red"}.get(verdict.answer, "yellow")
    console = Console()
    for line in plain(str(verdict)).splitlines():
        text = Text.assemble(*((part, "bold" if is_code else "") for part, is_code in code_spans(line)))
        if line == verdict.headline:
            text.stylize(f"bold {colour}", len(verdict.question))
        console.print(text)


def print_table(table: Table, most: int = TABLE_ROWS) -> None:
    """Print the first `most` rows in aligned columns, with numbers to the right."""
    rows = table.rows[:most]
    cells = [list(table.header), *([_cell(value, digits_apart(row)) for value in row] for row in rows)]
    columns = range(len(table.header))
    widths = [max(len(line[i]) for line in cells) for i in columns]
    numeric = [any(isinstance(row[i], int | float) for row in rows) for i in columns]
    say(f"\n{table.title}")
    for line in cells:
        padded = (line[i].rjust(widths[i]) if numeric[i] else line[i].ljust(widths[i]) for i in columns)
        say(("  " + "  ".join(padded)).rstrip())
    if len(table.rows) > most:
        say(f"  and {len(table.rows) - most:,} more")
    if table.note:
        say(f"  {table.note}")


def _cell(value: str | float | None, digits: int) -> str:
    if value is None or value != value:
        return "-"
    return f"{value:.{digits}g}" if isinstance(value, float) else " ".join(plain(str(value)).splitlines())


@contextlib.contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar that shows the step under way, on a terminal only."""
    if not sys.stderr.isatty():
        yield silent
        return
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    with bar:
        task = bar.add_task("starting", total=None)
        yield lambda step, done, total: bar.update(task, description=plain(step), completed=done, total=total)
