"""The settings file: TOML, under the environment's `SPCMON_*` variables."""

import os
import tomllib
from collections import Counter
from fnmatch import fnmatch
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict, SettingsError

from ...charts.options import Names
from ...core.errors import InputError, explain_invalid
from ...core.files import STANDARD_STREAM
from ...ingest.messages import Fields, MessageLimits
from ...ingest.messages.layouts import LayoutSpec
from ...ingest.options import ReadOptions
from ...ingest.renames import old_and_new
from ..files.store import STATE_FILE
from ..http.server import split_address
from .kafka import FILES, File, KafkaSettings, Topic
from .schema_registry import REGISTRY_FILES, SchemaRegistrySettings

__all__ = ["ChartSettings", "KafkaSettings", "LimitSettings", "Settings", "load_settings"]

MAX_FILE_BYTES = 16 * 2**20
WHOLE_LOG_OPTIONS = ("rows", "since", "until", "row_order", "sheet")
"""The options of reading that mean nothing for a log that has no end yet."""


def _codes(given: object) -> str:
    return ",".join(map(str, given)) if isinstance(given, list) else str(given)


def _address(listen: str) -> str:
    split_address(listen)
    return listen


class SettingsTable(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class HttpSettings(SettingsTable):
    listen: Annotated[str, AfterValidator(_address)] = "127.0.0.1:9750"
    allowed_hosts: tuple[Annotated[str, Field(pattern=r"^([\w.-]+|\*)$")], ...] = ()
    history: int = Field(default=100, ge=0, le=10_000)


class FileSettings(SettingsTable):
    """What the charts that read files write, in place of Kafka's topics."""

    state: File = STATE_FILE
    events: File | None = None
    rejected: File | None = None


class LogSettings(SettingsTable):
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["auto", "json", "console"] = "auto"


class LimitSettings(MessageLimits):
    """What producers may ask of one instance."""

    max_streams: int = Field(default=20_000, ge=1)
    expire_after_seconds: float = Field(default=30 * 86400, ge=0, allow_inf_nan=False)
    max_held_rows: int = Field(default=100_000, ge=1)
    max_rejected_bytes: int = Field(default=65_536, ge=0, le=900_000)
    fit_workers: int = Field(default=1, ge=1, le=256)


class FitSettings(BaseModel):
    """`[chart.fit]`. Its other keys are options of `spcmon fit KIND`, checked when the chart is loaded."""

    model_config = ConfigDict(frozen=True, extra="allow")

    kind: str
    columns: Names = ()


def _renames(given: object) -> object:
    """A table of old and new names, which may also be written as on the command line."""
    texts = [given] if isinstance(given, str) else given
    return dict(old_and_new(str(text)) for text in texts) if isinstance(texts, list) else given


class ChartSettings(SettingsTable):
    name: str = Field(min_length=1, max_length=200)
    topic: Topic = ""
    file: File | None = None
    read: ReadOptions = ReadOptions()
    model: File | None = None
    models: File | None = None
    learn: int | None = Field(default=None, ge=2, le=1_000_000)
    fit: FitSettings | None = None
    fields: Fields = Fields()
    layout: LayoutSpec | None = None
    interval: float | None = Field(default=None, ge=0.001)
    hold: float | None = Field(default=None, ge=0)
    lateness: float | None = Field(default=None, ge=0)
    good_quality: Annotated[str, BeforeValidator(_codes)] | None = None
    rename: Annotated[dict[str, str], BeforeValidator(_renames)] = {}
    silent_after_seconds: float | None = Field(default=None, gt=0)
    max_streams: int | None = Field(default=None, ge=1)
    expire_after_seconds: float | None = Field(default=None, ge=0)

    @property
    def source(self) -> str:
        """The key that says what it reads."""
        return "topic" if self.topic else "file"

    @property
    def origin(self) -> str | Path:
        return self.file or self.topic

    @property
    def read_options(self) -> ReadOptions:
        """`read`, with the chart's own keys of the same meaning."""
        keys = ("layout", "interval", "hold", "lateness", "good_quality")
        given = {key: value for key in keys if (value := getattr(self, key)) is not None}
        return self.read.model_copy(update=given)

    @model_validator(mode="after")
    def _has_a_source(self) -> Self:
        if bool(self.topic) == bool(self.file):
            raise ValueError("give topic or file, not both" if self.topic else "needs a topic or a file")
        given = self.read.model_dump(exclude_defaults=True)
        if given and self.topic:
            raise ValueError("[chart.read] is for a file, and not for a topic")
        if unusable := [name for name in WHOLE_LOG_OPTIONS if name in given]:
            raise ValueError(f"{unusable[0]} is for replay: a growing file is read whole, in its own order")
        return self

    @model_validator(mode="after")
    def _has_a_model(self) -> Self:
        if (self.learn is None) != (self.fit is None):
            raise ValueError("learn and a [chart.fit] table go together")
        if self.model and self.learn:
            raise ValueError("give model or learn, not both")
        if not (self.model or self.models or self.learn):
            raise ValueError("needs model, models, or learn with a [chart.fit] table")
        return self


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="SPCMON_",
        env_nested_delimiter="__",
        frozen=True,
        extra="forbid",
        hide_input_in_errors=True,
    )

    kafka: KafkaSettings = Field(default_factory=KafkaSettings)
    schema_registry: SchemaRegistrySettings | None = None
    files: FileSettings = FileSettings()
    http: HttpSettings = HttpSettings()
    log: LogSettings = LogSettings()
    limits: LimitSettings = LimitSettings()
    chart: tuple[ChartSettings, ...] = ()

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return env_settings, init_settings

    @model_validator(mode="after")
    def _charts_agree(self) -> Self:
        if not self.chart:
            return self
        name, count = Counter(chart.name for chart in self.chart).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} charts are named {name!r}")
        if sum(chart.file == STANDARD_STREAM for chart in self.chart) > 1:
            raise ValueError("only one chart can read standard input")
        if circular := [chart for chart in self.chart if chart.topic in self.kafka.written_topics]:
            raise ValueError(
                f"chart {circular[0].name!r} reads {circular[0].topic}, which spcmon itself writes"
            )
        return self


