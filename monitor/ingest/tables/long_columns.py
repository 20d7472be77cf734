"""Whether a table is long, of time, tag and value, and which columns those are."""

from dataclasses import replace

from ...core import names
from ...core.errors import InputError
from ...core.names import Lookup
from ..files.cells import CellKind
from ..request import ReadRequest
from .columns import TableColumns
from .measurements import identifier_kind, measured
from .plan import Plan
from .quality_columns import long_qualities

_TYPED_VALUES = frozenset({"floatvalue", "intvalue"})
"""Ignition has a column for each type, and fills one in each row."""


def find_long(plan: Plan, request: ReadRequest) -> Plan:
    """The plan with its tag, if there is one, and for sensors with all the other roles too."""
    columns, options = plan.columns, request.options
    if options.tag_column:
        tag: int | None = columns.require(options.tag_column, "--tag-column")
    else:
        tag = _tag_column(plan, request) if request.inputs.of_sensors else _unit_column(plan)
    plan = replace(plan, tag=columns.take(tag))
    if tag is not None and request.inputs.of_sensors:
        return _other_roles(plan, request)
    if tag is not None and plan.timestamps is None and not options.subgroup_column:
        return replace(plan, subgroup=_counter(plan))
    return plan


def _counter(plan: Plan) -> int:
    columns = plan.columns
    found = columns.called(names.SUBGROUP) or [c for c in columns.free if identifier_kind(columns, c)]
    if not found:
        raise InputError(f"{columns.source}: is a long table, which needs a time. Give --time-column")
    columns.take(found[0])
    return found[0]


def _other_roles(plan: Plan, request: ReadRequest) -> Plan:
    columns = plan.columns
    value = columns.claim(
        "--value-column", request.options.value_column, request.remembered.options.value_column
    )
    counter = None if plan.timestamps else _counter(plan)
    candidates = [value] if value is not None else _named_values(columns) or measured(columns)
    typed = [] if request.options.value_column else columns.called(_TYPED_VALUES)
    if typed and all(columns.words[column] in _TYPED_VALUES for column in candidates):
        candidates = list(dict.fromkeys([*candidates, *typed]))
    elif len(candidates) != 1:
        raise InputError(
            f"{columns.source}: is a long table. Give --value-column to say which holds the values"
        )
    values = {column: columns.names[column] for column in candidates}
    for column in values:
        columns.take(column)
    qualities = long_qualities(columns, request)
    for column in list(columns.free):
        columns.leave(column, "not used")
    return replace(plan, is_long=True, counter=counter, values=values, qualities=qualities)


def _named_values(columns: TableColumns) -> list[int]:
    called = columns.called(names.VALUE)
    if not called and any(word in names.SHORT_TAG | names.TAG for word in columns.words):
        called = columns.called(names.SHORT_VALUE if "entityid" not in columns.words else {"state"})
    return [column for column in called if columns.profiles[column].kind is CellKind.NUMBER] or called[:1]


def _labels(columns: TableColumns) -> list[int]:
    """The columns with a word in nearly every row, those with a tag's name first."""
    worded = (
        c for c in columns.free if columns.profiles[c].is_text and columns.words[c] not in names.QUALITY
    )
    filled = (column for column in worded if len(columns.profiles[column].text) >= 0.9 * len(columns.sample))
    return sorted(filled, key=lambda c: (columns.words[c] not in names.TAG, "tag" not in columns.words[c]))


def _varies(columns: TableColumns, column: int) -> bool:
    """It takes turns among some values."""
    text = columns.profiles[column].text
    return 1 < text.n_unique() < len(text)


def _unit_column(plan: Plan) -> int | None:
    """Lifetimes as x1, x2, x3 down a column: those that share a time or a number are a subgroup."""
    columns = plan.columns
    units = [c for c in _labels(columns) if columns.words[c] in names.TAG or not columns.table.headed]
    numbered = not plan.timestamps and any(
        identifier_kind(columns, c) and _varies(columns, c) for c in columns.free
    )
    if (
        units
        and len(measured(columns)) == 1
        and _varies(columns, units[0])
        and (plan.repeats_times or numbered)
    ):
        return units[0]
    return None


def _tag_column(plan: Plan, request: ReadRequest) -> int | None:
    columns, wanted = plan.columns, request.inputs.columns
    if any(columns.find(name) is not None for name in wanted) and columns.table.headed:
        return None
    labels = _labels(columns)
    expected = Lookup([*wanted, *request.options.columns, *request.remembered.values])
    for column in labels:
        if any(tag in expected for tag in columns.profiles[column].text.unique()):
            return column
    if (known := columns.find(request.remembered.options.tag_column or "")) in columns.free:
        return known
    named_value = bool(_named_values(columns) or request.options.value_column)
    named = [
        c for c in columns.called(names.TAG) if c in labels or (named_value and columns.profiles[c].is_whole)
    ]
    named = named or [
        c for c in columns.called(names.SHORT_TAG) if c in labels and named_value and _varies(columns, c)
    ]
    named.sort(key=lambda c: (c not in labels, "tag" not in columns.words[c]))
    alone = len(set(measured(columns)) - set(named)) <= 1
    if named and ((named_value and alone) or ((named_value or alone) and _varies(columns, named[0]))):
        return named[0]
    if not (alone and plan.timestamps and labels):
        return None
    varied = [column for column in labels if _varies(columns, column)]
    if (named_value or not columns.table.headed) and len(varied or labels) == 1 and (varied or named_value):
        return (varied or labels)[0]
    if varied and plan.repeats_times and not request.options.columns:
        name = columns.names[varied[0]]
        raise InputError(
            f"{columns.source}: times repeat, with one number for each value of column {name}. Give "
            f"--tag-column {name} if those are sensors, or --stream-column {name} if they are machines"
        )
    return None
