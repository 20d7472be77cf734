"""A batch as bytes, and back. Stored checkpoints hold this form, so it may only grow."""

import msgspec
import numpy as np

from .batch import OPTIONAL, PER_UNIT, Batch

_TEXTS = ("mode", "subgroup", "note")
_ARRAYS = (
    "row",
    "time",
    "values",
    *PER_UNIT,
    "held",
    *(name for name in OPTIONAL if name not in _TEXTS),
)


class _PackedBatch(msgspec.Struct, omit_defaults=True):
    columns: tuple[str, ...]
    arrays: dict[str, tuple[str, tuple[int, ...], bytes]]
    """Type, shape and contents, by the field's name."""
    mode: list[str] | None
    keys: list[str] | None = None
    subgroup: list[str] | None = None
    note: list[str] | None = None


def pack_batch(batch: Batch, *, streams: bool = True) -> bytes:
    """MessagePack. Without `streams`, the rows are all of one stream, which `unpack_batch` is told."""
    names = (*_ARRAYS, "stream") if streams else _ARRAYS
    arrays = {n: (a.dtype.str, a.shape, a.tobytes()) for n in names if (a := getattr(batch, n)) is not None}
    texts = {n: None if (text := getattr(batch, n)) is None else text.tolist() for n in _TEXTS}
    keys = list(batch.keys) if streams else None
    return msgspec.msgpack.encode(_PackedBatch(batch.columns, arrays, keys=keys, **texts))


def unpack_batch(data: bytes, stream: str = "") -> Batch:
    """The arrays are read-only."""
    packed = msgspec.msgpack.decode(data, type=_PackedBatch)
    arrays = {n: np.frombuffer(raw, kind).reshape(shape) for n, (kind, shape, raw) in packed.arrays.items()}
    arrays.setdefault("stream", np.zeros(len(arrays["row"]), np.int64))
    arrays |= {n: np.array(text, object) for n in _TEXTS if (text := getattr(packed, n)) is not None}
    return Batch(
        keys=[stream] if packed.keys is None else packed.keys,
        columns=packed.columns,
        **arrays,
    )
