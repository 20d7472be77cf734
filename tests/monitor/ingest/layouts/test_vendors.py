"""What each vendor's messages mean beyond their paths. tests/support/gateways.py names the sources."""

import gzip
import json
import zlib

import numpy as np
import pytest
from pysparkplug import DataType, DBirth, DData, Metric
from pysparkplug._protobuf import Payload

import spcmon
from spcmon.monitor.core.batch import Batch, Inputs
from spcmon.monitor.core.times import iso_time
from spcmon.monitor.ingest.align import Alignment
from spcmon.monitor.ingest.align.checkpoint import AlignerStore
from spcmon.monitor.ingest.messages import MessageReader, Messages
from spcmon.monitor.ingest.messages.layouts import parse_layout
from spcmon.monitor.ingest.messages.layouts.sparkplug import BirthTypes, payload_of
from spcmon.monitor.ingest.quality import is_good
from tests.support.gateways import START, Sent, gopcua_status, unscaled, write_dump

AB = Inputs.sensors(("a", "b"))
ROWS = range(4)


def sent(key, value):
    return Sent(key and key.encode(), value if isinstance(value, bytes) else json.dumps(value).encode())


def from_log(tmp_path, records, inputs=None, **options):
    """As `fit` reads a dump, finding the layout by itself."""
    path = write_dump(tmp_path / "log.jsonl", [sent(*record) for record in records])
    log = spcmon.open_log(path, inputs or Inputs.sensors(discover=True), spcmon.ReadOptions(**options))
    batch = log.read()
    assert log.warnings == []
    return batch


def from_topic(layout, records, inputs=AB, **alignment):
    """As a daemon reads them that is restarted after each message. Gives the rows and the rejections."""
    store, batches, rejected = AlignerStore(), [], []
    for offset, (key, value, *_) in enumerate(sent(*record) for record in records):
        reader = MessageReader(
            inputs, parse_layout(layout), alignment=Alignment(**alignment), open_rows=store
        )
        read = reader.read(Messages([value], [key], [offset], [START + offset]))
        batches += read.batches
        rejected += [(reason, detail) for _, reason, detail in read.rejected]
        old, store = store, AlignerStore()
        for stream in old.streams:
            store.restore(stream, old.parts(stream))
    batches += reader.finish()
    return Batch.concat(batches) if batches else None, rejected


def by_stream(batch):
    return {key: batch.values[batch.stream == i].tolist() for i, key in enumerate(batch.keys)}


@pytest.mark.parametrize("good", [None, "opcda", "opcua"])
def test_a_status_in_words_is_opc_uas_whatever_the_codes(good):
    cells = [gopcua_status(True), "Succeeded (0x0)", gopcua_status(False), "No data (0x809B0000)"]
    assert [is_good(cell, good) for cell in cells] == [True, True, False, False]
    assert [is_good(cell, "opcda") for cell in ("0xC0", "0x0", "Quality 0x18")] == [True, False, False]


def data_set(row, fields, publisher="p1", **header):
    stamp = iso_time(START + 10 * row)
    payload = {name: {"SourceTimestamp": stamp, **cell} for name, cell in fields.items()}
    entry = {"DataSetWriterId": 1, "Timestamp": stamp, "Payload": payload, **header}
    return {"MessageType": "ua-data", "PublisherId": publisher, "Messages": [entry]}


def values(a, b):
    return {"a": {"Value": a}, "b": {"Value": b}}


def test_an_array_of_network_messages(tmp_path):
    batches = [(None, [data_set(row, values(row, 1)) for row in pair]) for pair in ((0, 1), (2, 3))]
    assert by_stream(from_log(tmp_path, batches)) == {"1": [[row, 1] for row in ROWS]}


@pytest.mark.parametrize(
    ("display_names", "columns"), [("ab", ("a", "b")), ("xx", ("s=0", "s=1")), ([None] * 2, ("s=0", "s=1"))]
)
def test_opc_publishers_samples_are_a_sensor_for_each_node(tmp_path, display_names, columns):
    def sample(row, node):
        value = {"Value": row + 10 * node, "SourceTimestamp": iso_time(START + row)}
        return {
            "NodeId": f"s={node}",
            "EndpointUrl": "plc",
            "DisplayName": display_names[node],
            "Value": value,
        }

    batch = from_log(tmp_path, [(None, sample(row, node)) for row in ROWS for node in (0, 1)])
    assert (batch.columns, batch.values.tolist()) == (columns, [[row, row + 10] for row in ROWS])


