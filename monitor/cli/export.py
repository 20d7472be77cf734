"""`spcmon export`: what a stream has learnt, from the state topic into a model file."""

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
from .flags.streams import EncodedKeyFlag, KeyFlag, stream_name


def command(
    chart: Annotated[str, typer.Option(help="The chart's name in the settings.")],
    output: Annotated[Path, typer.Option("-o", "--output", help="The model file to write.")],
    key: KeyFlag = DEFAULT_STREAM,
    encoded_key: EncodedKeyFlag = None,
    config: ConfigFlag = None,
) -> None:
    """Save a stream's model, with what it has learnt, refitted or accepted as of its last checkpoint.

    It reads the state topic, so the daemon may be running or not.
    """
    stream, config = stream_name(key, encoded_key), config or SETTINGS_FILE
    check_outputs([output], inputs=[config])
    settings = load_settings(config)
    charts = {entry.name: entry for entry in settings.chart}
    if chart not in charts:
        raise InputError(f"{config}: no chart is named {chart!r}; there are {', '.join(charts)}")
    parts = _checkpoint(settings.kafka, chart, charts[chart].topic, stream)
    model = None
    if not all(map(is_open_rows, parts)):  # else its first row is still open
        model = learnt_model(parts) or _with_accepted_normals(charts[chart], settings.limits, stream, parts)
    if model is None:
        raise InputError(
            f"stream {stream!r} of chart {chart!r} has no model of its own: "
            "it is still learning, or has neither refitted the chart's model file nor accepted a new normal"
        )
    model.save(output)
    terminal.say(f"Wrote {output}: {model.kind}, learnt from {model.observations:,} observations")


def _with_accepted_normals(
    chart: ChartSettings, limits: LimitSettings, stream: str, parts: dict[str, bytes]
) -> Model | None:
    """The chart's model file with what the stream has accepted; None if that is nothing."""
    if not (chart.model or chart.models):
        return None
    engine = Engine(chart.name, load_chart(chart, limits).models)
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
