"""How to read a log. Each field is a flag of `fit`, `replay` and `send`, and none is usually needed."""

import codecs
import re
from collections.abc import Mapping
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from ..charts.options import Names
from ..core.batch import Inputs
from ..core.errors import InputError, explain_invalid
from ..core.names import Lookup
from .messages.layouts import PRESETS, LayoutSpec

__all__ = ["ReadOptions"]

DateOrder = Literal["dmy", "mdy", "ymd"]
Decimal = Literal["point", "comma"]

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "bar": "|"}


class ReadOptions(BaseModel):
    """A column is given by its name, in any letter case, or by its position from 1."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    rows: str | None = Field(
        default=None, title="A:B", description="Read only this Python slice of the data rows."
    )
    since: str | None = Field(
        default=None, title="TIME", description="Read only the rows from this time on, in the log's zone."
    )
    until: str | None = Field(default=None, title="TIME", description="Read only the rows before this time.")
    columns: Names = Field(default=(), description="The sensors or value columns to take. By default, all.")
    ignore: Names = Field(default=(), description="Columns to leave out.")
    rename: tuple[str, ...] = Field(
        default=(), title="OLD=NEW", description="A sensor's new name; either name is read. May be repeated."
    )
    time_column: str | None = Field(
        default=None, description="Column of the time; DATE,TIME for two; none for a log without one."
    )
    stream_column: str | None = Field(
        default=None, description="Column that names the machine, line or site."
    )
    missing: tuple[str, ...] = Field(
        default=(),
        title="VALUE",
        description="A value that stands for a missing value, such as -999. May be repeated.",
    )
    tag_column: str | None = Field(default=None, description="Long tables: column that names the sensor.")
    value_column: str | None = Field(
        default=None, description="Column of the lifetimes, or of a long table's values."
    )
    interval: float | None = Field(
        default=None,
        ge=0.001,
        title="SECONDS",
        description="Single tags: average each sensor's readings over steps of this length.",
    )
    hold: float | None = Field(
        default=None,
        ge=0,
        title="SECONDS",
        description="Single tags: how long a tag's last value stands, where only changes are sent.",
    )
    lateness: float | None = Field(
        default=None, ge=0, title="SECONDS", description="Single tags: how long a row waits for stragglers."
    )
    layout: LayoutSpec | None = Field(
        default=None,
        title="LAYOUT",
        description=f"Shape of the messages: {', '.join(PRESETS)}; or paths such as tag=name,value=v.",
    )
    good_quality: str | None = Field(
        default=None,
        title="CODES",
        description="The qualities of good readings, such as 0 or 1,2; or opcda or opcua.",
    )
    subgroup_column: str | None = Field(
        default=None, description="Column that names each lifetime's subgroup."
    )
    censored_column: str | None = Field(default=None, description="Column that flags units still running.")
    censored_value: str | None = Field(
        default=None, title="VALUE", description="The flag that means still running; any other means failed."
    )
    last_ok_column: str | None = Field(
        default=None, description="Column of the last inspection at which each unit was still running."
    )
    entry_column: str | None = Field(
        default=None, description="Column of the age from which each unit was watched, if not from new."
    )
    count_column: str | None = Field(
        default=None, description="Column of how many units each row stands for; or two, as FAILED,RUNNING."
    )
    life_between: Names = Field(
        default=(),
        title="START,END",
        description="Two columns of dates or hours; a lifetime is their difference.",
    )
    as_of: str | None = Field(
        default=None,
        title="DATE",
        description="When the units without an END were last seen running. Default: the log's latest date.",
    )
    time_zone: str | None = Field(
        default=None,
        title="ZONE",
        description="Zone of times that state none, such as Europe/Berlin. By default the header's, or UTC.",
    )
    date_order: DateOrder | None = Field(
        default=None, title="ORDER", description="Order of day, month and year."
    )
    time_format: str | None = Field(
        default=None, title="FORMAT", description="A strftime pattern for times that are not recognised."
    )
    row_order: Literal["auto", "file", "time"] = Field(
        default="auto",
        title="ORDER",
        description="Order of scoring; auto is the file's, unless it is newest first.",
    )
    separator: str | None = Field(
        default=None, title="CHAR", description=f"Between cells: one character, or {', '.join(SEPARATORS)}."
    )
    decimal: Decimal | None = Field(default=None, title="MARK", description="The decimal mark.")
    encoding: str | None = Field(default=None, description="Character encoding, such as cp1251.")
    header_line: int | None = Field(
        default=None, ge=0, description="Line of the column names, from 1; 0 for a file without them."
    )
    sheet: str | None = Field(
        default=None, description="Worksheet of a workbook. By default, the first with a table."
    )

    @field_validator("rows")
    @classmethod
    def _is_slice(cls, text: str | None) -> str | None:
        if text is not None and not re.fullmatch(r" *(-?\d{1,18})? *: *(-?\d{1,18})? *", text):
            raise ValueError("must be a slice such as 0:500, :500 or -100:")
        return text

    @field_validator("time_zone")
    @classmethod
    def _is_zone(cls, name: str | None) -> str | None:
        try:
            return name and ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            raise ValueError("must be a zone's name, such as UTC or America/Denver") from None

    @field_validator("separator")
    @classmethod
    def _is_character(cls, text: str | None) -> str | None:
        if text is None:
            return None
        mark = {**SEPARATORS, "\\t": "\t"}.get(text.lower(), text)
        if len(mark) != 1 or not mark.isascii() or mark in '"\r\n':
            raise ValueError(f"must be one ASCII character, or one of {', '.join(SEPARATORS)}")
        return mark

    @field_validator("encoding")
    @classmethod
    def _is_encoding(cls, name: str | None) -> str | None:
        try:
            b" ".decode(name or "utf-8", "ignore")
            return name and codecs.lookup(name).name
        except (LookupError, ValueError):
            raise ValueError("must be an encoding's name, such as utf-8, cp1252 or shift_jis") from None

    @classmethod
    def of(cls, given: "ReadOptions | Mapping[str, Any] | None") -> Self:
        try:
            return cls.model_validate(given or {})
        except ValidationError as error:
            raise InputError(explain_invalid(error)) from error

    @staticmethod
    def inapplicable(inputs: Inputs) -> list[str]:
        """The options that mean nothing to a chart with these inputs, whatever the log."""
        applies = {
            "interval hold lateness good_quality": inputs.of_sensors,
            "rename": not inputs.in_subgroups,
            "subgroup_column": not inputs.of_sensors,
            "tag_column value_column": inputs.of_sensors or inputs.in_subgroups,
            "censored_column censored_value last_ok_column": inputs.of_lifetimes,
            "entry_column count_column life_between as_of": inputs.of_lifetimes,
        }
        return [name for names, applying in applies.items() if not applying for name in names.split()]

    def leaves_out(self, name: str) -> bool:
        """Whether --ignore or --columns says by name that a column is no sensor."""
        by_name = bool(self.columns) and not any(column.isdigit() for column in self.columns)
        return name in Lookup(self.ignore) or (by_name and name not in Lookup(self.columns))

    def also_reading(self, names: tuple[str, ...]) -> "ReadOptions":
        """These options, but with some columns read though --ignore names them."""
        kept = tuple(name for name in self.ignore if name not in Lookup(names))
        return self if kept == self.ignore else self.model_copy(update={"ignore": kept})

    @property
    def row_slice(self) -> slice:
        start, stop = (int(end) if end.strip() else None for end in (self.rows or ":").split(":"))
        return slice(start, stop)
