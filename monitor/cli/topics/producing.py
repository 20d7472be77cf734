"""What `send`, `accept` and `relearn` share: where their messages go."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import TypeAdapter, ValidationError

from ...core.errors import InputError, explain_invalid
from ...ingest.messages import Fields, MessageLimits
from ...service.settings.file import ChartSettings, KafkaSettings, load_settings
from ...service.settings.kafka import Servers, Topic
from ...service.settings.schema_registry import SchemaRegistrySettings
from .. import terminal
from ..flags.from_models import flag_name
from ..flags.settings import SETTINGS_FILE

TopicFlag = Annotated[
    str | None, typer.Option("--topic", metavar="T", help="The topic that the chart reads.")
]
ServersFlag = Annotated[
    str | None,
    typer.Option(
        "--bootstrap-servers", metavar="H:P", help="The broker. By default the settings', or localhost:9092."
    ),
]
ChartFlag = Annotated[
    str | None, typer.Option("--chart", metavar="NAME", help="A chart of the settings, in place of --topic.")
]


@dataclass(frozen=True)
class Destination:
    kafka: KafkaSettings
    topic: str
    charts: list[ChartSettings] | None
    """Those of the settings that read the topic. None without settings."""
    fields: Fields
    limits: MessageLimits
    schema_registry: SchemaRegistrySettings | None = None
    config: Path | None = None
    """The settings file that was read."""


def destination(
    topic: str | None,
    servers: str | None,
    config: Path | None,
    chart: str | None,
    *,
    needs_chart: bool = True,
) -> Destination:
    """Flags come before the environment, and that before the settings file."""
    # Flags that name both the broker and the topic need no file, whose login may be for another broker.
    if config is None and (chart or not (topic and servers)) and SETTINGS_FILE.is_file():
        config, needs_chart = SETTINGS_FILE, needs_chart and topic is None
        terminal.note(f"Using {config}")
    if chart is not None and config is None:
        raise InputError(f"--chart needs --config, or {SETTINGS_FILE} in this folder")
    settings = load_settings(config, needs_chart=needs_chart) if config else None
    charts = list(settings.chart) if settings else []
    named = [entry for entry in charts if entry.name == chart]
    if chart is not None and not named:
        raise InputError(
            f"{config}: no chart is named {chart!r}; there are {', '.join(c.name for c in charts)}"
        )
    if topic is None and len(meant := named or charts) == 1 and meant[0].file:
        raise InputError(f"chart {meant[0].name!r} reads the file {meant[0].file}, and no topic")
    if named and topic not in (None, named[0].topic):
        raise InputError(f"chart {chart!r} reads {named[0].topic}, not {topic}: give --chart or --topic")
    if topic is None and not named and len(charts) != 1:
        raise InputError("say which topic: --topic T, or --chart NAME for a chart of the settings")
    topic = _checked(Topic, "topic", (named or charts)[0].topic if topic is None else topic)
    charts = [entry for entry in charts if entry.topic == topic]
    given = {} if servers is None else {"bootstrap_servers": _checked(Servers, "bootstrap_servers", servers)}
    try:
        kafka = settings.kafka.model_copy(update=given) if settings else KafkaSettings(**given)
    except ValidationError as error:
        raise InputError(f"the environment's SPCMON_KAFKA__ variables: {explain_invalid(error)}") from None
    fields = (named or charts)[0].fields if charts else Fields()
    return Destination(
        kafka,
        topic,
        charts if settings else None,
        fields,
        settings.limits if settings else MessageLimits(),
        settings.schema_registry if settings else None,
        config,
    )


def _checked(kind: Any, name: str, value: str) -> Any:
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        raise InputError(f"{flag_name(name)}: {explain_invalid(error)}") from None


def key_bytes(key: str, limits: MessageLimits) -> bytes:
    try:
        encoded = key.encode()
    except UnicodeEncodeError:
        raise InputError("--key: must be UTF-8 text") from None
    if not 0 < len(encoded) <= limits.max_key_bytes:
        raise InputError(f"--key: must be 1 to {limits.max_key_bytes} bytes long")
    return encoded
