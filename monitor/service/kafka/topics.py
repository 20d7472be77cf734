"""The three topics that spcmon writes: created if need be, and checked before anything depends on them."""

from typing import Any

import structlog
from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource, ConfigResourceType

from ..settings.kafka import KafkaSettings
from .clients import TIMEOUT_MS, BrokerProblem, connected

STATE_PARTITIONS = 16
# A restore reads all that is not compacted yet, and the open segment never is: so segments are small. Hosted
# clusters refuse what is below their minimum, so these are tried in turn. The second suits Confluent Cloud.
STATE_SEGMENTS: tuple[dict[str, str], ...] = (
    {"segment.bytes": str(16 * 2**20), "segment.ms": str(3600 * 1000)},
    {"segment.bytes": str(50 * 2**20), "segment.ms": str(4 * 3600 * 1000)},
    {},
)
CONFIG_ERRORS = (errors.PolicyViolationError, errors.InvalidConfigurationError, errors.InvalidRequestError)
MIN_STATE_RECORD_BYTES = 600_000  # the engine's parts are under 512 KiB
DEFAULT_RECORD_BYTES = 1_000_000

log = structlog.get_logger()


def prepare_topics(settings: KafkaSettings) -> int:
    """Returns the size of the largest batch that all three take.

    Raises `BrokerProblem` for a missing permission, or a topic that would lose or refuse records.
    """
    state = settings.state_topic
    wanted: dict[str, list[dict[str, Any]]] = {
        settings.events_topic: [{"configs": {"cleanup.policy": "delete"}}],
        settings.rejected_topic: [{"configs": {"cleanup.policy": "delete"}}],
        state: [
            {"num_partitions": STATE_PARTITIONS, "configs": {"cleanup.policy": "compact", **segments}}
            for segments in STATE_SEGMENTS
        ],
    }
    with connected(KafkaAdminClient, settings) as admin:
        for topic in admin.describe_topics(list(wanted)):
            if topic["error_code"] == errors.UnknownTopicOrPartitionError.errno:
                _create(admin, topic["name"], wanted[topic["name"]], settings.replication_factor)
        found = {topic["name"]: topic for topic in admin.describe_topics(list(wanted))}
        for name, topic in found.items():
            if lacking := lacking_permission(topic, ["Write", "Read"] if name == state else ["Write"]):
                raise BrokerProblem(lacking)
        admin.wait_for_topics(list(wanted), TIMEOUT_MS)
        configs = {name: _config(admin, name) for name in wanted}
    _check(configs, settings)
    return min(int(config.get("max.message.bytes", DEFAULT_RECORD_BYTES)) for config in configs.values())


def lacking_permission(topic: dict[str, Any], operations: list[str]) -> str | None:
    """Given a topic's description, word the operations that the broker would refuse."""
    allowed = topic.get("authorized_operations")
    if topic["error_code"] == errors.TopicAuthorizationFailedError.errno:
        lacking = operations
    elif topic["error_code"] or not allowed or "ALL" in allowed:
        return None
    else:
        lacking = [operation for operation in operations if operation.upper() not in allowed]
    return f"missing permission: {' and '.join(lacking)} on topic {topic['name']!r}" if lacking else None


def _create(admin: Any, name: str, specs: list[dict[str, Any]], replicas: int | None) -> None:
    """By the first of the specifications that the cluster takes."""
    spec = specs[0]
    try:
        admin.create_topics({name: {**spec, "replication_factor": replicas or -1}})
        log.info("topic created", topic=name)
    except errors.TopicAlreadyExistsError:
        pass
    except errors.AuthorizationError as error:
        how = "".join(f", with {key}={value}" for key, value in list(spec["configs"].items())[:1])
        raise BrokerProblem(f"missing permission: Create on topic {name!r}. Or create it{how}") from error
    except errors.BrokerResponseError as error:
        if not (specs[1:] and isinstance(error, CONFIG_ERRORS)):
            raise BrokerProblem(f"cannot create topic {name!r}: {error}") from error
        _create(admin, name, specs[1:], replicas)
    admin.wait_for_topics([name], TIMEOUT_MS)


def _config(admin: Any, name: str) -> dict[str, str]:
    """Empty where the broker will not say: DescribeConfigs is not required of a user."""
    resource = ConfigResource(ConfigResourceType.TOPIC, name, ["cleanup.policy", "max.message.bytes"])
    try:
        described = admin.describe_configs([resource], config_filter="all")["topic"][name]
    except (errors.BrokerResponseError, errors.IncompatibleBrokerVersion, KeyError):
        described = {}
    return {key: entry["value"] for key, entry in described.items()}


def _check(configs: dict[str, dict[str, str]], settings: KafkaSettings) -> None:
    state, events, rejected = settings.state_topic, settings.events_topic, settings.rejected_topic
    if configs[state].get("cleanup.policy", "compact") != "compact":
        raise BrokerProblem(f"topic {state!r} needs cleanup.policy=compact, or Kafka will delete checkpoints")
    if int(configs[state].get("max.message.bytes", DEFAULT_RECORD_BYTES)) < MIN_STATE_RECORD_BYTES:
        raise BrokerProblem(f"topic {state!r} needs max.message.bytes of {MIN_STATE_RECORD_BYTES} or more")
    if "compact" in configs[events].get("cleanup.policy", ""):
        raise BrokerProblem(
            f"topic {events!r} needs cleanup.policy=delete, or Kafka keeps only each stream's last event"
        )
    if "compact" in configs[rejected].get("cleanup.policy", ""):
        raise BrokerProblem(f"topic {rejected!r} needs cleanup.policy=delete, to take messages without a key")
