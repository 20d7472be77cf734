"""Opening and closing kafka-python's clients without leaving a thread behind, and wording their errors."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

from kafka import KafkaProducer, errors

from ..settings.kafka import KafkaSettings
from .internals import AUTO_CREATE, CLOSE_FAILED_SOCKETS, force_close, new_network

TIMEOUT_MS = 10_000
_RETRY_OPTIONS = {
    "bootstrap_timeout_ms": TIMEOUT_MS,
    "reconnect_backoff_max_ms": 2000,
    "retry_backoff_ms": 25,
}


class BrokerProblem(Exception):
    """Something that an operator must fix on the broker. The message says what."""


class _Causes(logging.Handler):
    """The client logs why each attempt to connect failed, but then raises a bare timeout."""

    def __init__(self) -> None:
        super().__init__()
        self.errors: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        arguments = record.args if isinstance(record.args, tuple) else ()
        self.errors += [str(argument) for argument in arguments if isinstance(argument, Exception)]


def connect(client_type: type[Any], settings: KafkaSettings, **options: Any) -> Any:
    """A connected consumer, producer or admin client."""
    networks, causes, logger = [], _Causes(), logging.getLogger("kafka.net.manager")

    def network(**config: Any) -> Any:
        networks.append(new_network(options.get(AUTO_CREATE, True), config))
        return networks[-1]

    logger.addHandler(causes)
    try:
        config = {**settings.client_options(), **_RETRY_OPTIONS, **CLOSE_FAILED_SOCKETS, **options}
        config |= settings.options_for(client_type)
        return client_type(**config, kafka_client=network)
    except Exception as error:
        for cause in causes.errors:
            error.add_note(cause)
        # A constructor that fails leaves its network thread running: one more on every retry.
        for opened in networks:
            with contextlib.suppress(Exception):
                opened.close()
        raise
    finally:
        logger.removeHandler(causes)


def close(client: Any) -> None:
    """Close at once, in any state. A producer drops what it has not sent."""
    with contextlib.suppress(Exception):
        if isinstance(client, KafkaProducer):
            force_close(client)
        else:
            client.close()


@contextlib.contextmanager
def connected(client_type: type[Any], settings: KafkaSettings, **options: Any) -> Iterator[Any]:
    client = connect(client_type, settings, **options)
    try:
        yield client
    finally:
        close(client)


def explain(error: BaseException, settings: KafkaSettings) -> str:
    """One line for an operator, which names the permission where one is missing."""
    text = str(error)
    if "GroupAuthorizationFailed" in text:
        return f"missing permission: Read on group {settings.group_id!r}"
    if "TransactionalIdAuthorizationFailed" in text:
        return f"missing permission: Write on transactional ids with the prefix {settings.group_id!r}"
    if isinstance(error, errors.TopicAuthorizationFailedError):
        return f"missing permission: Read on the charts' topics, and Write on spcmon's own: {text}"
    if "ProducerFenced" in text:
        return "the checkpoint's transaction was aborted, as it took too long or a marker was lost"
    if "Unable to bootstrap" in text or isinstance(error, errors.SaslAuthenticationFailedError):
        return _unconnected([text, *getattr(error, "__notes__", [])], settings)
    return text or type(error).__name__


def _unconnected(causes: list[str], settings: KafkaSettings) -> str:
    where = f"{settings.bootstrap_servers} by {settings.security_protocol}"
    login = f"the {settings.sasl_mechanism} login" + (
        f" of {settings.sasl_username!r}" if settings.sasl_username else ""
    )
    if any("SaslAuthenticationFailed" in cause for cause in causes):
        return f"the broker refused {login}"
    if any("socket disconnected" in cause for cause in causes):
        # A broker that refuses a login may hang up before the client has read why.
        guess = f"refused {login}, or expects" if settings.sasl_mechanism else "expects"
        return f"the broker at {where} hung up: perhaps it {guess} another protocol or certificate"
    first = [cause.removeprefix("KafkaConnectionError: ") for cause in causes[1:2]]
    return ": ".join([f"no broker answers at {where}", *first])
