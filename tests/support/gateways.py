"""One simulated plant, as a wide table and as each gateway would send it.

Each simulator names the source that its messages follow.
"""

import base64
import functools
import json
from typing import NamedTuple

import numpy as np

from spcmon.monitor.charts.model import Model, fit
from spcmon.monitor.core.times import iso_time
from spcmon.monitor.ingest.logs.dumped_record import DumpedRecord
from tests.support.plants import Plant

START, STEP = 1_772_352_000, 10
ALIGNMENT = {"interval": STEP, "hold": 600, "lateness": 3 * STEP}
OPEN_ROWS = 4
"""The rows that this lateness keeps open at the end."""
SENSORS = tuple(f"s{i}" for i in range(6))


class Sent(NamedTuple):
    key: bytes | None
    value: bytes
    partition: int | None = None
    headers: list | None = None


class Scan(NamedTuple):
    """What a gateway has of one machine at one time. A bad reading's value is None."""

    stream: str
    number: int
    values: dict
    changes: dict

    @property
    def ms(self):
        return 1000 * (START + STEP * self.number)


def _values(plant, rows):
    """Two of the sensors often keep their value."""
    values = plant.rows(rows).round(3)
    for row in range(1, rows):
        steady = [column for column in (4, 5) if plant.rng.random() < 0.6]
        values[row, steady] = values[row - 1, steady]
    return values


@functools.cache
def model():
    plant = Plant(seed=1, sensors=6)
    options = {"lags": 1, "smoothing": 0.4, "raise_after": 2, "clear_after": 3, "alpha": 0.01}
    return Model.from_json(fit("pca", plant.batch(_values(plant, 600)), options)[0].to_json())


def wide(streams, rows, *, faults=True):
    """A fault in every 40 rows, and some readings that are bad, a few of them for several rows."""
    plant = Plant(seed=1, sensors=6)
    plant.rng = np.random.default_rng(7)
    values = np.stack([_values(plant, rows) for _ in streams], axis=1)
    if faults:
        values[(np.arange(rows)[:, None] + 3 * np.arange(len(streams))) % 40 >= 32, 2] += 8
    values[1:, :, 1:][plant.rng.random(values[1:, :, 1:].shape) < 0.02] = np.nan
    values[15:19, :, 4] = np.nan
    times = START + STEP * np.repeat(np.arange(rows), len(streams))
    return plant.batch(values.reshape(-1, 6), streams=list(streams) * rows, time=times)


def write_csv(path, batch):
    rows = zip(batch.stream.tolist(), batch.time.tolist(), batch.values.tolist(), strict=True)
    lines = (f"{batch.keys[s]},{iso_time(t)},{','.join(map(repr, row))}\n" for s, t, row in rows)
    path.write_text(f"stream,time,{','.join(batch.columns)}\n" + "".join(lines).replace("nan", ""))
    return path


def scans(batch):
    last = {}
    for index, time, row in zip(
        batch.stream.tolist(), batch.time.tolist(), batch.values.tolist(), strict=True
    ):
        stream = batch.keys[index]
        values = {tag: None if x != x else x for tag, x in zip(batch.columns, row, strict=True)}
        changes = {tag: x for tag, x in values.items() if stream not in last or last[stream][tag] != x}
        last[stream] = values
        yield Scan(stream, round((time - START) / STEP), values, changes)


def _json(key, document, headers=None):
    return Sent(key and key.encode(), json.dumps(document).encode(), None, headers)


def kepware(scan):
    """Not checked against the product, whose source is closed."""
    values = [{"id": t, "v": x or 0, "q": x is not None, "t": scan.ms + 7} for t, x in scan.changes.items()]
    for part in (values[:2], values[2:]):
        yield _json(scan.stream, {"timestamp": scan.ms + 900, "values": part}) if part else None


def opcua(scan):
    """Azure/Industrial-IoT, docs/opc-publisher/messageformats.md. A batch may be an array."""
    stamp = iso_time(scan.ms / 1000).replace("Z", ".0012345Z")
    bad = [{"StatusCode": 0x80310000}, {"Value": 0, "StatusCode": {"Symbol": "Bad", "Code": 0x80000000}}]
    sent = scan.values if scan.number % 10 == 0 else scan.changes
    payload = {
        tag: {"SourceTimestamp": stamp, **(bad[scan.number % 2] if x is None else {"Value": x})}
        for tag, x in sent.items()
    }
    frame = {"DataSetWriterId": 1, "SequenceNumber": scan.number, "Timestamp": stamp}
    kind = "ua-keyframe" if scan.number % 10 == 0 else "ua-deltaframe"
    data_set = {**frame, "MessageType": kind, "Payload": payload}
    network = {"MessageType": "ua-data", "PublisherId": "gateway", "Messages": [data_set]}
    yield _json(scan.stream, [network] if scan.number % 3 == 2 else network)
    if scan.number % 7 == 0:
        yield _json(scan.stream, {**frame, "MessageType": "ua-keepalive"})
        yield _json(scan.stream, {"MessageType": "ua-metadata", "MetaData": {"Fields": []}})


def _sparkplug_metrics(scan):
    for tag, x in scan.changes.items():
        name = {"name": tag} if scan.number == 0 else {}
        quality = {"properties": {"Quality": {"type": "Int32", "value": 500}}} if x is None else {}
        yield {**name, "alias": SENSORS.index(tag), "timestamp": scan.ms, "value": x or 0.0, **quality}


