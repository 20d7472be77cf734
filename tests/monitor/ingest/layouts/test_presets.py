"""Each source's messages, as a file, give the rows of the wide table."""

import json
import random

import numpy as np
import pytest

import spcmon
from spcmon.monitor.core.batch import Inputs
from spcmon.monitor.ingest.align import Alignment
from spcmon.monitor.ingest.align.checkpoint import AlignerStore
from spcmon.monitor.ingest.messages import MessageReader, Messages
from spcmon.monitor.ingest.messages.layouts import PRESETS, parse_layout
from spcmon.monitor.ingest.messages.layouts.sparkplug import payload_of
from tests.support import gateways
from tests.support.cli import spcmon as run
from tests.support.gateways import ALIGNMENT, SENSORS, SOURCES, STREAMS, WHOLE_ROWS, preset_of

WIDE = gateways.wide(STREAMS, 60)
JSON_SOURCES = [source for source in SOURCES if source != "sparkplug_protobuf"]


def by_stream(batch):
    grouped = batch.select(SENSORS).by_stream()[0]
    return {key: grouped.take(grouped.stream == i) for i, key in enumerate(grouped.keys)}


def test_every_gateway_has_a_simulated_source():
    assert set(map(preset_of, SOURCES)) == PRESETS.keys() - {"rows"}


@pytest.mark.parametrize("discover", [False, True])
@pytest.mark.parametrize("source", JSON_SOURCES)
def test_a_dump_is_recognised_and_gives_the_wide_rows(tmp_path, source, discover):
    path = gateways.write_dump(tmp_path / "dump.jsonl", gateways.messages(source, WIDE))
    options = spcmon.ReadOptions(**({} if source in WHOLE_ROWS else ALIGNMENT))
    log = spcmon.open_log(path, Inputs.sensors(() if discover else SENSORS, discover), options)
    found, expected = by_stream(log.read()), by_stream(WIDE)
    assert found.keys() == expected.keys()
    for stream, rows in found.items():
        np.testing.assert_array_equal(rows.values, expected[stream].values)
        np.testing.assert_array_equal(rows.time, expected[stream].time)
    assert log.remembered()["options"]["layout"] == source
    assert log.facts()["readings_lost"].keys() == {"bad_quality"}
    assert log.warnings == []


@pytest.mark.parametrize("source", ["kepware", "umh"])
def test_peek_suggests_an_alignment_that_a_model_then_remembers(tmp_path, source):
    wide = gateways.wide(STREAMS, 150, faults=False)
    path = gateways.write_dump(tmp_path / "tags.jsonl", gateways.messages(source, wide))
    seen = run("peek", path, "--json").json
    assert (seen["chart"]["layout"], seen["chart"]["interval"]) == (source, 10)
    assert 60 <= seen["chart"]["hold"] <= 600 and 20 <= seen["chart"]["lateness"] <= 60
    model = tmp_path / "model.json"
    run(*seen["commands"][0].split()[1:-1], model, "--ignore", "other.counter")
    replayed = run("replay", model, path, "--json").json
    assert replayed["input"]["rows"] == len(wide)
    assert replayed["input"]["readings_lost"].keys() == {"bad_quality"}


def test_peek_reports_a_stream_on_two_partitions(tmp_path):
    sent = [m._replace(partition=i % 2) for i, m in enumerate(gateways.messages("umh", WIDE))]
    assert "Key the messages by machine" in run("peek", gateways.write_dump(tmp_path / "d", sent)).err


def read(tmp_path, documents, inputs=None, **options):
    path = tmp_path / "log.jsonl"
    path.write_text("".join(json.dumps(document) + "\n" for document in documents))
    log = spcmon.open_log(path, inputs or Inputs.sensors(discover=True), spcmon.ReadOptions(**options))
    return log.read(), log


