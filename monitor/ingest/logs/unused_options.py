"""Telling of the options that were given, and that no file of a log had a use for."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from ...core.names import fold
from ...core.text import listing, quoted
from ..messages.layouts.recognition import fits
from ..read_report import ReadReport
from ..request import ReadRequest
from ..tables.file import TableFile
from ..tables.plan import Plan
from ..tables.times.find_time import NO_TIME
from .message_file import MessageFile
from .tag_file import TagFile

File = TableFile | MessageFile | TagFile

_QUALITY = re.compile("quality|status")


def _has_marks(plan: Plan) -> bool:
    texts = (plan.columns.sample.cells.to_series(column) for column in plan.values)
    return any(cells.dtype == pl.String and cells.str.contains("[.,]").any() for cells in texts)


def unused_options(files: Sequence[File], report: ReadReport) -> Iterator[str]:
    """Ask once the log has been read, as any row may be the first to need an option."""
    request = files[0].request
    given = request.given.model_dump(exclude_defaults=True)
    by_reason: dict[str, list[str]] = {}
    for options, used, reason in _uses(files, request, report):
        for option in () if used else options.split():
            if given.pop(option, None) is not None:
                by_reason.setdefault(reason, []).append("--" + option.replace("_", "-"))
    for reason, flags in by_reason.items():
        yield f"{listing(flags)} {'has' if len(flags) == 1 else 'have'} no effect, as {reason}"
    names = (name for file in files if isinstance(file, TableFile) for name in file.plan.columns.names)
    known = set(map(fold, (*report.names, *names, *request.inputs.columns)))
    met = set(map(fold, (*report.names, *report.columns, *request.inputs.columns)))
    if unmet := [quoted(name) for name in set(request.inputs.renamed.values()) if fold(name) not in met]:
        yield f"--rename has no effect on {listing(sorted(unmet))}, as the log has no such sensor"
    unknown = [quoted(name) for name in request.options.ignore if fold(name) not in known]
    if unknown and report.complete and any(file.is_long or not isinstance(file, TableFile) for file in files):
        yield f"--ignore has no effect on {listing(unknown)}, as the log has no such tag or field"


def _uses(files: Sequence[File], request: ReadRequest, report: ReadReport) -> Iterator[tuple[str, bool, str]]:
    """Some options, whether this log can use them, and the reason if not. The first reason is told."""
    given, in_subgroups = request.given, request.inputs.in_subgroups
    kinds = {file.source.kind for file in files}
    tables = [file for file in files if isinstance(file, TableFile)]
    plans = [file.plan for file in tables]
    times = [plan.timestamps for plan in plans if plan.timestamps]
    lives = any(plan.lives.life for plan in plans)
    single = any(file.is_long or isinstance(file, TagFile) for file in files)
    delimited = any(file.table.separator for file in tables)
    of_units = "subgroup_column last_ok_column entry_column count_column life_between as_of censored_value"

    yield "sheet", "workbook" in kinds, "the log is no workbook"
    yield "encoding", "text" in kinds, "the log is not text"
    yield "separator", delimited, "the log is not delimited text"
    yield "header_line", delimited or "workbook" in kinds, "the log has no line of names"

    yield " ".join(given.inapplicable(request.inputs)), False, f"this chart reads {request.inputs.subject}"
    yield (
        "tag_column interval hold lateness",
        single or any(p.tag is not None for p in plans),
        "the log has whole rows",
    )
    yield "value_column", single or in_subgroups, "the log has whole rows"

    as_messages = "messages are read as the daemon reads them"
    yield f"time_zone date_order time_format decimal {of_units}", bool(tables), as_messages
    yield "columns ignore", bool(tables) or not in_subgroups, as_messages
    yield (
        "time_column",
        bool(tables) or given.time_column != NO_TIME or np.isnan(report.first_time),
        as_messages,
    )

    tagged = [file for file in files if isinstance(file, TagFile)]
    fields = set(map(fold, report.names))
    for option in ("stream_column", "time_column") * (not tables):
        name = fold(getattr(given, option) or NO_TIME)
        yield option, name in fields or name == NO_TIME, "the first messages have no such field"
    coded = any(file.message_layout.quality for file in tagged) or any(map(_QUALITY.search, fields))
    yield "good_quality", bool(tables) or coded, "the messages have no qualities"
    if given.layout and len(tagged) == len(files):
        fitting = any(fits(file.message_layout, file.lines.sample()) for file in tagged)
        yield "layout", fitting, "the first messages do not fit it"

    yield "decimal", delimited or any(map(_has_marks, plans)), "the log stores its numbers as numbers"
    yield "time_zone", any(t.naive for t in times), "the log has no time that lacks a zone"
    yield "date_order", lives or any(t.local for t in times), "the log has no date whose order is open"
    yield "time_format", lives or any(t.patterned for t in times), "no time in the log fits it"
    yield "row_order", given.row_order != "time" or not np.isnan(report.first_time), "the rows have no time"
    yield "as_of", lives, "the log gives no start and end of service"
    yield "censored_value", any(plan.censoring for plan in plans), "the log has no column of flags"
    yield "value_column", not given.life_between, "--life-between gives the lifetimes"
    yield (
        "columns",
        not (in_subgroups and (given.value_column or given.life_between)),
        "another option names the values",
    )
    wide = any(not file.is_long for file in tables)  # that tells of it, or takes them as positions
    yield "columns", in_subgroups or wide or request.inputs.discover, "the model names its sensors"
