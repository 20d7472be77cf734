"""Calling a kernel with NumPy arrays, which are checked against its declaration in C."""

import ctypes
import re
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.ctypeslib import as_ctypes_type
from numpy.typing import NDArray

from .build import FOLDER, build, library_name, sources

_TYPES = {
    "double": "f8",
    "float": "f4",
    "Int": "i8",
    "bool": "?",
    "int8_t": "i1",
    "uint8_t": "u1",
    "uint16_t": "u2",
}
_NO_BYTES = ctypes.c_char * 0
Shape = tuple[int, ...]


class Parameter(NamedTuple):
    name: str
    dtype: np.dtype[Any]
    axes: tuple[str, ...]
    """The name of each axis's size, or a number. A scalar has none."""
    const: bool
    matrices: bool
    """Declared as `(*name[streams])[m][k]`: a list of matrices, which are too large to join."""

    def fits(self, array: Any, shape: Shape) -> bool:
        alike = type(array) is np.ndarray and array.shape == shape and array.dtype == self.dtype
        return alike and array.flags.c_contiguous and array.flags.aligned

    def converted(self, value: Any, shape: Shape) -> Any:
        if self.fits(value, shape):
            return value
        array = np.empty(shape, self.dtype)
        array[...] = value
        return array


def call(kernel: str, /, **given: Any) -> list[NDArray[Any]]:
    """Run a kernel with arguments by name. The sizes of axes are read off the arrays.

    A `const` array is converted and broadcast as needed; None becomes NULL, for a kernel that tests for it.
    Any other array is changed in place, or, if it is not given, made here and returned.
    """
    function, parameters = _kernel(kernel)
    sizes, shapes = _shapes(kernel, tuple([(name, _shape(value)) for name, value in given.items()]))
    if "counts" in given and given["counts"].sum() != sizes["rows"]:
        raise ValueError(f"{kernel}: the streams do not have {sizes['rows']} rows together")
    arguments, made, alive = [], [], []
    array: Any
    for parameter, shape in zip(parameters, shapes, strict=True):
        name = parameter.name
        if not shape:
            arguments.append(sizes[name] if name in sizes else given[name])
            continue
        if parameter.matrices:
            matrices = [parameter.converted(matrix, shape[1:]) for matrix in given[name]]
            alive += matrices
            array = np.full(shape[0], list(map(_address, matrices)), np.uintp)
        elif parameter.const:
            array = None if given[name] is None else parameter.converted(given[name], shape)
        elif (array := given.get(name)) is None:
            made.append(array := np.empty(shape, parameter.dtype))
        elif not (parameter.fits(array, shape) and array.flags.writeable):
            raise ValueError(f"{kernel}: {name} must be a writable {parameter.dtype} array of shape {shape}")
        alive.append(array)
        arguments.append(None if array is None else _address(array))
    function(*arguments)
    return made


def _shape(value: Any) -> Shape:
    return (len(value), *value[0].shape) if type(value) is list else getattr(value, "shape", ())


def _address(array: Any) -> int:
    """The first way takes a quarter of the time."""
    return ctypes.addressof(_NO_BYTES.from_buffer(array)) if array.flags.writeable else array.ctypes.data


@lru_cache(maxsize=256)
def _shapes(kernel: str, given: tuple[tuple[str, Shape], ...]) -> tuple[dict[str, int], list[Shape]]:
    """By NumPy's rule: axes are matched from the last, and one of size 1 stands for any size."""
    parameters, known = _kernel(kernel)[1], dict(given)
    sizes = {axis: int(axis) for own in parameters for axis in own.axes if axis.isdigit()}
    for own in parameters:
        for axis, size in zip(own.axes[::-1], known.get(own.name, ())[::-1], strict=False):
            if sizes.get(axis, 1) == 1:
                sizes[axis] = size
    return sizes, [tuple([sizes[axis] for axis in own.axes]) for own in parameters]


@cache
def _kernel(name: str) -> tuple[Any, list[Parameter]]:
    declared = re.search(rf"^KERNEL {name}\((.*?)\) {{", _source(), re.S | re.M)
    assert declared, name
    parameters = [_parameter(text) for text in re.sub(r"//.*", "", declared[1]).split(",")]
    function = _library()[name]
    function.argtypes = [ctypes.c_void_p if own.axes else as_ctypes_type(own.dtype) for own in parameters]
    function.restype = None
    return function, parameters


@cache
def _source() -> str:
    return "".join(sources().values())


def _parameter(text: str) -> Parameter:
    *qualifiers, kind, name = re.findall(r"\w+", text.partition("[")[0])
    axes = tuple(re.findall(r"\[(\w+)\]", text))
    return Parameter(name, np.dtype(_TYPES[kind]), axes, "const" in qualifiers, "*" in text)


@cache
def _library() -> ctypes.CDLL:
    """An install has it. A clone compiles it when its sources have changed."""
    library = FOLDER / library_name()
    try:
        return ctypes.CDLL(str(library if library.exists() else build(FOLDER)))
    except OSError as error:
        raise ImportError(f"spcmon's compiled library is unusable, so install it again: {error}") from error