T = 1772352000
SHAPES = {
    "OPC UA without a network header": lambda t, a, b: [[{"Timestamp": t, "Payload": {"a": a, "b": b}}]],
    "OPC UA without any header": lambda t, a, b: [
        {name: {"Value": {"Type": 11, "Body": x}, "SourceTimestamp": t} for name, x in (("a", a), ("b", b))}
    ],
    "Sparkplug with the topic as an object": lambda t, a, b: [
        {
            "topic": {"groupId": "g", "edgeNodeId": "n", "type": kind},
            "payload": {"timestamp": t, "metrics": [{"name": n, "value": x} for n, x in metrics.items()]},
        }
        for kind, metrics in (("NDATA", {"a": a, "b": b, "Node Control/Rebirth": False}), ("NCMD", {"a": 99}))
    ],
    "Telegraf's batch": lambda t, a, b: [{"metrics": [{"fields": {"a": a, "b": b}, "timestamp": t}]}],
    "Telegraf's MQTT input": lambda t, a, b: [
        {"fields": {"value": x}, "tags": {"topic": n}, "timestamp": t} for n, x in (("a", a), ("b", b))
    ],
    "partial rows": lambda t, a, b: [{"time": t, "values": {"a": a}}, {"time": t, "values": {"b": b}}],
    "values with qualities": lambda t, a, b: [
        {"time": t, "values": {"a": {"value": a, "quality": 192}, "b": {"value": b}}}
    ],
    "single tags in Connect's envelope": lambda t, a, b: [
        {"schema": {}, "payload": {"sensor": n, "reading": x, "ts": t}} for n, x in (("a", a), ("b", b))
    ],
    "Debezium with a schema": lambda t, a, b: [
        {
            "schema": {},
            "payload": {"after": {"a": a, "b": b, "updated_at": 5}, "op": "u", "source": {"ts_ms": t * 1000}},
        }
    ],
    "an unknown list": lambda t, a, b: [
        {"ts": t, "points": [{"name": "a", "val": a}, {"name": "b", "val": b}]}
    ],
    "short names": lambda t, a, b: [
        {"id": n, "v": x, "q": True, "t": t * 1000} for n, x in (("a", a), ("b", b))
    ],
    "a record as kcat writes it": lambda t, a, b: [
        {"offset": t, "ts": t * 1000, "key": None, "payload": json.dumps({"a": a, "b": b})}
    ],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_other_shapes_need_no_option(tmp_path, shape):
    batch, log = read(tmp_path, [d for i in range(4) for d in SHAPES[shape](T + i, i + 0.5, -i - 0.25)])
    assert (batch.columns, log.warnings) == (("a", "b"), [])
    assert batch.values.tolist() == [[i + 0.5, -i - 0.25] for i in range(4)]
    assert batch.when.tolist() == [T + i for i in range(4)]


def test_paths_of_the_users_own(tmp_path):
    documents = [
        {"sent": {"at": T + i}, "data": {"p.s": [{"n": f"{line}:{tag}", "x": i, "ok": i} for tag in "ab"]}}
        for i in range(3)
        for line in ("L1", "L2")
    ]
    layout = r"list=data.p\.s,split=n,pattern={stream}:{tag},value=x,time=$.sent.at,quality=ok,good=0,1"
    batch, _ = read(tmp_path, documents, layout=layout)
    assert (batch.keys, batch.columns) == (["L1", "L2"], ("a", "b"))
    np.testing.assert_array_equal(batch.values[batch.stream == 1], [[0, 0], [1, 1], [np.nan, np.nan]])


def test_an_unknown_envelope_is_refused_with_the_option_that_reads_it(tmp_path):
    documents = [{"sent_at": T + i, "seq": i, "row": {"time": T + i, "a": i, "b": 2}} for i in range(3)]
    for inputs in (None, Inputs.sensors(("a", "b"))):
        with pytest.raises(spcmon.InputError, match="--layout list=row"):
            read(tmp_path, documents, inputs)
    assert read(tmp_path, documents, layout="list=row")[0].values.tolist() == [[0, 2], [1, 2], [2, 2]]


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("kepwar", "none of kepware"),
        ("tags=x", "none of the keys"),
        ("tag=$keys", "none of"),
        ("pattern=x", "needs one"),
    ],
)
def test_a_wrong_layout_is_named(spec, cause):
    with pytest.raises(ValueError, match=cause):
        parse_layout(spec)


