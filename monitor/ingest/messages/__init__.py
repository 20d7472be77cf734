"""Kafka messages into batches, and back.

`general` states what a message means. `typed` reads the shapes that keep coming many times faster, and
leaves all else to `general`. `decoder` joins the two.
"""

from .decoder import Decoded, Decoder
from .encoder import ACCEPT, RELEARN, UNDO_ACCEPT, encode
from .reasons import Reason
from .settings import Fields, MessageLimits

__all__ = [
    "ACCEPT",
    "RELEARN",
    "UNDO_ACCEPT",
    "Decoded",
    "Decoder",
    "Fields",
    "MessageLimits",
    "Reason",
    "encode",
]
