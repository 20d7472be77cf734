"""The meaning of any message, one at a time. This is the reference that `typed` must agree with."""

import json
import re
from dataclasses import dataclass, field
from math import isinf, isnan, nan
from typing import Any

from ...core.batch import CommandNote
from ...core.names import fold
from ..quality import spoils
from .cells import (
    censoring_flag,
    epoch_seconds,
    lifetime,
    operating_mode,
    reading,
    subgroup_name,
    within_floats,
)
from .field_map import COMMAND, Document, FieldMap, Locator, at
from .reasons import Reason, Refusal, excerpt
from .settings import MessageLimits

_JSON = json.JSONDecoder(parse_int=float)  # it takes a bare NaN too

LINE_PROTOCOL = re.compile(rb'\w(\\.|[^\s\\{"])* (\\.|[^\s\\=])+=[^\n]* \d{10,19}\s*(\n|$)')
"""A measurement with its tags, then fields, then a time."""
NEEDS_JSON = 'is Influx line protocol, which spcmon does not read. Set data_format = "json" in Telegraf'

ACCEPT_COMMANDS = {"accept": 1, "undo-accept": -1}
"""Each with its value in `Batch.accept`."""


@dataclass
class Message:
    values: list[float] = field(default_factory=list)
    columns: tuple[str, ...] = ()
    censored: list[bool] = field(default_factory=list)
    single: bool = False
    relearn: bool = False
    accept: int = 0
    note: str = ""
    time: float = nan
    mode: str = ""
    last_ok: list[float] = field(default_factory=list)
    subgroup: str = ""
    bad_readings: int = 0
    entry: list[float] = field(default_factory=list)


def parse(value: bytes, max_depth: int) -> Document:
    if value.startswith(b"{") and not value.rstrip().endswith(b"}"):  # the commonest damage, and quick to see
        raise Refusal(
            Reason.NOT_JSON, f"it has no closing brace: it may be cut short at {len(value):,} bytes"
        )
    if value[:1] == b"\0":
        raise Refusal(Reason.NOT_JSON, "it looks like Avro or Protobuf, which needs a [schema_registry]")
    try:
        document = _JSON.decode(value.decode().removeprefix("\ufeff"))
        deep = value.count(b"{") + value.count(b"[") > max_depth and _deeper_than(max_depth, document)
    except UnicodeDecodeError as error:
        raise Refusal(Reason.NOT_JSON, f"byte {error.start} is not UTF-8") from None
    except ValueError as error:
        if LINE_PROTOCOL.match(value):
            raise Refusal(Reason.NOT_JSON, f"it {NEEDS_JSON}") from None
        raise Refusal(Reason.NOT_JSON, str(error) if value else "the message is empty") from None
    except RecursionError:
        deep = True
    if deep:
        raise Refusal(Reason.TOO_DEEP, f"it is nested deeper than max_depth, {max_depth}")
    if not isinstance(document, dict):
        raise Refusal(Reason.WRONG_SHAPE, "a message must be one JSON object")
    return document


def _deeper_than(depth: int, document: object) -> bool:
    level = [document]
    for _ in range(depth):
        boxes = (item.values() if isinstance(item, dict) else item for item in level if _is_box(item))
        level = [inner for box in boxes for inner in box]  # type: ignore[attr-defined]
    return any(map(_is_box, level))


def _is_box(cell: object) -> bool:
    return type(cell) is list or type(cell) is dict


def interpret(document: Document, field_map: FieldMap, locator: Locator, limits: MessageLimits) -> Message:
    """Raises `Refusal`."""
    cells = {role: at(document, path) for role, path in field_map.roles.items()}
    command = next((cell for name, cell in document.items() if fold(name) == COMMAND), None)
    if isinstance(command, str) and fold(command) == "relearn":
        return Message(relearn=True, time=epoch_seconds(cells.get("time")))
    acceptance = None
    if isinstance(command, str) and fold(command) in ACCEPT_COMMANDS:
        note, time = CommandNote.of(document), epoch_seconds(cells.get("time"))
        acceptance = Message(accept=ACCEPT_COMMANDS[fold(command)], note=note.to_text(), time=time)
        if note.command_id:  # only a command has one, and a reason such as "12" is then no reading
            return acceptance
    try:
        if locator.inputs.in_subgroups:
            message = _subgroup(cells, locator, limits)
        else:
            message = _sensor_row(document, field_map, locator, limits)
    except _NoData as nothing:
        # Beside readings, "accept" is more likely a machine's own word, and must not silence an alarm.
        if acceptance:
            return acceptance
        if command is not None:
            detail = f"{excerpt(command)} is not 'accept', 'undo-accept' or 'relearn'"
            raise Refusal(Reason.UNKNOWN_COMMAND, detail) from None
        if isinstance(document.get("metrics"), list):
            detail = "it is a batch of metrics; give the chart a layout: telegraf or sparkplug"
            raise Refusal(Reason.WRONG_SHAPE, detail) from None
        raise Refusal(*nothing.args) from None
    for path, column in field_map.qualities.items():
        if spoils(path[-1], at(document, path), locator.good):
            _blank(message, column)
    if locator.inputs.of_sensors:
        message.values = list(map(within_floats, message.values))
    for place, value in enumerate(message.values):
        if isinf(value):
            name = excerpt(message.columns[place]) if message.columns else f"value {place + 1}"
            raise Refusal(Reason.INFINITE_VALUE, f"{name} is infinite")
    message.time = epoch_seconds(cells.get("time"))
    message.mode = operating_mode(cells.get("mode"))
    message.subgroup = subgroup_name(cells.get("subgroup"))
    return message


