"""Which columns of a table hold lifetimes or measurements, their flags and their subgroups."""

import re
from dataclasses import replace

import numpy as np

from spcmon._arrays import FloatArray

from ....core import names
from ....core.errors import InputError
from ....core.non_sensors import ELAPSED, IDENTIFIER, ROW_NUMBER
from ....core.text import listing
from ...files.cells import CellKind
from ...request import ReadRequest
from ..columns import TableColumns
from ..measurements import identifier_kind, measurements
from ..plan import Plan
from .censoring import CensoringColumn, find_censoring
from .life_columns import (
    LOT_NAMES,
    LifeColumns,
    find_counts,
    find_entry,
    find_last_ok,
    find_life,
    find_name,
    names_upper_bound,
    refuse_if_bounds,
)
from .unread import refuse_unread

_LIFETIME = names.VALUE | {"lifetime", "life", "ttf", "timetofailure"}
FEWEST_LOTS = 4
"""A test of fewer lots is one sample: they could not be checked against each other."""
_IF_LOST = {
    "censored": ("flagged the censored units", "every unit is taken as failed"),
    "count": ("counted the units of each row", "each row is one unit"),
    "entry": ("gave the ages at entry", "every unit is taken as watched from new"),
}
_SETTLED = ("--ignore", "a second flag")


def choose_subgroups(plan: Plan, request: ReadRequest) -> Plan:
    columns, options, subgroup = plan.columns, request.options, plan.subgroup
    if subgroup is None:
        remembered = request.remembered.options.subgroup_column
        subgroup = columns.claim("--subgroup-column", options.subgroup_column, remembered)
    if subgroup is not None and not len(columns.profiles[subgroup].text):
        columns.leave(subgroup, "empty")
        columns.warnings.append(
            f"{columns.source}: column {columns.names[subgroup]} is empty, so it names no subgroups, and "
            "they are gathered by count"
        )
        subgroup = None
    lifetimes = request.inputs.of_lifetimes  # only those are censored, counted, or found from dates
    life = (
        find_life(columns, request, plan.timestamps.columns if plan.timestamps else ()) if lifetimes else ()
    )
    last_ok = find_last_ok(columns, request) if lifetimes and not life else None
    given = [columns.require(name, "--columns") for name in options.columns]
    given = [columns.require(options.value_column, "--value-column")] if options.value_column else given
    given = list(life[1:]) or given
    for column in (*given, *life):
        columns.take(column)
    entry = find_entry(columns, request) if lifetimes else None
    counts = find_counts(columns, request, len(given), inspected=last_ok is not None) if lifetimes else ()
    flags = find_censoring(columns, request) if lifetimes else []
    if not options.ignore:
        _warn_of_lost(columns, request, censored=flags, count=counts, entry=entry is not None)
    label = _subgroup_label(columns, request) if subgroup is None else None
    found = given or _remembered(columns, request) or _detected(columns, last_ok, lifetimes)
    if len(found) > 1 and (counts or (last_ok, entry) != (None, None)):
        raise InputError(
            f"{columns.source}: a column of counts, of last inspections or of ages at entry goes with one "
            f"column of lifetimes, and not with {listing(columns.names[column] for column in found)}. "
            "Give --value-column"
        )
    values = {column: columns.names[column] for column in found}
    censoring = _paired(columns, found, flags)
    if label is not None and len(found) == 1 and label not in found:
        subgroup = label
        columns.left_out.pop(label, None)
    for column in list(columns.free):
        if column not in (*found, subgroup) and columns.profiles[column].kind is not CellKind.EMPTY:
            columns.leave(column, "not used")
    if lifetimes and plan.tag is None:
        trained = request.remembered.header
        unread = (c for c, reason in sorted(columns.left_out.items()) if reason not in _SETTLED)
        new = [column for column in unread if columns.names[column] not in trained]
        refuse_unread(columns, found, new, chosen=bool(given or trained))
    ungrouped = len(found) == 1 and subgroup is None and plan.tag is None
    advice = _suggest_subgroups(plan, request) if ungrouped else None
    if (name := find_name(columns) if subgroup is None else None) is not None:
        del columns.left_out[name]
    lives = LifeColumns(last_ok, names_upper_bound(columns, found[0]), counts, life, name, entry)
    if life and plan.timestamps and plan.timestamps.columns == life[1:]:  # a unit in service has no end
        plan = replace(plan, timestamps=replace(plan.timestamps, columns=life[:1]))
    return replace(plan, values=values, censoring=censoring, subgroup=subgroup, lives=lives, advice=advice)


