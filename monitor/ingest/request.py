"""What a model remembers of its training log, and what a reader is asked for."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from ..core.batch import Inputs
from ..core.errors import InputError, explain_invalid
from ..core.names import whole_names
from .align import Alignment
from .options import ReadOptions
from .renames import old_and_new, with_renames

# The options that say what a log means. Those that say how one file was saved are only ever hints.
_CARRIED = ("missing", "time_zone", "time_format", "censored_value")
_ALIGNMENT = {"interval", "hold", "lateness"}


class RememberedLog(BaseModel):
    """Another log may be saved in any other way, so a column named here need not be in it."""

    model_config = ConfigDict(frozen=True, extra="ignore")

    format: Literal[1] = 1
    header: tuple[str, ...] = ()
    """Every column of the table, in order."""
    headed: bool = True
    """False where the names were made up."""
    values: tuple[str, ...] = ()
    """The sensors or value columns."""
    time: tuple[str, ...] = ()
    units: dict[str, str] = {}
    """By column, the unit that followed its numbers."""
    gap_numbers: tuple[float, ...] = ()
    """Those of --missing, for the engine to blank in messages too."""
    uncertain_is_good: bool = False
    """Whether a long table's readings of uncertain quality are used, and only the bad ones left out."""
    options: ReadOptions = ReadOptions()
    """Those that were given, and the roles and the order of dates that were found."""

    @property
    def alignment(self) -> Alignment:
        return Alignment(self.options.interval, self.options.hold, self.options.lateness)

    @classmethod
    def of(cls, stored: Mapping[str, Any] | None) -> Self:
        try:
            return cls.model_validate(stored or {})
        except ValidationError as error:
            raise InputError(
                f"the model's record of its layout is damaged: {explain_invalid(error)}"
            ) from error


@dataclass(frozen=True)
class ReadRequest:
    inputs: Inputs
    options: ReadOptions
    remembered: RememberedLog
    stream: str
    """The stream of rows that name none."""
    partial: bool = False
    """Whether a log may lack some of the sensors."""
    given: ReadOptions = field(default_factory=ReadOptions, kw_only=True)
    """The caller's own options, without those that the model remembers."""

    @classmethod
    def of(
        cls, inputs: Inputs, options: ReadOptions, remembered: RememberedLog, stream: str, partial: bool
    ) -> Self:
        """Fill in the options that the model remembers and the caller did not give."""
        carried = {name: getattr(options, name) or getattr(remembered.options, name) for name in _CARRIED}
        carried["missing"] = tuple(dict.fromkeys((*remembered.options.missing, *options.missing)))
        carried |= asdict(remembered.alignment) | options.model_dump(include=_ALIGNMENT, exclude_none=True)
        inputs = with_renames(inputs, (old_and_new(text, inputs.columns) for text in options.rename))
        return cls(inputs, options.model_copy(update=carried), remembered, stream, partial, given=options)

    def among(self, names: Callable[[], Iterable[str]]) -> Self:
        """Put together again those of a log's names that --columns and --ignore were split within."""
        lists = {option: getattr(self.options, option) for option in ("columns", "ignore")}
        if max(map(len, lists.values())) < 2:
            return self
        known = [*names(), *self.inputs.columns]
        joined = {option: whole_names(parts, known) for option, parts in lists.items()}
        return replace(self, options=self.options.model_copy(update=joined))

    @property
    def aligning(self) -> bool:
        """The caller gave --interval, --hold or --lateness, and not only the model."""
        return any(getattr(self.given, name) is not None for name in _ALIGNMENT)

    @property
    def alignment(self) -> Alignment:
        return Alignment(self.options.interval, self.options.hold, self.options.lateness)

    @property
    def chosen_inputs(self) -> Inputs:
        """With --columns, nothing is left to discover."""
        chosen = self.inputs.discover and (self.options.columns or self.remembered.options.columns)
        if not chosen:
            return self.inputs
        columns = (*map(self.inputs.column_for, chosen), *self.inputs.columns)
        return replace(self.inputs.with_sensors(columns), discover=False)

    @property
    def known_names(self) -> tuple[str, ...]:
        """Names that the header is expected to have."""
        return (*self.inputs.columns, *self.inputs.renamed, *self.options.columns, *self.remembered.header)
