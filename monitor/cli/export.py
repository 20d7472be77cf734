"""`spcmon export`: what a stream has learnt, from its checkpoint into a model file."""

from pathlib import Path
from typing import Annotated

import typer

from ..charts.model import Model
from ..core.batch import DEFAULT_STREAM
from ..core.errors import InputError
from ..core.files import check_outputs
from ..engine import Engine, learnt_model
from ..ingest.align.checkpoint import is_open_rows
from ..service.settings.file import ChartSettings, KafkaSettings, LimitSettings, load_settings
from ..service.settings.models import load_chart
from . import terminal
from .flags.settings import SETTINGS_FILE, ConfigFlag
from .flags.state import StateFlag, local_chart
from .flags.streams import EncodedKeyFlag, KeyFlag, stream_name


def command(
    output: Annotated[Path, typer.Option("-o", "--output", help="The model file to write.")],
    chart: Annotated[str | None, typer.Option(help="The chart's name, where there are several.")] = None,
    key: KeyFlag = DEFAULT_STREAM,
    encoded_key: EncodedKeyFlag = None,
    config: ConfigFlag = None,
    state: StateFlag = None,
) -> None:
    """Save a stream's model, with what it has learnt, refitted or accepted as of its last checkpoint.

    It reads the state topic or the state file, so the daemon may be running or not.
    """
    stream, local = stream_name(key, encoded_key), local_chart(state, config, chart)
    check_outputs([output], inputs=[config or SETTINGS_FILE, *([local.state] if local else [])])
    entry, parts = (
        (local.settings, local.parts(stream))
        if local
        else _from_kafka(config or SETTINGS_FILE, chart, stream)
    )
    model = None
    if not all(map(is_open_rows, parts)):  # else its first row is still open
        model = learnt_model(parts) or _with_accepted_normals(entry, stream, parts)
    if model is None:
        raise InputError(
            f"stream {stream!r} of chart {entry.name!r} has no model of its own: "
            "it is still learning, or has neither refitted the chart's model file nor accepted a new normal"
        )
    model.save(output)
    terminal.say(f"Wrote {output}: {model.kind}, learnt from {model.observations:,} observations")


def _from_kafka(config: Path, chart: str | None, stream: str) -> tuple[ChartSettings, dict[str, bytes]]:
    settings = load_settings(config)
    meant = [entry for entry in settings.chart if chart in (None, entry.name)]
    if len(meant) != 1:
        cause = f"no chart is named {chart!r}" if chart else "say which chart with --chart"
        raise InputError(f"{config}: {cause}; there are {', '.join(entry.name for entry in settings.chart)}")
    return meant[0], _checkpoint(settings.kafka, meant[0].name, meant[0].topic, stream)


def _with_accepted_normals(chart: ChartSettings, stream: str, parts: dict[str, bytes]) -> Model | None:
    """The chart's model file with what the stream has accepted; None if that is nothing."""
    if not (chart.model or chart.models):
        return None
    engine = Engine(chart.name, load_chart(chart, LimitSettings()).models)
    engine.restore(stream, parts)
    return engine.model_of(stream) if engine.snapshot().acceptances.any() else None


def _checkpoint(kafka: KafkaSettings, chart: str, topic: str, stream: str) -> dict[str, bytes]:
    from kafka.errors import KafkaError

    from ..service.kafka.clients import BrokerProblem, explain
    from ..service.kafka.state import StateKey, read_state

    streams = set()

    def wanted(key: StateKey) -> bool:
        if (key.chart, key.topic) == (chart, topic):
            streams.add(key.stream)
        return (key.chart, key.topic, key.stream) == (chart, topic, stream)

    try:
        found = read_state(kafka, wanted)
    except (KafkaError, BrokerProblem) as error:
        raise OSError(explain(error, kafka)) from error
    if not found:
        others = ", ".join(map(repr, sorted(streams - {stream})[:10]))
        raise InputError(
            f"group {kafka.group_id!r} has no checkpoint of stream {stream!r} in chart {chart!r}"
            + (f"; its streams include {others}" if others else "")
        )
    return max(found.values(), key=lambda saved: saved.written).parts