def _warn_of_lost(columns: TableColumns, request: ReadRequest, **found: object) -> None:
    """`found` says of each role whether a column has it."""
    for role, (purpose, result) in _IF_LOST.items():
        if not found[role] and (lost := getattr(request.remembered.options, f"{role}_column")):
            columns.warnings.append(
                f"{columns.source}: has no column {lost}, which {purpose} in training, so {result}. "
                f"--{role}-column names another"
            )


def _subgroup_label(columns: TableColumns, request: ReadRequest) -> int | None:
    """Lots make the subgroups, unless the model or the fit was told to gather lifetimes by count."""
    by_count = request.inputs.subgroup_size and not request.remembered.options.subgroup_column
    lots = () if request.inputs.of_lifetimes and by_count else columns.called(LOT_NAMES)
    for column in (*columns.called(names.SUBGROUP), *lots):
        text = columns.profiles[column].text
        if (
            request.inputs.of_lifetimes
            and columns.words[column] not in names.SUBGROUP
            and text.n_unique() < FEWEST_LOTS
        ):
            continue
        sparse = len(text) < 0.75 * len(columns.sample)  # written on each subgroup's first row only
        labels = columns.profiles[column].kind is not CellKind.NUMBER or columns.profiles[column].is_whole
        if labels and len(text) and (text.n_unique() < 0.75 * len(text) or sparse):
            return column
    return None


def _remembered(columns: TableColumns, request: ReadRequest) -> list[int]:
    """The training log's value columns, and any more of their family: x6 beside x1 to x5."""
    trained = request.remembered.values or tuple(filter(None, [request.remembered.options.value_column]))
    found = {name: c for name in trained if (c := columns.find(name)) is not None and c in columns.free}
    named = columns.table.headed and request.remembered.headed
    if not found or not (named or tuple(columns.names) == request.remembered.header):
        return []
    if lacking := [name for name in trained if columns.find(name) is None]:
        columns.warnings.append(
            f"{columns.source}: lacks the value columns {listing(lacking)}, so its subgroups are smaller"
        )
    stems = {names.stem(name) for name in found}
    new = (
        c
        for c in columns.free
        if columns.names[c] not in request.remembered.header and c not in columns.unnamed
    )
    more = [column for column in new if names.stem(columns.names[column]) in stems]
    return list(dict.fromkeys([*found.values(), *more]))


def _detected(columns: TableColumns, last_ok: int | None, lifetimes: bool) -> list[int]:
    if last_ok is not None and (ends := [c for c in columns.free if names_upper_bound(columns, c)]):
        return ends[:1]
    numeric = [column for column in columns.free if columns.profiles[column].kind is CellKind.NUMBER]
    found = [
        c for c in measurements(columns, lifetimes=lifetimes) if columns.profiles[c].kind is CellKind.NUMBER
    ]
    # Sorted lifetimes can look like row numbers.
    found = (
        found
        or [c for c in numeric if columns.left_out[c] in (ROW_NUMBER, ELAPSED) and c not in columns.unnamed][
            -1:
        ]
    )
    found = found or [c for c in numeric if len(columns.names) == 1 and columns.left_out[c] != IDENTIFIER]
    if not found:
        left = listing(f"{columns.names[c]} ({reason})" for c, reason in columns.left_out.items())
        wanted, advice = ("lifetimes", ", or for two dates --life-between") if lifetimes else ("values", "")
        raise InputError(
            f"{columns.source}: has no column of {wanted}. Left out: {left or '-'}. "
            f"Give --value-column{advice}"
        )
    columns.left_out.pop(found[0], None)
    plain = [c for c in found if columns.words[c] not in names.STATISTIC and not _is_elapsed(columns, c)]
    if len(plain) > 1 or (plain and (not lifetimes or _is_elapsed(columns, found[0]))):
        for column in set(found) - set(plain):
            columns.leave(column, "not a unit's value")
        found = plain
    called = [column for column in found if columns.words[column] in _LIFETIME]
    if len(called) == 1 and sum(names.stem(columns.names[c]) == columns.words[called[0]] for c in found) == 1:
        return called
    if len(found) > 1:
        if lifetimes:
            refuse_if_bounds(columns, found)
            _refuse_flags(columns, found)
        _check_alike(columns, found)
    return found


