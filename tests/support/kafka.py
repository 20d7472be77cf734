"""A real Apache Kafka broker for tests and benchmarks: KRaft nodes, on loopback."""

import base64
import contextlib
import hashlib
import os
import shutil
import socket
import struct
import subprocess
import tempfile
import time
import uuid
from pathlib import Path

import pytest

from tests.support.needs import free_port, missing, program
from tests.support.proxy import Proxy

VERSION = os.environ.get("TEST_KAFKA_VERSION", "4.4.0")
OLDER_VERSION = "3.9.1"
POM = Path(__file__).parent / "broker" / "pom.xml"
RESOLVE = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:build-classpath"
JAVA_FLAGS = ["-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]
PROXIED = "PROXIED"
"""A listener of plain text, which its clients reach through each node's `proxy`."""
REPLICATED = ("default", "offsets.topic", "transaction.state.log")
BATCH_HEADER = struct.Struct(">qi11xi")
"""A record batch's first offset, its length after these 12 bytes, and its last offset less the first."""
QUICK_RETURN = {"broker.session.timeout.ms": 5000, "broker.heartbeat.interval.ms": 500}
"""For a broker that is killed: a node may only return once its session has timed out."""
PROPERTIES = {
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "log.cleaner.dedupe.buffer.size": 16 << 20,
    "log.cleaner.backoff.ms": 1000,
    "log.index.size.max.bytes": 1 << 20,
    "num.network.threads": 2,
    "num.io.threads": 2,
    # On a busy machine, the node must not take itself for dead.
    "broker.session.timeout.ms": 60_000,
}


def wait_for(condition, what="a condition", timeout=90, pause=0.05):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s for {what() if callable(what) else what}")
        time.sleep(pause)
    return value


def tied(command):
    """A command that dies with this process, even a killed one, where the system can see to that."""
    return ["setpriv", "--pdeathsig", "KILL", *command] if shutil.which("setpriv") else list(command)


def unique(prefix):
    """A topic or group name that no other test has."""
    return f"{prefix}-{uuid.uuid4().hex[:8]}"


def class_path(version):
    """The broker's jars. Maven fetches them once; the list is kept in the user's cache folder."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "spcmon"
    cached = folder / f"kafka-{version}-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}.classpath"
    if not cached.exists() or not all(Path(jar).exists() for jar in cached.read_text().split(os.pathsep)):
        folder.mkdir(parents=True, exist_ok=True)
        draft = cached.with_suffix(f".{os.getpid()}")
        command = [program("mvn"), "-B", "-q", "-f", str(POM), RESOLVE, f"-Dmdep.outputFile={draft}"]
        done = subprocess.run(
            [*command, f"-Dkafka.version={version}"], capture_output=True, text=True, check=False
        )
        if done.returncode:
            missing(f"Maven could not fetch Apache Kafka:\n{done.stdout[-2000:]}")
        draft.replace(cached)
    return cached.read_text()


class Node:
    """One Java process, which is both a broker and a controller."""

    def __init__(self, folder, number, addresses, java):
        self.folder, self.number, self.addresses = folder, number, addresses
        self.proxy = Proxy(addresses[PROXIED]) if PROXIED in addresses else None
        self.advertised = {**addresses, **({PROXIED: self.proxy.address} if self.proxy else {})}
        self._java, self._config, self._process = java, folder / "server.properties", None

    def format(self, cluster, properties, flags):
        urls = [f"{name}://{address}" for name, address in self.addresses.items()]
        advertised = [f"{name}://{address}" for name, address in self.advertised.items()]
        protocols = [f"{n}:{'PLAINTEXT' if n in (PROXIED, 'CONTROLLER') else n}" for n in self.addresses]
        settings = {
            **properties,
            "node.id": self.number,
            "listeners": ",".join(urls),
            "advertised.listeners": ",".join(advertised[:-1]),
            "listener.security.protocol.map": ",".join(protocols),
            "log.dirs": self.folder / "data",
        }
        self.folder.mkdir(exist_ok=True)
        self._config.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        command = ["kafka.tools.StorageTool", "format", "-t", cluster, "-c", self._config, *flags]
        done = subprocess.run([*self._java, *command], capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr

    def start(self):
        if self._process is None:
            with (self.folder / "broker.log").open("ab") as output:
                command = [*self._java, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "kafka.Kafka"]
                self._process = subprocess.Popen(tied([*command, self._config]), stdout=output, stderr=output)

    def listening(self):
        log = self.folder / "broker.log"
        assert self._process.poll() is None, f"the broker stopped:\n{log.read_text()[-3000:]}"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", int(self.addresses["PLAINTEXT"].split(":")[1]))) == 0

    def stop(self, *, kill):
        if self._process:
            (self._process.kill if kill else self._process.terminate)()
            self._process.wait()
        self._process = None


class Broker:
    """`address` takes plain text. `listeners` names further protocols, whose addresses are in `addresses`.

    With several `nodes`, every topic has a replica on each.
    """

    def __init__(
        self,
        folder,
        *,
        nodes=1,
        listeners=(),
        properties=None,
        format_flags=(),
        java_flags=JAVA_FLAGS,
        version=VERSION,
    ):
        self.folder, self.nodes, self._admin = Path(folder), [], None
        names, ports = ["PLAINTEXT", *listeners, "CONTROLLER"], set()
        while len(ports) < nodes * len(names):
            ports.add(free_port())
        java = [program("java"), *java_flags, "-cp", class_path(version)]
        for number in range(1, nodes + 1):
            own = self.folder / f"node-{number}" if nodes > 1 else self.folder
            self.nodes.append(Node(own, number, {name: f"127.0.0.1:{ports.pop()}" for name in names}, java))
        self.addresses = {name: ",".join(node.advertised[name] for node in self.nodes) for name in names}
        self.address = self.addresses["PLAINTEXT"]
        settings = {
            **PROPERTIES,
            **{f"{which}.replication.factor": nodes for which in REPLICATED},
            **dict.fromkeys(("min.insync.replicas", "transaction.state.log.min.isr"), nodes // 2 + 1),
            "offsets.topic.num.partitions": nodes,
            "transaction.state.log.num.partitions": nodes,
            "controller.quorum.voters": ",".join(
                f"{n.number}@{n.addresses['CONTROLLER']}" for n in self.nodes
            ),
            **(properties or {}),
        }
        cluster = "A" + base64.urlsafe_b64encode(uuid.uuid4().bytes).decode()[1:22]
        for node in self.nodes:
            node.format(cluster, settings, format_flags)

    def start(self):
        """Start the nodes that are not running."""
        for node in self.nodes:
            node.start()
        wait_for(lambda: all(node.listening() for node in self.nodes), "the broker to listen", timeout=240)
        wait_for(lambda: self.committed_if_known("nobody") == {}, "the coordinator", timeout=240, pause=0.2)

    def stop(self, *, kill=False, nodes=None):
        """Stop all nodes or some, and keep their data, so that `start` brings them back."""
        self._disconnect()
        for node in nodes or self.nodes:
            node.stop(kill=kill)

    def lose_tail(self, partition, offset):
        """As a power cut does, once the nodes are killed: the log ends before the batch that holds `offset`.

        Returns its new end.
        """
        for node in self.nodes:
            segment = max((node.folder / "data" / f"{partition[0]}-{partition[1]}").glob("*.log"))
            data, place, end = segment.read_bytes(), 0, int(segment.stem)
            while place < len(data):
                first, length, last_delta = BATCH_HEADER.unpack_from(data, place)
                if first + last_delta >= offset:
                    break
                place, end = place + 12 + length, first + last_delta + 1
            os.truncate(segment, place)
        return end

    def _disconnect(self):
        if self._admin:
            self._admin.close()
        self._admin = None

    @property
    def client_options(self):
        from spcmon.monitor.service.kafka.internals import CLOSE_FAILED_SOCKETS

        return {"bootstrap_servers": self.address, **CLOSE_FAILED_SOCKETS}

    @property
    def admin(self):
        from kafka import KafkaAdminClient

        if self._admin is None:
            self._admin = KafkaAdminClient(**self.client_options, bootstrap_timeout_ms=120_000)
        return self._admin

    def create_topic(self, name=None, partitions=1, configs=None):
        name = name or unique("topic")
        spec = {"num_partitions": partitions, "replication_factor": len(self.nodes), "configs": configs or {}}
        self.admin.create_topics({name: spec})
        self.admin.wait_for_topics([name], timeout_ms=60_000)
        return name

    def set_quota(self, client_id, bytes_per_second):
        """Of what a client may produce. kafka-python has no call for this."""
        from kafka.protocol.admin import AlterClientQuotasRequest

        entry, manager = AlterClientQuotasRequest.EntryData, self.admin._manager
        entity = entry.EntityData(entity_type="client-id", entity_name=client_id)
        rate = entry.OpData(key="producer_byte_rate", value=float(bytes_per_second), remove=False)

        async def send():
            request = AlterClientQuotasRequest(
                entries=[entry(entity=[entity], ops=[rate])], validate_only=False
            )
            return await manager.send(request)

        assert [found.error_code for found in manager.run(send).entries] == [0]

    def producer(self, **options):
        from kafka import KafkaProducer

        defaults = {"batch_size": 1 << 18, "linger_ms": 5, "metrics_enabled": False}
        return KafkaProducer(**self.client_options, **{**defaults, **options})

    def send(self, topic, messages, **options):
        """Send (key, value), with a partition and then headers if any, and wait until the broker has all."""
        with self.producer(**options) as producer:
            full = ((*message, None, None)[:4] for message in messages)
            sent = [producer.send(topic, value, key, headers, part) for key, value, part, headers in full]
            producer.flush()
            return [future.get() for future in sent]

    def partitions(self, topic):
        from kafka import TopicPartition

        (described,) = self.admin.describe_topics([topic])
        return [TopicPartition(topic, partition["partition_index"]) for partition in described["partitions"]]

    def in_sync(self):
        """Whether every partition is on every node."""
        partitions = [
            partition for topic in self.admin.describe_topics() for partition in topic["partitions"]
        ]
        return all(len(partition["isr_nodes"]) == len(self.nodes) for partition in partitions)

    def stable(self, topic):
        """Whether no transaction is open on a topic."""
        from kafka import IsolationLevel, OffsetSpec

        asked = dict.fromkeys(self.partitions(topic), OffsetSpec.LATEST)
        levels = (IsolationLevel.READ_UNCOMMITTED, IsolationLevel.READ_COMMITTED)
        written, committed = (self.admin.list_partition_offsets(asked, level) for level in levels)
        return all(committed[partition].offset >= written[partition].offset for partition in asked)

    def read(self, topic):
        """Every committed record that the topic holds now, a partition at a time."""
        from kafka import KafkaConsumer

        if not (partitions := self.partitions(topic)):
            return []
        options = {"isolation_level": "read_committed", "auto_offset_reset": "earliest"}
        with KafkaConsumer(**self.client_options, enable_auto_commit=False, **options) as consumer:
            consumer.assign(partitions)
            ends, records = consumer.end_offsets(partitions), []
            while any(consumer.position(p) < ends[p] for p in partitions):
                records += [r for got in consumer.poll(50, max_records=20_000).values() for r in got]
        return sorted(records, key=lambda record: (record.partition, record.offset))

    def committed(self, group):
        """The group's offsets, by (topic, partition)."""
        offsets = self.admin.list_group_offsets({group: None})[group]
        return {tuple(partition): at.offset for partition, at in offsets.items()}

    def committed_if_known(self, group):
        """The same, or None while the group has no coordinator."""
        from kafka.errors import KafkaError

        with contextlib.suppress(KafkaError):
            return self.committed(group)
        self._disconnect()  # or it would ask the same node again
        return None


@contextlib.contextmanager
def running_broker(**options):
    """A broker with its data in a temporary folder. Takes the options of `Broker`."""
    with tempfile.TemporaryDirectory(prefix="spcmon-kafka-") as folder:
        broker = Broker(folder, **options)
        try:
            broker.start()
            yield broker
        finally:
            broker.stop(kill=True)
            for proxy in filter(None, (node.proxy for node in broker.nodes)):
                proxy.close()


@pytest.fixture(scope="session")
def broker():
    """One broker for the whole run: use `unique` names on it, and leave it running."""
    with running_broker() as started:
        yield started


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep the tests that need a broker on one worker, so that only one is started."""
    for item in items:
        if "broker" in getattr(item, "fixturenames", ()) and not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group("kafka"))