def _sparkplug_topic(scan):
    group, node, device = scan.stream.split("/")
    return f"spBv1.0/{group}/{'DDATA' if scan.number else 'DBIRTH'}/{node}/{device}"


def sparkplug(scan):
    """The payload below as JSON, which no standard fixes."""
    payload = {"timestamp": scan.ms, "seq": scan.number % 256, "metrics": list(_sparkplug_metrics(scan))}
    yield _json(scan.stream, {"topic": _sparkplug_topic(scan), "payload": payload})


def sparkplug_protobuf(scan):
    """eclipse-tahu/tahu, sparkplug_b/sparkplug_b.proto. Only a birth has names and types."""
    from pysparkplug._protobuf import Payload

    payload = Payload(timestamp=scan.ms, seq=scan.number % 256)
    for given in _sparkplug_metrics(scan):
        metric = payload.metrics.add(
            name=given.get("name"), alias=given["alias"], double_value=given["value"]
        )
        if scan.number == 0:
            metric.datatype = 10
        if "properties" in given:
            metric.properties.keys.append("Quality")
            metric.properties.values.add(type=3, int_value=0)
    yield Sent(_sparkplug_topic(scan).encode(), payload.SerializeToString())


def gopcua_status(good):
    """As gopcua words a status, which Telegraf's and UMH's OPC UA inputs pass on."""
    return (
        "The operation succeeded. StatusGood (0x0)"
        if good
        else "User does not have permission to perform the requested operation. "
        "StatusBadUserAccessDenied (0x801F0000)"
    )


def telegraf(scan):
    """influxdata/telegraf, the tests of its OPC UA input."""
    for tag, x in scan.values.items():
        fields = {tag: x or 0, "Quality": gopcua_status(x is not None)}
        tags = {"host": "gateway", "id": f"ns=3;s={tag}"}
        yield _json(
            scan.stream, {"name": "opcua", "tags": tags, "fields": fields, "timestamp": scan.ms // 1000}
        )


def umh(scan):
    """united-manufacturing-hub/benthos-umh, opcua_plugin/read.go and tag_processor_plugin."""
    for tag, x in {**scan.changes, "other.counter": scan.number}.items():
        headers = [
            ("tag_name", tag.encode()),
            ("opcua_attr_statuscode", gopcua_status(x is not None).encode()),
        ]
        key = f"umh.v1.{scan.stream}._historian.{tag}"
        yield _json(key, {"value": x or 0, "timestamp_ms": scan.ms}, headers)


def litmus(scan):
    """Not checked against the product, whose source is closed."""
    for tag, x in scan.values.items():
        reading = {"tagName": tag, "value": x or 0, "success": x is not None, "timestamp": scan.ms}
        yield _json(None, {"deviceName": scan.stream, "datatype": "float64", **reading})


def _row(scan):
    qualities = {f"{tag}_quality": "Bad" if x is None else "Good" for tag, x in scan.values.items()}
    return {"time": scan.ms, **{tag: x or 0 for tag, x in scan.values.items()}, **qualities}


def unscaled(value, scale=3):
    """A decimal's digits as a two's complement integer, in base64."""
    digits = round(value * 10**scale)
    return base64.b64encode(digits.to_bytes(digits.bit_length() // 8 + 1, signed=True)).decode()


def connect(scan):
    """apache/kafka, connect/api's Decimal.java. The first sensor is a NUMERIC(9, 3)."""
    key = json.dumps({"schema": {"type": "string"}, "payload": scan.stream})
    row = _row(scan)
    decimal = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "3"}}
    schema = {"type": "struct", "fields": [{**decimal, "field": "s0"}]}
    yield _json(key, {"schema": schema, "payload": {**row, "s0": unscaled(row["s0"])}})


def debezium(scan):
    """debezium/debezium, VariableScaleDecimal.java. The first sensor is a plain NUMERIC."""
    change = {"source": {"db": "plant"}, "ts_ms": scan.ms + 40}
    row = {"id": scan.number, **_row(scan)}
    row["s0"] = {"scale": 3, "value": unscaled(row["s0"])}
    yield _json(scan.stream, {"before": None, "after": row, "op": "c", **change})
    if scan.number % 9 == 8:
        yield _json(scan.stream, {"before": {"id": scan.number - 8}, "after": None, "op": "d", **change})
        yield Sent(scan.stream.encode(), None)


SOURCES = {
    source.__name__: source
    for source in (kepware, opcua, sparkplug, sparkplug_protobuf, telegraf, umh, litmus, connect, debezium)
}
WHOLE_ROWS = ("connect", "debezium")
STREAMS = ("plant/edge/pump", "plant/edge/fan")


def preset_of(source):
    return source.partition("_")[0]


def messages(source, batch, *, stragglers=True):
    """Each stream keeps to one partition. One message in ten comes up to two rows late, but no birth."""
    rng, timed = np.random.default_rng(3), []
    for scan in scans(batch):
        for sent in filter(None, SOURCES[source](scan)):
            late = stragglers and source not in WHOLE_ROWS and scan.number and rng.random() < 0.1
            due = scan.number + (rng.uniform(1, 2.9) if late else 0)
            timed.append((due, sent._replace(partition=batch.keys.index(scan.stream))))
    return [sent for _, sent in sorted(timed, key=lambda pair: pair[0])]


def write_dump(path, sent):
    with path.open("wb") as file:
        for offset, (key, value, partition, headers) in enumerate(sent):
            named = {name: text.decode() for name, text in headers or ()} or None
            file.write(
                DumpedRecord("plant", partition, offset, None, key and key.decode(), named).holding(value)
            )
    return path
