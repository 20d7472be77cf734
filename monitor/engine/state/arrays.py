"""Fixed-size state of many streams, held as one array per field so that a batch reads it in one step."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import IntArray

from ...charts.segments import State

Schema = list[tuple[str, str, tuple[int, ...]]]
"""Name, NumPy type (with its byte order) and shape of each field of a packed record."""


class StateArrays:
    """Rows of named arrays. A row is known by its slot, and a freed slot is used again."""

    def __init__(self, initial: Mapping[str, Any]) -> None:
        self._initial = {name: np.asarray(value) for name, value in initial.items()}
        self.arrays: State = {name: np.empty((0, *a.shape), a.dtype) for name, a in self._initial.items()}
        self.schema: Schema = [(name, a.dtype.str, a.shape) for name, a in self._initial.items()]
        self.slots = 0
        """Slots ever handed out. The arrays may be longer."""
        self._capacity = 0
        self._free: list[int] = []

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.arrays[name]

    def add(self, carried: Mapping[str, NDArray[Any]] | None = None, start: State | None = None) -> int:
        """A new row: the initial values or `start`, but for those of `carried` of the same name and shape."""
        slot = self._free.pop() if self._free else self._append()
        for name, initial in (start or self._initial).items():
            value = carried.get(name) if carried else None
            fits = value is not None and np.shape(value) == initial.shape
            self.arrays[name][slot] = value if fits else initial
        return slot

    def _append(self) -> int:
        if self.slots == self._capacity:
            self._capacity += max(1, self._capacity // 2)
            for name, old in self.arrays.items():
                self.arrays[name] = np.zeros((self._capacity, *old.shape[1:]), old.dtype)
                self.arrays[name][: self.slots] = old
        self.slots += 1
        return self.slots - 1

    def free(self, slot: int) -> None:
        self._free.append(slot)

    def row(self, slot: int) -> State:
        return {name: np.array(array[slot]) for name, array in self.arrays.items()}

    def view(self) -> State:
        """Every slot that was ever handed out, without a copy."""
        return {name: array[: self.slots] for name, array in self.arrays.items()}

    def read(self, slots: IntArray) -> State:
        return {name: array.take(slots, 0) for name, array in self.arrays.items()}

    def write(self, slots: IntArray, state: State) -> None:
        chosen = slice(slot := int(slots[0]), slot + 1) if len(slots) == 1 else slots  # a slice is quicker
        for name, array in self.arrays.items():
            array[chosen] = state[name]

    def pack(self, slots: IntArray) -> list[bytes]:
        """Each row's fields end to end, as `schema` describes them."""
        fields = [array.reshape(len(slots), -1) for array in self.read(slots).values()]
        packed = np.hstack([np.empty((len(slots), 0), np.uint8), *(f.view(np.uint8) for f in fields)])
        return [row.tobytes() for row in packed]


def unpack(schema: Schema, packed: bytes) -> State:
    """Undo `StateArrays.pack` for one row. Raises ValueError where the bytes do not fit the schema."""
    layout = np.dtype([(name, kind, shape) for name, kind, shape in schema])
    if layout.itemsize != len(packed):
        raise ValueError(f"{len(packed)} bytes of state where {layout.itemsize} were expected")
    if not packed:
        return {}
    record = np.frombuffer(packed, layout)
    return {name: np.array(record[name][0]) for name, _, _ in schema}