def load_settings(path: str | os.PathLike[str], *, needs_chart: bool = True) -> Settings:
    """Read and check a settings file, with every path in it made absolute. Opens no model.

    Raises `InputError`, whose message holds no secret.
    """
    tables = _read(Path(path))
    try:
        if unknown := sorted(set(tables) - set(Settings.model_fields)):
            raise InputError(f"{path}: {unknown[0]}: unknown key")
        settings = Settings(**tables)
    except ValidationError as error:
        raise InputError(f"{path}: {explain_invalid(error, _place)}") from None
    except SettingsError as error:
        raise InputError(f"the environment's SPCMON_ variables: {error}") from None
    if needs_chart and not settings.chart:
        raise InputError(f"{path}: there is no [[chart]], so nothing would be watched")
    # Not resolved: a link that is swapped later, as a ConfigMap's is, must be followed anew.
    return anchored(settings, Path(path).absolute().parent)


def anchored(settings: Settings, folder: Path) -> Settings:
    """With every path made absolute. Raises `InputError` if an output is also an input."""
    registry = settings.schema_registry
    settings = settings.model_copy(
        update={
            "files": settings.files.model_copy(
                update=_anchored(settings.files, tuple(FileSettings.model_fields), folder)
            ),
            "kafka": settings.kafka.model_copy(update=_anchored(settings.kafka, FILES, folder)),
            "schema_registry": registry
            and registry.model_copy(update=_anchored(registry, REGISTRY_FILES, folder)),
            "chart": tuple(
                chart.model_copy(update=_anchored(chart, ("model", "models", "file"), folder))
                for chart in settings.chart
            ),
        }
    )
    for key, output in settings.files:
        for chart in settings.chart if output and output != STANDARD_STREAM else ():
            if chart.file and (output in (chart.file, chart.model) or fnmatch(str(output), str(chart.file))):
                raise InputError(f"{output}: chart {chart.name!r} reads it, so it cannot take the {key}")
    return settings


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            text = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the settings: {error.strerror}") from None
    if len(text) > MAX_FILE_BYTES:
        raise InputError(f"{path}: not a settings file, as it is over {MAX_FILE_BYTES >> 20} MiB")
    try:
        return tomllib.loads(text.decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError(f"{path}: not TOML, as it is not UTF-8 text") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not TOML: {error}") from None


def _anchored(table: BaseModel, names: tuple[str, ...], folder: Path) -> dict[str, Path]:
    given = {name: getattr(table, name) for name in names}
    paths = {name: path for name, path in given.items() if path and path != STANDARD_STREAM}
    return {name: folder / os.path.expandvars(path) for name, path in paths.items()}


def _place(place: str) -> str:
    """Count charts from 1, as a reader of the file does, and say when the environment set a key."""
    table, _, rest = place.partition(".")
    index, _, key = rest.partition(".")
    if table == "chart" and index.isdecimal():
        return f"[[chart]] number {int(index) + 1}" + (f", {key}" if key else "")
    variable = "SPCMON_" + place.upper().replace(".", "__")
    return f"{place} (from {variable})" if variable in os.environ else place
