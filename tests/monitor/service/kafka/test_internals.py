"""kafka-python's private parts are used in two files, at the one version that was tested."""

import ast
import re

import kafka

from spcmon.monitor.service.kafka.clients import connected
from spcmon.monitor.service.settings.file import KafkaSettings
from spcmon.monitor.service.shutdown import in_background
from tests.support.kafka import unique, wait_for
from tests.support.needs import ROOT

PUBLIC = re.compile(r"kafka(\.errors|\.admin|\.coordinator\.assignors\..*|\.net\.sasl\.oauth)?")


def private_uses(path):
    tree = ast.parse(path.read_text())
    imports = [n.module for n in ast.walk(tree) if isinstance(n, ast.ImportFrom) and not n.level]
    attributes = [n for n in ast.walk(tree) if isinstance(n, ast.Attribute) and re.match("_[a-z]", n.attr)]
    return [name for name in imports if name.startswith("kafka") and not PUBLIC.fullmatch(name)] + [
        node.attr
        for node in attributes
        if (ast.unparse(node.value) != "self" and node.attr not in ("_asdict", "_make", "_replace", "_exit"))
        or node.attr in ("_fetcher", "_coordinator", "_subscription", "_manager")
    ]


def test_only_two_files_use_them():
    paths = [*(ROOT / "monitor/service/kafka").glob("*.py"), *(ROOT / "monitor/service").glob("*.py")]
    paths += [path for path in (ROOT / "monitor").rglob("*.py") if "from kafka" in path.read_text()]
    assert {path.name for path in paths if private_uses(path)} == {"internals.py", "damaged_batches.py"}


def test_the_installed_version_is_the_pinned_one():
    assert (
        re.search(r'"kafka-python\[.*\]==([\d.]+)"', (ROOT / "pyproject.toml").read_text())[1]
        == kafka.__version__
    )


def test_closing_a_producer_frees_a_thread_that_waits_for_its_transaction(broker):
    """Its sender is stopped first, so the request gets no answer, as when the broker is down."""
    settings = KafkaSettings(bootstrap_servers=broker.address)
    with connected(kafka.KafkaProducer, settings, transactional_id=unique("id")) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer._sender.force_close()
        producer._sender.join()
        waiting = in_background(lambda: producer.send_offsets_to_transaction({}, "group"))
        wait_for(lambda: producer._transaction_manager._pending_requests or waiting.done())
    assert "was closed" in str(waiting.exception(30))
