"""`spcmon relearn`: tell a stream to forget its chart and learn a new one."""

from ..core.batch import DEFAULT_STREAM
from ..ingest.messages import RELEARN
from . import terminal
from .flags.settings import ConfigFlag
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
) -> None:
    """Tell the daemon to forget a stream's normal, and to learn a new one from what it sees next.

    The stream is not scored while it learns. To keep the old normal and go on watching, use `spcmon accept`.

    The command reaches every chart that reads the topic. One whose model is fixed, because it neither starts
    itself nor refits, ignores it.
    """
    key = stream_name(key, encoded_key)
    to = destination(topic, bootstrap_servers, config, chart)
    send_command("relearn", RELEARN, to, key, partition)
    if not any(entry.learn for entry in to.charts or ()):
        terminal.note("It takes effect if the chart starts itself or refits. The daemon's log says which.")
