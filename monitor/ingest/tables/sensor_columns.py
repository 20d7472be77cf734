"""Which columns of a wide table are the sensors."""

import difflib
import shlex
from collections.abc import Sequence
from dataclasses import replace

from ...core.batch import Inputs
from ...core.errors import InputError
from ...core.names import Lookup
from ...core.text import counted, listing, quoted
from ..files.cells import CellKind
from ..request import ReadRequest
from .columns import TableColumns
from .measurements import measurements
from .plan import Plan
from .quality_columns import wide_qualities


def name_by_position(columns: TableColumns, request: ReadRequest) -> None:
    """A table without a header takes the names of the training log, if it has the same shape."""
    remembered = request.remembered
    if len(remembered.header) != len(columns.names):
        return
    for name, profile in zip(remembered.header, columns.profiles, strict=True):
        dated, numbers = profile.kind is CellKind.TIME, profile.numbers
        counts_time = len(numbers) and (numbers.min() > 1900 or (profile.is_monotone and len(numbers) > 5))
        if (dated and name in remembered.values) or (
            name in remembered.time[:1] and not (dated or counts_time)
        ):
            return
    columns.unnamed = {
        i for i, name in enumerate(remembered.header) if not remembered.headed or name == f"column {i + 1}"
    }
    columns.rename(remembered.header)


def choose_sensors(plan: Plan, request: ReadRequest) -> Plan:
    columns, inputs = plan.columns, request.inputs
    qualities = wide_qualities(columns, request)
    values = _discovered(columns, request) if inputs.discover else {}
    values = {column: inputs.column_for(name) for column, name in values.items()}
    found = {name: next(iter(_columns_of(name, columns, inputs)), None) for name in inputs.columns}
    if not inputs.discover and _needs_positions(columns, request, found):
        found = _by_position(columns, request)
    ignored = Lookup(request.options.ignore)
    present = {
        name: c for name, c in found.items() if c is not None and columns.left_out.get(c) != "--ignore"
    }
    lacking = [name for name in inputs.columns if name not in present]
    unasked = [name for name in lacking if found.get(name) is None and name not in ignored]
    if lacking:
        refuse = bool(unasked and not request.partial) or not (present or values)
        columns.warnings.append(lacks(columns.source, lacking, request, columns.names, refuse=refuse))
    values |= {column: name for name, column in present.items()}
    # A table may have a column for each name of a renamed tag.
    for name in dict.fromkeys(inputs.renamed.values()):
        if name in values.values():
            values |= {c: name for c in _columns_of(name, columns, inputs) if c in columns.free}
    if not values:
        left = listing(f"{columns.names[c]} ({reason})" for c, reason in columns.left_out.items())
        raise InputError(
            f"{columns.source}: has no column of numbers to take as a sensor. Left out: {left or '-'}"
        )
    for column in list(columns.free):
        if column not in values and (
            columns.profiles[column].kind is not CellKind.EMPTY or column not in columns.unnamed
        ):
            columns.leave(column, "not in --columns" if inputs.discover else "not in the model")
    if not inputs.discover and request.options.columns and columns.table.headed:
        chosen = {columns.given(name) for name in request.options.columns}
        if not chosen >= set(values) and request.options.columns != request.remembered.options.columns:
            columns.warnings.append(
                "--columns has no effect, as the model names its sensors. --ignore blanks some"
            )
    plan = replace(plan, values=values, qualities=qualities)
    _warn_of_twins(plan)
    _warn_of_separate_times(plan)
    return plan


def _columns_of(sensor: str, columns: TableColumns, inputs: Inputs) -> list[int]:
    """Those under any of its names, the newest first."""
    return [column for column in map(columns.find, inputs.names_of(sensor)) if column is not None]


def _discovered(columns: TableColumns, request: ReadRequest) -> dict[int, str]:
    if request.options.columns:
        found = [columns.require(name, "--columns") for name in request.options.columns]
        found = [column for column in found if column in columns.free]
    elif remembered := [c for c in map(columns.find, request.remembered.options.columns) if c is not None]:
        found = remembered
    else:
        covariates = [
            c for c in map(columns.find, request.inputs.columns) if c is not None and c in columns.free
        ]
        for column in covariates:
            columns.take(column)
        found = sorted([*measurements(columns), *covariates])
    # Another file of the log may have spelt them first.
    spelt = Lookup(request.remembered.values)
    known = {column: spelt.find(columns.names[column]) for column in found}
    clash = len(set(known.values()) - {None}) < sum(i is not None for i in known.values())
    return {
        c: columns.names[c] if i is None or clash else request.remembered.values[i] for c, i in known.items()
    }


