"""What a file of JSON Lines is: ordinary messages, messages in some layout, or flat records of a table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core import names
from ...core.batch import DEFAULT_STREAM
from ...core.errors import InputError
from ...core.names import Lookup, fold, word
from ..files.encoding import Text
from ..files.json_lines import Document, RecordTable, names_in
from ..files.table import SAMPLE_ROWS
from ..messages.cells import epoch_seconds
from ..messages.layouts import Layout, parse_layout
from ..messages.layouts.paths import alternatives, escaped
from ..messages.layouts.recognition import fits, nested_sensors, recognise
from ..messages.reasons import Refusal
from ..request import ReadRequest
from ..tables.file import TableFile
from ..tables.times.find_time import NO_TIME
from .message_file import MessageFile
from .message_lines import MessageLines
from .tag_file import TagFile


def open_json_lines(
    text: Text, documents: list[Document], request: ReadRequest
) -> MessageFile | TagFile | TableFile:
    """Flat records are messages too, unless they hold something that only a table can."""
    request = request.among(lambda: names_in(documents))
    lines = MessageLines(text, documents, request)
    layout = find_layout(lines, request)
    if layout and layout.whole_rows:
        return MessageFile(lines, request, layout=layout)
    if layout:
        return _long_table(lines, layout, request) or TagFile(lines, layout, request)
    nested = nested_sensors(lines.documents, () if request.inputs.discover else request.inputs.columns)
    message_form = _has_message_form(lines.documents, request)
    if nested and request.inputs.of_sensors and not message_form:
        raise InputError(
            f"{text.source.name}: the numbers are inside the field {nested}. If it holds a row, give "
            f"--layout list={nested}. `spcmon peek` shows the paths that a layout can name"
        )
    if message_form or lines.is_dump:
        return MessageFile(lines, request)
    flat = _table(lines, request)
    if request.aligning and request.inputs.of_sensors and not flat.is_long:
        return TagFile(lines, _as_asked(parse_layout("rows"), request), request)
    return flat if _needs_table(flat) else MessageFile(lines, request, flat)


def find_layout(lines: MessageLines, request: ReadRequest) -> Layout | None:
    """The option's, or else the model's if it fits, or else the one that is recognised."""
    options, remembered, sample = request.options, request.remembered.options.layout, lines.sample()
    layout: Layout | None
    if options.layout:
        layout = parse_layout(options.layout)
    elif not (remembered and fits(layout := parse_layout(remembered), sample)):
        layout = recognise(sample, (*request.inputs.columns, *options.columns))
    if not request.inputs.of_sensors:
        if layout and not layout.whole_rows and options.layout:
            raise InputError(
                f"--layout {layout.spec} gives single tags, and this chart reads {request.inputs.subject}"
            )
        return layout if layout and layout.whole_rows else None
    nested = lines.is_dump or _has_message_form(lines.documents, request)
    if layout is None and nested and options.tag_column:
        layout = parse_layout("rows" if _has_message_form(lines.documents, request) else "list=.")
    if layout is None and nested and request.aligning:
        layout = parse_layout("rows")
    if layout is None:
        return None
    layout = _as_asked(layout, request)
    return layout.joining() if request.aligning else layout


def _as_asked(layout: Layout, request: ReadRequest) -> Layout:
    """The options that name a table's columns name a layout's fields."""
    options = request.options

    def anywhere(name: str | None) -> str | None:
        path = name and escaped(name)
        return f"{path}|tags.{path}|$.{path}" if name and name != NO_TIME else None

    return layout.changed(
        stream=anywhere(options.stream_column),
        tag=anywhere(options.tag_column),
        time=anywhere(options.time_column),
        value=options.value_column and escaped(options.value_column),
        good=options.good_quality,
    )


def _long_table(lines: MessageLines, layout: Layout, request: ReadRequest) -> TableFile | None:
    """Flat records of time, tag and value may be an export in any order, unless an option says otherwise."""
    options, remembered = request.options, request.remembered.options
    as_messages = (
        options.layout or options.lateness is not None or (remembered.layout and not remembered.tag_column)
    )
    if as_messages or lines.is_dump or layout.list != "." or layout.fields or layout.pattern:
        return None
    found: dict[str, str | None] = {"layout": layout.spec}
    if not (options.stream_column or remembered.tag_column) and request.stream == DEFAULT_STREAM:
        found["stream_column"] = lines.field(*alternatives(layout.stream)[:1])
    try:
        table = _table(lines, replace(request, options=options.model_copy(update=found)))
    except InputError:
        if not options.tag_column:
            return None
        raise
    return table if table.is_long else None


def _table(lines: MessageLines, request: ReadRequest) -> TableFile:
    table = RecordTable(lines.text, list(lines.documents))
    known = Lookup(table.names)
    unmet = request.inputs.discover or not all(name in known for name in request.inputs.columns)
    if unmet and (len(lines.documents) >= SAMPLE_ROWS / 2 or lines.text.source.size > 2**20):
        table.find_all_fields()
    return TableFile(table, request)


def _has_message_form(documents: Sequence[Document], request: ReadRequest) -> bool:
    cells = [(fold(name), cell) for message in documents[:100] for name, cell in message.items()]
    if any(name in ("values", "fields") and isinstance(cell, list | dict) for name, cell in cells):
        return True
    if not request.inputs.in_subgroups or request.options.subgroup_column or request.options.tag_column:
        return False
    options = request.options
    if options.count_column or options.last_ok_column or options.entry_column or options.life_between:
        return False
    words = {word(name) for name, _ in cells}
    grouping = {*names.SUBGROUP, *names.TAG, word(request.remembered.options.subgroup_column or "")} - {
        "name",
        "",
    }
    flags = (names.CENSORED | names.FAILED | names.STATE | {"entry"}) - {"censored"}
    return "value" in words and words.isdisjoint(grouping | flags) and not request.options.time_zone


def _needs_table(flat: TableFile) -> bool:
    """Whether flat records use a feature of tables that messages lack."""
    plan, request = flat.plan, flat.request
    if not request.inputs.of_sensors or flat.is_long or flat.newest_first or flat.numbers.decimal == "comma":
        return True
    if any(quality.sensor is None for quality in plan.qualities):  # one quality for the whole row
        return True
    timestamps, sample = plan.timestamps, plan.columns.sample
    if timestamps is None:
        return False
    if not timestamps.is_one_cell or (timestamps.naive and request.options.time_zone):
        return True
    cells = timestamps.text(sample)
    equal = np.abs(timestamps.read(sample)[0] - list(map(_message_time, cells))) < 1e-3
    return bool(2 * equal.sum() <= cells.count())


def _message_time(cell: str | None) -> float:
    """The time that a message with this cell has. NaN if it has none, or is refused."""
    try:
        return epoch_seconds(cell)
    except Refusal:
        return np.nan