def _is_elapsed(columns: TableColumns, column: int) -> bool:
    numbers = columns.profiles[column].numbers
    return len(numbers) > 5 and identifier_kind(columns, column) is not None and np.ptp(np.diff(numbers)) == 0


def _numbers_of(columns: TableColumns, found: list[int]) -> dict[str, FloatArray]:
    return {columns.names[c]: columns.profiles[c].numbers for c in found if len(columns.profiles[c].numbers)}


def _refuse_flags(columns: TableColumns, found: list[int]) -> None:
    numbers = _numbers_of(columns, found)
    binary = [name for name, values in numbers.items() if np.isin(values, (0, 1)).all() and len(values) > 3]
    if binary and len(binary) < len(numbers):
        raise InputError(
            f"{columns.source}: column {binary[0]} holds only 0 and 1, so it is no lifetime. Give it as "
            "--censored-column if 1 marks a unit that is still running, or else --ignore it"
        )


def _check_alike(columns: TableColumns, found: list[int]) -> None:
    """Units of one subgroup are alike. Hours beside temperatures are not."""
    numbers = _numbers_of(columns, found)
    if len({names.stem(name) for name in numbers}) < 2 or min(map(len, numbers.values())) < 8:
        return
    spans = {name: np.quantile(values, (0.1, 0.9)) for name, values in numbers.items()}
    low, high = min(spans, key=lambda name: spans[name][1]), max(spans, key=lambda name: spans[name][0])
    if spans[low][1] < spans[high][0]:
        raise InputError(
            f"{columns.source}: several value columns make one subgroup of each row, but {low} and {high} do "
            "not look like units of one kind. Name the values with --value-column, or with --columns"
        )


def _paired(columns: TableColumns, values: list[int], flags: list[CensoringColumn]) -> list[CensoringColumn]:
    """Each value column's flags: by the number in their names, or else in order."""
    if not flags:
        return []
    if len(flags) != len(values):
        raise InputError(
            f"{columns.source}: the censoring flags in {listing(flag.name for flag in flags)} do not pair up "
            f"with the value columns {listing(columns.names[c] for c in values)}. Name the lifetimes with "
            "--value-column or --columns, or --ignore the flags"
        )
    by_number = {"".join(re.findall(r"\d", flag.name)): flag for flag in flags}
    numbers = ["".join(re.findall(r"\d", columns.names[column])) for column in values]
    if sorted(numbers) == sorted(by_number):
        return [by_number[number] for number in numbers]
    in_order = dict(zip(sorted(values), sorted(flags, key=lambda flag: flag.column), strict=True))
    return [in_order[column] for column in values]


def _suggest_subgroups(plan: Plan, request: ReadRequest) -> str | None:
    columns = plan.columns
    if (name := request.remembered.options.subgroup_column) and columns.find(name) is None:
        columns.warnings.append(
            f"{columns.source}: has no column {name}, which named the subgroups in training, so they are "
            "gathered by count. --subgroup-column names another"
        )
    for column in (*columns.left_out, *(plan.timestamps.columns[:1] if plan.timestamps else ())):
        text = columns.profiles[column].text
        if 1 < text.n_unique() <= len(text) / 2 and not request.remembered.header:
            name = columns.names[column]
            return f"Values of {name} repeat. If they name subgroups, give --subgroup-column {name}."
    return None
