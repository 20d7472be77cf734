"""`spcmon accept`: add what a stream does now to its normal, or take that back."""

from typing import Annotated

import typer

from ..core.batch import DEFAULT_STREAM
from ..ingest.messages import ACCEPT, UNDO_ACCEPT
from . import terminal
from .flags.settings import ConfigFlag
from .flags.state import StateFlag, local_chart
from .flags.streams import EncodedKeyFlag, KeyFlag, stream_name
from .topics.producing import ChartFlag, ServersFlag, TopicFlag, destination
from .topics.stream_command import PartitionFlag, send_command


def command(
    key: KeyFlag = DEFAULT_STREAM,
    encoded_key: EncodedKeyFlag = None,
    topic: TopicFlag = None,
    bootstrap_servers: ServersFlag = None,
    config: ConfigFlag = None,
    chart: ChartFlag = None,
    partition: PartitionFlag = None,
    state: StateFlag = None,
    undo: Annotated[bool, typer.Option("--undo", help="Take back the stream's latest acceptance.")] = False,
) -> None:
    """Tell the daemon that what a stream does now is normal too.

    Its alarm clears, the old normal stays normal, and the stream is watched throughout. This works on any
    chart of sensor rows, fixed or not. The command reaches every chart that reads the topic; a percentile
    chart ignores it.
    """
    key = stream_name(key, encoded_key)
    name, message = ("undo-accept", UNDO_ACCEPT) if undo else ("accept", ACCEPT)
    if local := local_chart(state, config, chart, to_kafka=bool(topic or bootstrap_servers)):
        local.send(name, message, key)
    else:
        send_command(name, message, destination(topic, bootstrap_servers, config, chart), key, partition)
    terminal.note(
        "The daemon's log and status page show the outcome." + " --undo takes it back." * (not undo)
    )
