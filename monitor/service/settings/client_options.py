"""`[kafka.options]`: further options of kafka-python, but none that the delivery rests on."""

from typing import Any

SETTING_FOR_OPTION = {
    "bootstrap_servers": "bootstrap_servers",
    "client_id": "client_id",
    "group_id": "group_id",
    "security_protocol": "security_protocol",
    "session_timeout_ms": "session_timeout_seconds",
    "transaction_timeout_ms": "transaction_timeout_seconds",
}
FIXED_OPTIONS = {
    "acks",
    "allow_auto_create_topics",
    "api_version",
    "auto_commit_interval_ms",
    "auto_offset_reset",
    "enable_auto_commit",
    "enable_idempotence",
    "fetch_max_wait_ms",
    "fetch_min_bytes",
    "group_instance_id",
    "isolation_level",
    "key_deserializer",
    "key_serializer",
    "retries",
    "transactional_id",
    "value_deserializer",
    "value_serializer",
}
KERBEROS_OPTIONS = {"sasl_kerberos_name", "sasl_kerberos_domain_name"}
CODECS = ("gzip", "snappy", "lz4", "zstd")


def check_options(options: dict[str, Any]) -> dict[str, Any]:
    """Raises ValueError, which names an option but never its value: a proxy's address may hold a password."""
    if not options:
        return options
    from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer

    defaults = KafkaAdminClient.DEFAULT_CONFIG | KafkaConsumer.DEFAULT_CONFIG | KafkaProducer.DEFAULT_CONFIG
    for name, value in options.items():
        if name not in defaults:
            raise ValueError(
                f"{name} is no option of kafka-python, whose names have _ where Java's have a dot"
            )
        if name in SETTING_FOR_OPTION or (
            name.startswith(("sasl_", "ssl_")) and name not in KERBEROS_OPTIONS
        ):
            raise ValueError(f"{name} is set by {SETTING_FOR_OPTION.get(name, 'its own key')} under [kafka]")
        default = 0 if name.endswith("_bytes") else defaults[name]
        if name in FIXED_OPTIONS or not isinstance(default, int | float | str | None):
            raise ValueError(f"{name} cannot be changed")
        if not isinstance(value, int | float | str) or _kind(value) != _kind(default):
            raise ValueError(f"{name} must be {_kind(default)}")
    if options.get("compression_type", CODECS[0]) not in CODECS:
        raise ValueError(f"compression_type must be one of {', '.join(CODECS)}")
    return options


def _kind(value: object) -> str:
    if isinstance(value, bool):
        return "true or false"
    return "a number" if isinstance(value, int | float) else "text"
