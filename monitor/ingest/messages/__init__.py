"""Messages into batches, and back. `MessageReader` is the way in.

`schemas` turns Avro and Protobuf into JSON, and `layouts` takes a gateway's messages apart. `general` states
what an ordinary message means, `typed` reads the shapes that recur many times faster, and `decoder` joins
the two.
"""

from .decoder import Decoded, Decoder
from .encoder import ACCEPT, RELEARN, UNDO_ACCEPT, encode
from .incoming import Messages
from .reader import MessageReader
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
    "MessageReader",
    "Messages",
    "Reason",
    "encode",
]
