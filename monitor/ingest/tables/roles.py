"""Giving each column its role: first what the options say, then the model, then names and cells."""

from dataclasses import replace

import numpy as np

from ...core import names
from ...core.batch import DEFAULT_STREAM
from ...core.errors import InputError
from ...core.names import Lookup
from ...core.text import quoted
from ..files.json_lines import RecordTable
from ..request import ReadRequest
from .columns import TableColumns
from .lifetimes.columns import choose_subgroups
from .lifetimes.life_columns import LifeColumns, find_lot
from .long_columns import find_long
from .plan import Plan
from .sensor_columns import choose_sensors, name_by_position
from .times.find_time import find_timestamps

_LIFETIME_OPTIONS = (
    "value_column",
    "subgroup_column",
    "censored_column",
    "last_ok_column",
    "entry_column",
    "count_column",
    "life_between",
)


def make_plan(columns: TableColumns, request: ReadRequest) -> Plan:
    options, remembered = request.options, request.remembered.options
    if not columns.table.headed:
        name_by_position(columns, request)
    for name in (*options.ignore, *remembered.ignore):
        if (column := columns.given(name) if name in options.ignore else columns.find(name)) is not None:
            columns.leave(column, "--ignore")
    stream = columns.claim("--stream-column", options.stream_column, remembered.stream_column)
    mode = columns.claim("", None, request.inputs.mode)
    reserved = _reserve(columns, request)
    timestamps = find_timestamps(columns, request)
    if stream is None:
        stream = _unnamed_stream(columns, request)
    columns.free = dict.fromkeys(sorted({*columns.free, *reserved}))
    plan = _choose_values(Plan(columns, timestamps, stream, mode), request)
    if request.inputs.mode and plan.mode is None and plan.tag is None:
        columns.require(request.inputs.mode, "the operating mode")
    if plan.tag is None:
        _check_wide_options(columns, request)
    if plan.stream is not None and request.stream != DEFAULT_STREAM:
        name = columns.names[plan.stream]
        columns.warnings.append(f"{columns.source}: column {name} names the streams, and not --key")
    _suggest_streams(plan, request)
    return plan


def _choose_values(plan: Plan, request: ReadRequest) -> Plan:
    if request.inputs.in_subgroups:
        return choose_subgroups(find_long(plan, request), request)
    if request.inputs.of_sensors:
        plan = find_long(plan, request)
    else:
        plan = replace(plan, lives=LifeColumns(name=find_lot(plan.columns, request)))
    return plan if plan.is_long else choose_sensors(plan, request)


def _reserve(columns: TableColumns, request: ReadRequest) -> list[int]:
    """Set aside what is asked for by name: it holds values, whatever it looks like."""
    options = request.options
    asked = [columns.given(name) for name in (*options.columns, options.value_column) if name]
    asked += map(
        columns.find, (*request.inputs.columns, *request.inputs.renamed) if columns.table.headed else ()
    )
    reserved = [column for column in asked if column is not None and column in columns.free]
    for column in reserved:
        columns.take(column)
    return reserved


def _unnamed_stream(columns: TableColumns, request: ReadRequest) -> int | None:
    """A column called `stream`, as the scores file has."""
    for column in columns.called(names.STREAM):
        if columns.profiles[column].is_text or columns.profiles[column].is_whole:
            return columns.take(column)
    if (name := request.remembered.options.stream_column) and request.stream == DEFAULT_STREAM:
        columns.warnings.append(
            f"{columns.source}: has no column {quoted(name)}, which named the streams in training, so it is "
            "one stream. --stream-column names another column, and --key the one stream"
        )
    return None


def _check_wide_options(columns: TableColumns, request: ReadRequest) -> None:
    for name in request.options.ignore:
        if name not in Lookup(request.inputs.columns):
            columns.require(name, "--ignore")
    for option in _LIFETIME_OPTIONS * request.inputs.of_sensors:
        if getattr(request.options, option):
            flag = option.replace("_", "-")
            raise InputError(f"{columns.source}: --{flag} does not apply to a table with a column per sensor")
    if isinstance(columns.table, RecordTable) and request.inputs.of_sensors:
        return  # its lines can be aligned as messages
    for option in ("interval", "hold", "lateness"):
        if getattr(request.options, option) and not getattr(request.remembered.options, option):
            raise InputError(f"{columns.source}: --{option} is for long tables, and this has no --tag-column")


def _has_own_times(plan: Plan, column: int) -> bool:
    """Whether the time steps back wherever this column changes, and nowhere else."""
    if plan.timestamps is None:
        return False
    sample = plan.columns.sample
    text = sample.text(column).fill_null("").to_numpy()
    return bool(np.array_equal(np.diff(plan.timestamps.read(sample)[0]) < 0, text[1:] != text[:-1]))


def _suggest_streams(plan: Plan, request: ReadRequest) -> None:
    """Rows of several machines, read as one stream, would make nonsense of lags and of alarms."""
    columns = plan.columns
    if plan.stream is not None or plan.tag is not None or not request.inputs.of_sensors:
        return
    if any(columns.words[column] in names.VALUE for column in plan.values) and plan.repeats_times:
        columns.warnings.append(
            f"{columns.source}: times repeat, and the values are taken as those of one sensor. If a column "
            "names the sensor, give it as --tag-column"
        )
    for column, reason in columns.left_out.items():
        text = columns.profiles[column].text
        count, name = text.n_unique(), columns.names[column]
        interleaved = (text != text.shift(1)).sum() > len(text) / 2
        if reason == "--ignore" or not 1 < count <= len(text) / 3:
            continue
        lone = request.inputs.discover and len(plan.values) == 1 and not request.options.columns
        if lone and columns.profiles[column].is_text and _has_own_times(plan, column):
            raise InputError(
                f"{columns.source}: the time starts again with each value of column {name}. If those are "
                f"sensors, give --tag-column {name}, with --interval if their times differ. If they are "
                f"machines, give --stream-column {name}. Or else --ignore {name}"
            )
        if interleaved and plan.repeats_times:
            columns.warnings.append(
                f"{columns.source}: times repeat, and column {name} takes turns among "
                f"{count} values. If these are machines or sites, give --stream-column {name}"
            )
            return
