"""The role of each column of one table."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ...core.batch import Inputs
from ...core.text import counted, listing
from ..request import ReadRequest, RememberedLog
from .columns import TableColumns
from .lifetimes.censoring import CensoringColumn
from .lifetimes.life_columns import LifeColumns
from .quality_columns import QualityColumn
from .times.timestamps import Timestamps


@dataclass(frozen=True)
class Plan:
    """Columns are given by their index. Each step of `make_plan` returns a fuller plan."""

    columns: TableColumns
    timestamps: Timestamps | None = None
    stream: int | None = None
    mode: int | None = None
    values: dict[int, str] = field(default_factory=dict)
    """The columns of numbers, with the names that batches give them."""
    tag: int | None = None
    """Only a long table has one. For subgroups it names the unit, and is not read."""
    is_long: bool = False
    """Whether each line is one reading of the sensor that `tag` names."""
    qualities: Sequence[QualityColumn] = ()
    counter: int | None = None
    """In a long table without dates, what tells one row's readings from the next."""
    subgroup: int | None = None
    censoring: list[CensoringColumn] = field(default_factory=list)
    """One for each of `values`, or none."""
    lives: LifeColumns = field(default_factory=LifeColumns)
    advice: str | None = None

    @property
    def repeats_times(self) -> bool:
        """Whether many of the first rows share their time with another."""
        times = self.timestamps.text(self.columns.sample).drop_nulls() if self.timestamps else None
        return times is not None and times.n_unique() < 0.75 * len(times)

    def _name(self, column: int | None) -> str | None:
        return None if column is None else self.columns.names[column]

    def describe(self, inputs: Inputs) -> list[str]:
        names = self.columns.names
        roles = {
            "Time": self.timestamps
            and " + ".join(names[c] for c in self.timestamps.columns) + self.timestamps.describe(),
            "Rows by": self._name(self.counter),
            "Stream": self._name(self.stream),
            "Mode": self._name(self.mode),
            "Tag": self._name(self.tag),
            "Quality": listing((quality.name for quality in self.qualities), 3),
            "Subgroup": self._name(self.subgroup),
            "Censoring": listing(flag.describe() for flag in self.censoring),
            **self.lives.describe(self.columns),
        }
        sentences = [
            f"{role}: {text}." for role, text in {**roles, "Time": roles["Time"] or "none"}.items() if text
        ]
        if inputs.of_sensors and not self.is_long:
            sensors = dict.fromkeys(self.values.values())
            sentences.append(f"{counted(len(sensors), 'sensor')}: {listing(sensors, 5)}.")
        elif not self.lives.life:
            sentences.append(f"Values: {listing(self.values.values(), 6)}.")
        by_reason: dict[str, list[str]] = {}
        for column, reason in sorted(self.columns.left_out.items()):
            by_reason.setdefault(reason, []).append(names[column])
        left = "; ".join(f"{listing(group, 5)} ({reason})" for reason, group in by_reason.items())
        return [" ".join(sentences), *([f"Left out: {left}."] if left else []), *filter(None, [self.advice])]

    def remembered(self, request: ReadRequest) -> RememberedLog:
        columns, options = self.columns, request.options
        found = {
            "stream_column": self._name(self.stream),
            "tag_column": self._name(self.tag),
            "value_column": None if self.tag is None else next(iter(self.values.values())),
            "subgroup_column": self._name(self.subgroup if request.inputs.in_subgroups else self.lives.name),
            "censored_column": ",".join(
                f.name for f in self.censoring if f.yes_is_running is not None or f.running
            ),
            "good_quality": options.good_quality
            or next((quality.good for quality in self.qualities if self.tag is None), None),
            "date_order": self.timestamps and self.timestamps.order,
        }
        by_name = {
            option: tuple(self._name(columns.given(name)) or name for name in getattr(options, option))
            for option in ("columns", "ignore")
        }
        once = {"rows": None, "row_order": "auto", "header_line": None, "separator": None}
        return RememberedLog(
            header=tuple(columns.names),
            headed=columns.table.headed,
            values=tuple(self.values.values()) if self.tag is None else (),
            time=tuple(columns.names[c] for c in self.timestamps.columns) if self.timestamps else (),
            options=options.model_copy(
                update={k: v or None for k, v in found.items()} | by_name | once | self.lives.options(columns)
            ),
        )
