"""Why a message is refused."""

from enum import StrEnum


class Reason(StrEnum):
    """The `reason` label of `spcmon_rejected_total`. The last five are the daemon's to give."""

    BAD_KEY = "bad_key"
    TOMBSTONE = "tombstone"
    TOO_LARGE = "too_large"
    NOT_JSON = "not_json"
    TOO_DEEP = "too_deep"
    WRONG_SHAPE = "wrong_shape"
    UNKNOWN_COMMAND = "unknown_command"
    NO_KNOWN_SENSOR = "no_known_sensor"
    TOO_MANY_VALUES = "too_many_values"
    INFINITE_VALUE = "infinite_value"
    BAD_TIME = "bad_time"
    UNKNOWN_SCHEMA = "unknown_schema"
    NOT_AS_SCHEMA = "not_as_schema"
    CORRUPT = "corrupt"
    NO_MODEL = "no_model"
    TOO_MANY_STREAMS = "too_many_streams"


Rejection = tuple[int, Reason, str]
"""A refused message's place, the reason, and a short sentence that is safe to log."""


class Refusal(Exception):
    """Raised with a `Reason` and a short sentence for the producer's owner. No public call raises it."""

    def of(self, place: int) -> Rejection:
        reason, detail = self.args
        return place, reason, detail


def excerpt(value: object) -> str:
    """A piece of a message, short and safe to log."""
    text = repr(value[:61] if isinstance(value, str) else value[:21] if isinstance(value, list) else value)
    return text if len(text) <= 60 else text[:57] + "..."