def _needs_positions(columns: TableColumns, request: ReadRequest, found: dict[str, int | None]) -> bool:
    """Either the log or the training log had no names."""
    remembered = request.remembered
    if columns.table.headed:
        return not remembered.headed and all(column is None for column in found.values())
    if remembered.header:
        return tuple(columns.names) != remembered.header
    return not all(column in columns.free for column in found.values())


def _by_position(columns: TableColumns, request: ReadRequest) -> dict[str, int | None]:
    trained = request.remembered.values or request.inputs.columns
    given = [columns.require(name, "--columns") for name in request.options.columns] or measurements(columns)
    if len(given) != len(trained):
        whose = "The training log had" if columns.table.headed else "It has"
        raise InputError(
            f"{columns.source}: has {counted(len(given), 'column')} of numbers, but the model was fitted on "
            f"{len(trained):,}: {listing(trained)}. {whose} no header, so they can only be matched in order. "
            "Add a header, or give their positions as --columns"
        )
    if columns.table.headed:
        columns.warnings.append(
            f"{columns.source}: the training log had no header, so the sensors are matched in order: "
            f"{columns.names[given[0]]} is the model's {trained[0]}, and so on"
        )
    places = dict(zip(trained, given, strict=True))
    return {name: places.get(name) for name in request.inputs.columns}


def lacks(
    source: str, lacking: Sequence[str], request: ReadRequest, has: Sequence[str], *, refuse: bool
) -> str:
    """The warning for a log that lacks sensors. With `refuse`, it is raised as an error."""
    wanted = request.inputs.columns
    whose = (
        "the columns asked for"
        if request.inputs.discover
        else f"the model's {counted(len(wanted), 'sensor' if request.inputs.of_sensors else 'column')}"
    )
    text = f"{source}: lacks {len(lacking):,} of {whose}: {listing(lacking, 60)}."
    known = Lookup([*wanted, *request.inputs.renamed, *request.remembered.time])
    others = [name for name in has if name not in known]
    trained, remedy = Lookup(request.remembered.header), ""
    if (new := [name for name in others if name not in trained]) and not request.inputs.discover:
        alike = difflib.get_close_matches(lacking[0], new, 1, cutoff=0)[0]
        remedy = f"If a tag has a new name, give it as in --rename {shlex.quote(f'{lacking[0]}={alike}')}"
    if not request.inputs.of_sensors and not request.remembered.header:
        raise InputError(
            f"{source}: has no column {listing(lacking, last='or')}, but {listing(has)}. Name the columns to "
            "use with the chart's options that end in -column, which `--help` lists"
        )
    if not refuse:
        return f"{text} They are missing in every row" + (remedy and f". {remedy}")
    text += f" It has {listing(others)}, which the model does not." if others else ""
    partly = len(lacking) < len(wanted) and not request.inputs.discover
    text += remedy and f" {remedy}."
    raise InputError(text + (" To go on with them as missing, name them in --ignore" if partly else ""))


def _warn_of_twins(plan: Plan) -> None:
    columns = plan.columns
    for later, first in columns.twins.items():
        if first in plan.values:
            columns.warnings.append(
                f"{columns.source}: columns {first + 1} and {later + 1} are both called "
                f"{quoted(columns.names[first])}. The second is taken as {quoted(columns.names[later])}"
            )


def _warn_of_separate_times(plan: Plan) -> None:
    """Some historians write a time beside each sensor."""
    columns = plan.columns
    others = [column for column in columns.left_out if columns.profiles[column].kind is CellKind.TIME]
    if (
        plan.timestamps
        and len(plan.values) > 1
        and all(c - 1 in (*others, *plan.timestamps.columns) for c in plan.values)
    ):
        used = columns.sample.text(plan.timestamps.columns[0])
        if differing := [columns.names[c] for c in others if not columns.sample.text(c).equals(used)]:
            columns.warnings.append(
                f"{columns.source}: each sensor has its own time, and {listing(differing)} differ from the "
                "first. The readings on one line are taken as simultaneous, unlike in a long table"
            )
