"""The layouts of common sources. A new one is an entry here. `Layout` explains the keys.

`signs` recognises a source: a message is of it if it has every path of one of the groups. The first preset
that fits is taken. A number in such a path is a place in a list.
"""

from typing import NamedTuple


class Preset(NamedTuple):
    title: str
    signs: tuple[str, ...]
    keys: dict[str, str]


_TIME = "time|timestamp|@timestamp|datetime|Time|Timestamp|ts"

PRESETS = {
    "kepware": Preset(
        "Kepware IoT Gateway",
        ("values.0.id values.0.v",),
        {"list": "values", "tag": "id", "value": "v", "quality": "q", "time": "t|$.timestamp"},
    ),
    "opcua": Preset(
        "OPC UA PubSub JSON",
        (
            "Messages.0",
            "0.Messages.0",
            "Payload.*",
            "0.Payload",
            "DataSetWriterId MessageType",
            "*.Value",
            "0.*.Value",
        ),
        {
            "list": "Messages|.",
            "fields": "Payload|.",
            "tag": "DisplayName|NodeId",
            "value": "Value.Body|Value.Value|Value|Body",
            "quality": "StatusCode|Status",
            "good": "opcua",
            "time": "SourceTimestamp|ServerTimestamp|Timestamp",
            "stream": "$key|DataSetWriterName|DataSetWriterId",
            "source": "$.PublisherId+DataSetWriterId+DataSetWriterName+EndpointUrl",
            "event": "MessageType",
            "skip": "ua-metadata|ua-status|ua-application|ua-endpoints|ua-connection",
            "ignore": "SequenceNumber|MetaDataVersion|MinorVersion|PublisherId|WriterGroupName|MessageId"
            "|NodeId|DisplayName|EndpointUrl|ApplicationUri|DataSetWriterGroup|ExtensionFields",
        },
    ),
    "sparkplug": Preset(
        "Sparkplug B",
        (
            "metrics.0.name metrics.0.value",
            "metrics.0.name seq",
            "metrics.0.alias",
            "payload.metrics",
        ),
        {
            "list": "payload.metrics|metrics",
            "tag": "name",
            "alias": "alias",
            "value": "value|double_value|doubleValue|float_value|floatValue|int_value|intValue|long_value"
            "|longValue|boolean_value|booleanValue|string_value|stringValue",
            "quality": "properties.Quality.value|properties.Quality",
            "time": "timestamp|$.payload.timestamp|$.timestamp",
            "split": "$.topic|$key",
            "pattern": "spBv1.0/{stream}/{event}/{stream}",
            "stream": "$.topic.groupId+$.topic.edgeNodeId+$.topic.deviceId|$key",
            "event": "topic.type",
            "skip": "NCMD|DCMD|STATE",
            "death": "NDEATH|DDEATH",
            "ignore": "bdSeq|Node Control/*|Device Control/*|Node Info/*|Properties/*",
        },
    ),
    "umh": Preset(
        "United Manufacturing Hub",
        ("value timestamp_ms $key",),
        {
            "pattern": "umh.v1.{stream}._{source}.{tag}",
            "time": "timestamp_ms",
            "quality": "$headers.opcua_attr_statuscode|$headers.quality",
        },
    ),
    "litmus": Preset(
        "Litmus Edge",
        ("deviceName tagName",),
        {"tag": "tagName", "quality": "success", "time": "timestamp", "stream": "deviceName|$key"},
    ),
    "debezium": Preset(
        "Debezium",
        ("op before", "op after", "payload.op payload.source"),
        {
            "list": "payload.after|after",
            "time": f"{_TIME}|$.payload.source.ts_ms|$.source.ts_ms|$.payload.ts_ms|$.ts_ms",
            "event": "payload.op|op",
            "skip": "d|t|m",
            "before": "payload.before|before",
        },
    ),
    "connect": Preset("Kafka Connect JSON", ("schema payload",), {"list": "payload"}),
    "telegraf": Preset(
        "Telegraf",
        ("metrics.0.fields", "fields.value tags.topic"),
        {
            "list": "metrics|.",
            "fields": "fields",
            "tag": "tags.topic",
            "source": "name+tags.name+tags.slave_id+tags.agent_host+tags.source+tags.topic+tags.id",
            "quality": "fields.Quality|fields.quality|tags.Quality|tags.quality",
            "time": "timestamp",
        },
    ),
    "rows": Preset(
        "sensor rows that are joined by time",
        ("values.*.value",),
        {"fields": "values|fields|.", "quality": "quality|Quality|fields.Quality"},
    ),
}

DEFAULTS = {"list": ".", "value": "value", "time": _TIME, "stream": "$key", "split": "$key"}
