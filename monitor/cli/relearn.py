"""`spcmon relearn`: tell a stream to forget its chart and learn a new one."""

from ..core.batch import DEFAULT_STREAM
from ..ingest.messages import RELEARN
from . import terminal
from .flags.settings import ConfigFlag
from .flags.state import StateFlag, local_chart
from .flags.streams import EncodedKeyFlag, KeyFlag, stream_name
from .topics.producing import ChartFlag, ServersFlag, TopicFlag, destination
from .topics.stream_command import PartitionFlag, send_command, warn_of_other_charts


def command(
    key: KeyFlag = DEFAULT_STREAM,
    encoded_key: EncodedKeyFlag = None,
    topic: TopicFlag = None,
    bootstrap_servers: ServersFlag = None,
    config: ConfigFlag = None,
    chart: ChartFlag = None,
    partition: PartitionFlag = None,
    state: StateFlag = None,
) -> None:
    """Tell the daemon to forget a stream's normal, and to learn a new one from what it sees next.

    The stream is not scored while it learns. To keep the old normal and go on watching, use `spcmon accept`.

    The command reaches every chart that reads the topic. One whose model is fixed, because it neither starts
    itself nor refits, ignores it.
    """
    key = stream_name(key, encoded_key)
    if local := local_chart(state, config, chart, to_kafka=bool(topic or bootstrap_servers)):
        local.send("relearn", RELEARN, key)
        local.wait_until_obeyed()
        charts = [local.settings]
    else:
        to = destination(topic, bootstrap_servers, config, chart)
        send_command("relearn", RELEARN, to, key, partition)
        warn_of_other_charts(to)
        charts = to.charts or []
    if not any(entry.learn for entry in charts):
        terminal.note("It takes effect if the chart starts itself or refits. The daemon's log says which.")