def test_a_layout_is_not_for_a_table(tmp_path):
    path = gateways.write_csv(tmp_path / "wide.csv", WIDE)
    assert "is a table" in run("fit", "pca", path, "--layout", "umh", "-o", tmp_path / "m", status=2).err


def test_sparkplug_numbers_keep_their_sign():
    from pysparkplug import DataType, DData, Metric

    given = {
        DataType.INT8: -5,
        DataType.INT16: -300,
        DataType.INT32: -7,
        DataType.INT64: -9,
        DataType.UINT32: 2**32 - 1,
    }
    metrics = tuple(Metric(1, "x", kind, value=value) for kind, value in given.items())
    found = payload_of(DData(1, 0, metrics).encode(include_dtypes=True))["metrics"]
    assert [metric.get("int_value", metric.get("long_value")) for metric in found] == list(given.values())


def _mangled(cell, rng):
    if rng.random() < 0.06:
        return rng.choice(
            [None, True, -1, 1e308, 10**400, "", "\0mode", "\ud800", [], {}, [[1]], {"Code": []}, np.nan]
        )
    if isinstance(cell, dict):
        return {name: _mangled(inner, rng) for name, inner in cell.items() if rng.random() > 0.03}
    return [_mangled(inner, rng) for inner in cell] if isinstance(cell, list) else cell


@pytest.mark.parametrize("inputs", [Inputs.sensors(SENSORS[:3], mode="s3"), Inputs.sensors(discover=True)])
@pytest.mark.parametrize("source", JSON_SOURCES)
def test_mangled_messages_are_refused_or_read_and_never_raise(source, inputs):
    rng, sent = random.Random(1), [m for m in gateways.messages(source, WIDE) if m.value] * 3
    values = [json.dumps(_mangled(json.loads(message.value), rng)).encode() for message in sent]
    keys = [
        rng.choice([b"\xff", b"{", b'"', b"x" * 300, None]) if rng.random() < 0.05 else m.key for m in sent
    ]
    store = AlignerStore()
    reader = MessageReader(inputs, parse_layout(source), alignment=Alignment(**ALIGNMENT), open_rows=store)
    read = reader.read(Messages(values, keys, range(len(sent))))
    batches = list(read.batches)
    for stream in store.streams:
        AlignerStore().restore(stream, store.parts(stream))
    assert 0 < len(read.rejected) < 0.75 * len(sent)
    assert batches and not any(np.isinf(batch.values).any() for batch in batches)


def test_an_acceptance_among_single_tags_acts_where_it_does_among_rows(tmp_path):
    wide = gateways.wide(STREAMS[:1], 100, faults=False)
    wide.values[30:, 2] += 8
    key, found = STREAMS[0].encode(), []
    for source in ("connect", "kepware"):
        sent = gateways.messages(source, wide, stragglers=False)
        place = len(gateways.messages(source, wide.take(slice(70)), stragglers=False))
        sent.insert(place, gateways.Sent(key, b'{"command": "accept"}'))
        log, events = gateways.write_dump(tmp_path / "dump", sent), tmp_path / "events"
        options = spcmon.ReadOptions(**(ALIGNMENT if source == "kepware" else {}))
        assert spcmon.replay(gateways.model(), log, options, events=events).outcomes["command"] == 1
        found.append([json.loads(line) for line in events.read_text().splitlines()])
    assert found[0] == found[1] and "cleared" in [event["type"] for event in found[0]]


def test_a_chart_starts_itself_on_single_tags_with_a_mode(tmp_path):
    wide = gateways.wide(STREAMS[:1], 200, faults=False)
    wide.values[:, 5] = 1
    wide.values[180:, 2] += 9
    log = gateways.write_dump(tmp_path / "dump", gateways.messages("kepware", wide))
    events = tmp_path / "events"
    flags = ["--interval", 10, "--hold", 9000, "--lateness", 30, "--set", "mode_column=s5"]
    summary = run("replay", "pca", log, "--learn", 150, *flags, "--events", events, "--json").json
    assert summary["input"]["columns"] == list(SENSORS[:5])
    assert json.loads(events.read_text().splitlines()[-1])["contributors"][0]["sensor"] == "s2"