def _blank(message: Message, column: str | None) -> None:
    for place, name in enumerate(message.columns):
        if column in (None, name) and not isnan(message.values[place]):
            message.values[place] = nan
            message.bad_readings += 1


class _NoData(Refusal):
    """The message has nothing that the chart reads, so it may have been meant as something else."""


def _sensor_row(document: Document, field_map: FieldMap, locator: Locator, limits: MessageLimits) -> Message:
    body = at(document, field_map.body)
    columns = tuple(field_map.sensors.values())
    if len(columns) > limits.max_sensors and len(set(columns) - locator.wanted) > limits.max_sensors:
        detail = f"{len(columns)} sensors are more than max_sensors, {limits.max_sensors}"
        raise Refusal(Reason.TOO_MANY_VALUES, detail)
    for name, column in field_map.sensors.items():
        if column in locator.wanted and _is_box(body[name]):
            raise Refusal(
                Reason.WRONG_SHAPE, f"sensor {excerpt(name)} holds an object or array, not a number"
            )
    values = [reading(body[name]) for name in field_map.sensors]
    for column, names in field_map.renamed.items():
        numbers = (reading(body[name]) for name in names if not _is_box(body[name]))
        values[columns.index(column)] = next((number for number in numbers if not isnan(number)), nan)
    # In a flat message, only a number tells a sensor that is new to the chart from any other field.
    if (columns and field_map.body) or not locator.wanted.isdisjoint(columns) or not all(map(isnan, values)):
        return Message(values, columns)
    if not field_map.body and fold(locator.fields.values) in map(fold, document):
        raise _NoData(Reason.WRONG_SHAPE, f"{excerpt(locator.fields.values)} must be an object of sensors")
    wanted = excerpt(list(locator.inputs.columns)) if locator.wanted else "numbers by name"
    raise _NoData(Reason.NO_KNOWN_SENSOR, f"it has {excerpt(list(body))}, but the chart reads {wanted}")


def _subgroup(cells: dict[str, Any], locator: Locator, limits: MessageLimits) -> Message:
    several, one = excerpt(locator.fields.values), excerpt(locator.fields.value)
    single = cells.get("values") is None
    if single and "value" not in cells:
        raise _NoData(Reason.WRONG_SHAPE, f"it has neither {several} nor {one}")
    values = [cells["value"]] if single else cells["values"]
    if not isinstance(values, list):
        raise Refusal(Reason.WRONG_SHAPE, f"{several} must be an array of numbers")
    if len(values) > limits.max_subgroup_size:
        detail = f"{len(values)} values are more than max_subgroup_size, {limits.max_subgroup_size}"
        raise Refusal(Reason.TOO_MANY_VALUES, detail)
    if any(map(_is_box, values)):
        raise Refusal(Reason.WRONG_SHAPE, f"{one if single else several} holds a nested object or array")
    if not locator.inputs.of_lifetimes:
        return Message([reading(cell) for cell in values], single=single)
    beside = []
    for role in ("censored", "last_ok", "entry"):
        given = cells.get(role)
        each = [None] * len(values) if given is None or given != given else [given] if single else given
        if not isinstance(each, list) or len(each) != len(values):
            detail = f"{excerpt(getattr(locator.fields, role))} must be an array as long as {several}"
            raise Refusal(Reason.WRONG_SHAPE, detail)
        beside.append(each)
    message = Message(single=single)
    for cell, flag, given, entry in zip(values, *beside, strict=True):
        value, running, last_ok = lifetime(cell, given)
        message.values.append(value)
        message.censored.append(running := censoring_flag(flag) or running)
        message.last_ok.append(nan if running else last_ok)
        message.entry.append(reading(entry))
    return message
