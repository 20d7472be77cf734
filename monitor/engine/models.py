"""Where each stream of a chart gets its model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ..charts.model import Model
from ..charts.off.rule import joined_names
from ..charts.options import FitOptions, SensorOptions
from ..core.batch import DEFAULT_SUBGROUP_SIZE, Inputs
from ..core.errors import InputError
from ..core.names import Lookup

__all__ = ["Models", "SelfStart"]

MIN_LEARNING, MAX_LEARNING = 5, 1_000_000


@dataclass(frozen=True)
class SelfStart:
    """Fit a stream's chart to its own first observations."""

    kind: str
    options: FitOptions
    observations: int
    columns: tuple[str, ...] = ()
    """The sensors to watch. By default, all that the stream sends while it learns."""

    def __post_init__(self) -> None:
        if not MIN_LEARNING <= self.observations <= MAX_LEARNING:
            raise InputError(
                f"a learning period must have from {MIN_LEARNING} to {MAX_LEARNING:,} observations, "
                f"not {self.observations}"
            )
        if self.columns and isinstance(self.options, SensorOptions):
            watched = Lookup(self.columns)
            object.__setattr__(self, "options", self.options.not_watching(lambda name: name not in watched))

    @cached_property
    def inputs(self) -> Inputs:
        asked = self.options.inputs
        if not (self.columns and asked.discover):
            return asked
        return replace(asked.with_sensors(joined_names(self.columns, asked.columns)), discover=False)

    @property
    def subgroup_size(self) -> int:
        """How many single values make a subgroup."""
        return self.inputs.subgroup_size or DEFAULT_SUBGROUP_SIZE

    @property
    def fitted(self) -> None:
        """A stream has no model to start with."""

    @property
    def learns_from(self) -> object:
        """What tells this source from another with the same options, as JSON values."""
        return [self.observations, list(self.columns)]

    @property
    def layout(self) -> Mapping[str, Any]:
        return {}

    @property
    def missing(self) -> tuple[float, ...]:
        return ()

    @property
    def error_codes(self) -> Mapping[str, Sequence[float]]:
        return {}


ModelSource = Model | SelfStart
"""Both have `kind`, `options`, `observations`, `inputs`, `subgroup_size`, `layout`, `missing`, `learns_from`
and `fitted`, which is the model that a new stream starts with, if any. Ask those, and not for the class."""


@dataclass(frozen=True)
class Models:
    """A stream takes its own model, or else the default; with neither, its rows are refused."""

    default: ModelSource | None = None
    by_stream: Mapping[str, Model] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self._all():
            raise InputError("a chart needs at least one model")
        if len({source.kind for source in self._all()}) > 1:
            kinds = ", ".join(sorted({source.kind for source in self._all()}))
            raise InputError(f"the models of one chart must be of one kind, but these are {kinds}")
        if len({source.options.inputs.mode for source in self._all()} - {None}) > 1:
            raise InputError("the models of one chart must name the same mode column")

    def _all(self) -> list[ModelSource]:
        return [*([self.default] if self.default else []), *self.by_stream.values()]

    @property
    def files(self) -> list[Model]:
        """The models that are fitted already, the default first."""
        return [source.fitted for source in self._all() if source.fitted]

    def of(self, stream: str) -> ModelSource | None:
        return self.by_stream.get(stream, self.default)

    def layout(self, stream: str | None = None) -> Mapping[str, Any]:
        """How the training log of this stream's model was laid out, or else that of any model."""
        sources = [self.of(stream or ""), *self.by_stream.values()]
        return next((source.layout for source in sources if source and source.fitted), {})

    @cached_property
    def missing(self) -> tuple[float, ...]:
        """The numbers that any of the models takes for a missing value."""
        return tuple({n for source in self._all() for n in source.missing})

    @cached_property
    def error_codes(self) -> Mapping[str, Sequence[float]]:
        """By sensor, the numbers that any of the models takes for an error code."""
        codes: dict[str, list[float]] = {}
        for source in self._all():
            for sensor, values in source.error_codes.items():
                codes[sensor] = sorted({*codes.get(sensor, ()), *values})
        return codes

    @property
    def kind(self) -> str:
        return self._all()[0].kind

    @property
    def statistics(self) -> tuple[str, ...]:
        """Those of all the models together."""
        return tuple(dict.fromkeys(name for source in self._all() for name in source.options.statistics))

    @cached_property
    def inputs(self) -> Inputs:
        """What all the models together ask of a log or a message."""
        wanted = [source.inputs for source in self._all()]
        return Inputs(
            types={name: kind for inputs in wanted for name, kind in inputs.types.items()},
            discover=any(inputs.discover for inputs in wanted),
            mode=next((inputs.mode for inputs in wanted if inputs.mode), None),
        )