def test_a_compact_value_that_is_left_out_is_zero_only_for_a_good_number():
    cells = [{"UaType": 11}, {"Value": {"Type": 6}}, {"UaType": 12}, {}, {"UaType": 11, "StatusCode": 2**31}]
    records = [(None, data_set(row, {"a": cell, "b": {"Value": 1}})) for row, cell in enumerate(cells)]
    np.testing.assert_array_equal(from_topic("opcua", records)[0].values[:, 0], [0, 0, *[np.nan] * 3])


def test_a_data_sets_status_spoils_its_fields_only_if_none_of_them_explains_it():
    spare = {"spare": {"StatusCode": {"Code": 0x80310000, "Symbol": "BadNoCommunication"}}}
    records = [
        (None, data_set(row, values(1, 2) | more, Status=0x80310000)) for row, more in enumerate([spare, {}])
    ]
    np.testing.assert_array_equal(from_topic("opcua", records)[0].values, [[1, 2], [np.nan, np.nan]])


def test_a_heartbeat_renews_a_hold():
    def message(row):
        steady = {"b": {"Value": 30, "SourceTimestamp": iso_time(START)}} if row % 6 == 0 else {}
        return data_set(row, {"a": {"Value": row}} | steady)

    batch, _ = from_topic("opcua", [(None, message(row)) for row in range(40)], interval=10, hold=180)
    assert batch.values.tolist() == [[row, 30] for row in range(40)]


def publisher(row, source):
    yield None, data_set(row, values(row, source), f"p{source}")


def contract(row, source):
    for tag, value in (("a", row), ("b", source)):
        yield f"umh.v1.line._v{source}.{tag}", {"value": value, "timestamp_ms": 1000 * (START + row)}


