"""Arrays as JSON values, without loss: a list if they are short, and otherwise compressed text.

The text is base64 of zlib of little-endian doubles, with the first byte of every number first, then every
second byte, and so on. Like bytes then stand together, and those that rounding has cleared cost nothing.

>>> unpack(pack(np.arange(100.0).reshape(2, 50)))[1, :3].tolist()
[50.0, 51.0, 52.0]
"""

import base64
import math
import zlib
from collections.abc import Iterator
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import FloatArray

LONGEST_LIST = 48
MAX_NUMBERS = 2**27


def pack(array: NDArray[Any]) -> Any:
    if array.size <= LONGEST_LIST:
        return array.tolist()
    planes = np.ascontiguousarray(array, "<f8").reshape(-1, 1).view(np.uint8).T
    compressor = zlib.compressobj(strategy=zlib.Z_RLE)
    blocks = [compressor.compress(plane.tobytes()) + compressor.flush(zlib.Z_BLOCK) for plane in planes]
    text = base64.b64encode(b"".join(blocks) + compressor.flush()).decode()
    return {"shape": list(array.shape), "packed": text}


def unpack(stored: Any) -> FloatArray:
    """Takes a list of any length too. Raises ValueError or TypeError if the value is damaged."""
    if not (isinstance(stored, dict) and stored.keys() == {"shape", "packed"}):
        return np.array(stored, dtype=np.float64)
    count, decompressor = math.prod(map(int, stored["shape"])), zlib.decompressobj()
    if not 0 < count <= MAX_NUMBERS:
        raise ValueError(f"must hold from 1 to {MAX_NUMBERS:,} numbers")
    try:
        planes = decompressor.decompress(base64.b64decode(stored["packed"]), 8 * count + 1)
    except zlib.error as error:
        raise ValueError(f"its packed numbers are damaged: {error}") from error
    if len(planes) != 8 * count or not decompressor.eof:
        raise ValueError(f"must hold {count} packed numbers, as its shape says")
    numbers = np.frombuffer(planes, np.uint8).reshape(8, count).T.copy().view("<f8")
    return numbers.reshape(stored["shape"]).astype(np.float64, copy=False)


def refer_to_repeats(record: dict[str, Any]) -> dict[str, Any]:
    """Replace each packed array that came earlier in the record by the keys that lead there, in place."""
    places: dict[str, list[str]] = {}
    for holder, keys in _holders("packed", record, []):
        first = places.setdefault(str(holder[keys[-1]]), keys)
        if first != keys:
            holder[keys[-1]] = {"same_as": first}
    return record


def restore_repeats(record: dict[str, Any]) -> dict[str, Any]:
    """Undo `refer_to_repeats`, in place."""
    for holder, keys in _holders("same_as", record, []):
        holder[keys[-1]] = reduce(getitem, holder[keys[-1]]["same_as"], record)
    return record


def _holders(
    mark: str, record: dict[str, Any], keys: list[str]
) -> Iterator[tuple[dict[str, Any], list[str]]]:
    """For each object that has a plain value under the key `mark`: the one that holds it, and its place."""
    for key, value in record.items():
        if isinstance(value, dict):
            if len(value) <= 2 and isinstance(value.get(mark), str | list):
                yield record, [*keys, key]
            else:
                yield from _holders(mark, value, [*keys, key])