def modbus_device(row, source):
    tags = {"host": "gw", "slave_id": str(source), "batch": str(row // 2)}
    yield "gw", {"name": "modbus", "tags": tags, "fields": {"a": row, "b": source}, "timestamp": START + row}


@pytest.mark.parametrize(
    ("layout", "simulator", "in_log", "in_topic"),
    [
        ("opcua", publisher, ["1/p1", "1/p2"], ["1", "1/p2"]),
        ("umh", contract, ["line/v1", "line/v2"], ["line", "line/v2"]),
        ("telegraf", modbus_device, ["gw/1", "gw/2"], ["gw", "gw/modbus/2"]),
    ],
)
def test_two_sources_of_a_tag_are_two_streams_and_one_keeps_its_name(
    tmp_path, layout, simulator, in_log, in_topic
):
    records = [record for row in ROWS for source in (1, 2) for record in simulator(row, source)]
    expected = [[[row, source] for row in ROWS] for source in (1, 2)]
    assert by_stream(from_log(tmp_path, records)) == dict(zip(in_log, expected, strict=True))
    assert by_stream(from_topic(layout, records)[0]) == dict(zip(in_topic, expected, strict=True))
    assert list(from_topic(f"{layout},per_source=false", records)[0].keys) == in_topic[:1]
    alone = [record for row in ROWS for record in simulator(row, 1)]
    assert by_stream(from_log(tmp_path, alone)) == {in_topic[0]: expected[0]}


def test_contracts_with_different_tags_share_a_stream(tmp_path):
    records = [list(contract(row, source))[source - 1] for row in ROWS for source in (1, 2)]
    assert by_stream(from_log(tmp_path, records)) == {"line": [[row, 2] for row in ROWS]}


def test_umh_classic_has_a_whole_row_beside_its_time(tmp_path):
    records = [("line._historian", {"timestamp_ms": 1000 * (START + row), "a": row, "b": 1}) for row in ROWS]
    batch = from_log(tmp_path, records)
    assert (batch.columns, batch.time.tolist()) == (("a", "b"), [START + row for row in ROWS])


def test_line_protocol_is_refused_with_the_remedy(tmp_path):
    path = tmp_path / "metrics.txt"
    path.write_text("".join(f"modbus,host=gw a={row},b=2i {START + row}000000000\n" for row in ROWS))
    with pytest.raises(spcmon.InputError, match='data_format = "json"'):
        spcmon.open_log(path, AB)


def topic(kind):
    return f"spBv1.0/plant/{kind}/edge" + "/pump" * kind.startswith("D")


def payload(row, *metrics, **doubles):
    named = [{"name": name, "double_value": value} for name, value in doubles.items()]
    return Payload(
        timestamp=1000 * (START + 10 * row), seq=row, metrics=[*metrics, *named]
    ).SerializeToString()


@pytest.mark.parametrize(
    ("kind", "value"),
    [(DataType.INT8, -5), (DataType.INT16, -1), (DataType.UINT32, 2**31 + 5), (DataType.UINT64, 2**63)],
)
def test_an_integer_has_the_type_of_its_birth(kind, value):
    birth = DBirth(1000 * START, 0, (Metric(1000 * START, "a", kind, value=1, alias=7),))
    data = DData(1000 * START + 1000, 1, (Metric(1000 * START + 1000, None, kind, value=value, alias=7),))
    records = [(topic("DBIRTH"), birth.encode(include_dtypes=True)), (topic("DDATA"), data.encode())]
    assert from_topic("sparkplug", records, Inputs.sensors(("a",)))[0].values.tolist() == [[1], [value]]
    types = BirthTypes()
    for key, encoded in records:
        types.apply(key, dumped := payload_of(encoded))
    assert value in dumped["metrics"][0].values()


def test_a_templates_members_are_tags_and_its_definition_is_none(tmp_path):
    def template(a, **more):
        motor = {"name": "Motor", "template_value": {"metrics": [{"name": "b", "double_value": 2}]}}
        return {"metrics": [{"name": "a", "double_value": a}, motor], **more}

    records = [
        (
            topic("NBIRTH"),
            payload(0, {"name": "PumpType", "template_value": template(9, is_definition=True)}),
        ),
        (topic("DBIRTH"), payload(0, {"name": "Pump", "alias": 1, "template_value": template(0)})),
        *((topic("DDATA"), payload(row, {"alias": 1, "template_value": template(row)})) for row in ROWS[1:]),
    ]
    batch = from_log(tmp_path, records)
    assert (batch.columns, batch.values.tolist()) == (("Pump/a", "Pump/Motor/b"), [[row, 2] for row in ROWS])


def compressed(body):
    return Payload(uuid="SPBV1.0_COMPRESSED", body=body).SerializeToString()


@pytest.mark.parametrize("compress", [gzip.compress, zlib.compress])
def test_compressed_payloads_and_a_hosts_state(tmp_path, compress):
    records = [(topic("DDATA"), compressed(compress(payload(row, a=row, b=1)))) for row in ROWS]
    states = [
        ("spBv1.0/STATE/scada", {"online": True, "timestamp": 1000 * START}),
        ("STATE/scada", b"ONLINE"),
    ]
    batch = from_log(tmp_path, [*states, *records], layout="sparkplug")
    assert batch.values.tolist() == [[row, 1] for row in ROWS]


def test_history_gives_no_row_and_moves_no_clock():
    def stored(row):
        return payload(row, *({"name": n, "double_value": 0, "is_historical": True} for n in "ab"))

    live = [payload(row, a=row, b=1) for row in range(100, 104)]
    records = [(topic("DDATA"), value) for value in (*live[:2], *map(stored, range(60)), *live[2:])]
    batch, rejected = from_topic("sparkplug", records, interval=10)
    assert (batch.values.tolist(), rejected) == ([[row, 1] for row in range(100, 104)], [])


@pytest.mark.parametrize(("session", "held"), [(1, 30), (2, np.nan)])
def test_only_the_death_of_the_present_session_ends_its_holds(session, held):
    records = [
        (topic("NBIRTH"), payload(0, {"name": "bdSeq", "long_value": 2})),
        (topic("DBIRTH"), payload(0, a=0, b=30)),
        (topic("NDEATH"), payload(0, {"name": "bdSeq", "long_value": session})),
        *((topic("DDATA"), payload(row, a=row)) for row in ROWS[1:]),
    ]
    np.testing.assert_equal(from_topic("sparkplug", records, interval=10, hold=3600)[0].values[-1], [3, held])


def change(op, after, before=None, key=None):
    return key, {"before": before, "after": after, "op": op, "source": {"ts_ms": 1000 * (START + 86400)}}


def test_a_decimal_takes_its_scale_from_the_schema_or_is_refused_by_name():
    decimal = {"field": "a", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
    _, bare = change("c", {"a": unscaled(-53.3, 2), "b": 1})
    described = {"schema": {"fields": [{"field": "after", "fields": [decimal]}]}, "payload": bare}
    batch, rejected = from_topic("debezium", [(None, described), (None, bare)])
    assert batch.values.tolist() == [[-53.3, 1]]
    assert [reason for reason, detail in rejected if "decimal.handling.mode" in detail] == ["wrong_shape"]


def test_an_update_is_a_row_only_if_it_changes_the_time_or_a_reading():
    row = {"time": START, "a": 1, "b": 2, "exported": 0}
    updates = [change("u", row | new, row) for new in ({"exported": 1}, {"a": 5}, {"time": START + 1})]
    batch, rejected = from_topic("debezium", [change("c", row), *updates])
    assert (batch.values.tolist(), rejected) == ([[1, 2], [5, 2], [1, 2]], [])


def test_a_snapshot_is_timed_by_its_own_column(tmp_path):
    records = [change("r", {"measured_at": (START + row) * 10**6, "a": row, "b": 1}) for row in ROWS]
    assert from_log(tmp_path, records).time.tolist() == [START + row for row in ROWS]


@pytest.mark.parametrize(
    ("key", "stream"),
    [
        ("Struct{id=ROW}", "default"),
        ("Struct{machine=m1,id=ROW}", "m1"),
        ('{"device_id": 4, "id": ROW}', "4"),
        ("Struct{machine_id=4}", "Struct{machine_id=4}"),
    ],
)
def test_a_primary_key_names_a_stream_only_by_its_machine(tmp_path, key, stream):
    rows = [{"time": START + row, "a": row, "b": 1} for row in ROWS]
    records = [change("c", row, key=key.replace("ROW", str(row["a"]))) for row in rows]
    assert list(from_log(tmp_path, records).keys) == [stream]


@pytest.mark.parametrize(
    ("layout", "key", "value", "reason"),
    [
        ("opcua", None, {"hello": "world"}, "wrong_shape"),
        ("opcua", None, {}, "wrong_shape"),
        ("opcua", None, [], "wrong_shape"),
        ("opcua", None, {"Payload": {"pump": {"a": 1}}}, "wrong_shape"),
        ("opcua", None, {"Messages": [{"MessageType": "ua-keepalive"}]}, None),
        ("opcua", None, [{"MessageType": "ua-metadata"}], None),
        ("kepware", "m", {"values": [{"id": "a", "v": [1, 2]}]}, "wrong_shape"),
        ("kepware", "m", {"values": [{"id": "of another chart", "v": "text"}]}, None),
        ("umh", "umh.v1.line._historian.pump", {"timestamp_ms": 1000 * START, "a": 1}, "wrong_shape"),
        ("connect", None, {"schema": {}, "payload": []}, "wrong_shape"),
        ("sparkplug", topic("DDATA"), b"", "wrong_shape"),
        ("sparkplug", topic("DDATA"), payload(0, {"name": "a", "bytes_value": b"x"}), "wrong_shape"),
        ("sparkplug", topic("DDATA"), payload(0, {"name": "a", "is_null": True}), None),
        ("sparkplug", topic("DDATA"), payload(0, {"alias": 1, "int_value": 1}), "no_known_sensor"),
        ("sparkplug", topic("DDATA"), compressed(b"plain"), "not_json"),
        ("sparkplug", topic("DDATA"), compressed(zlib.compress(bytes(2**24 + 1))), "too_large"),
        ("sparkplug", topic("NCMD"), payload(0, a=1), None),
    ],
    ids=range(17),
)
def test_a_message_without_a_reading_is_rejected_unless_it_is_a_control_message(layout, key, value, reason):
    assert [found for found, _ in from_topic(layout, [(key, value)])[1]] == [reason] * bool(reason)
