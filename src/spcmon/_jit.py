"""Compiling loops from row to row with Numba, at their first call.

A `compiled` function has exactly one signature, which is read from its annotations. So all of them can be
compiled ahead of need, and processes that fill the cache at the same time write the same files.

>>> @compiled
... def running_sum(values: Floats1, sums: Written[Floats1]) -> None:
...     total = 0.0
...     for row in range(len(values)):
...         sums[row] = total = total + values[row]

NaN keeps its meaning, a division by zero gives infinity, and indices are not checked.
"""

import hashlib
import inspect
import os
import pickle
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial, wraps
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast, get_args

import numpy as np
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Array = TypeVar("Array")

# Arrays by type and number of axes. One of another type, or in another order than C's, is converted.
Floats1 = Annotated[NDArray[np.float64], np.float64, 1]
Floats2 = Annotated[NDArray[np.float64], np.float64, 2]
Floats3 = Annotated[NDArray[np.float64], np.float64, 3]
Ints1 = Annotated[NDArray[np.int64], np.int64, 1]
Ints2 = Annotated[NDArray[np.int64], np.int64, 2]
Bools1 = Annotated[NDArray[np.bool_], np.bool_, 1]
Bools2 = Annotated[NDArray[np.bool_], np.bool_, 2]
Written = Annotated[Array, "written"]
"""An array that the function changes in place. It is never converted: a wrong one raises TypeError."""

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_lock = threading.Lock()
_loaders: list[Callable[[], Any]] = []
_steps: dict[Callable[..., Any], Callable[[], None]] = {}
"""Each `inlined` function, and a call that makes it known to Numba, once."""


def compiled(function: Function) -> Function:
    """For a loop that Python calls, with arguments by position. The loop may call `inlined` functions."""
    kinds = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]
    inputs = [
        (place, get_args(kind)[1])
        for place, kind in enumerate(kinds)
        if get_args(kind) and "written" not in get_args(kind)
    ]
    load = cache(partial(_load_aside, function, kinds))
    _loaders.append(load)

    @wraps(function)
    def call(*given: Any) -> Any:
        arguments = list(given)
        for place, dtype in inputs:
            arguments[place] = np.asarray(given[place], dtype, order="C")
        return load()(*arguments)

    return cast(Function, call)


def inlined(function: Function, **options: Any) -> Function:
    """For a step that compiled loops call. Called from Python, it stays plain Python."""
    _steps[function] = cache(partial(_register, function, options))
    return function


def inlined_sum(function: Function) -> Function:
    """As `inlined`, for a step whose additions may be reordered, so that the CPU does several at once."""
    return inlined(function, fastmath={"reassoc", "contract"})


def compile_all(tell: Callable[[str], object]) -> None:
    """Make the loops of all imported modules ready. `tell` gets the notice that would go to stderr."""
    _notice.tell = tell
    for load in _loaders:
        load()


class _Notice:
    """Tells the user once that the process is compiling."""

    def __init__(self) -> None:
        self.tell: Callable[[str], object] = lambda text: print(text, file=sys.stderr, flush=True)
        self.given = False

    def give(self, kept: bool) -> None:
        if not self.given:
            self.given = True
            later = (
                "Later runs skip this." if kept else "Set NUMBA_CACHE_DIR to a writable folder to keep them."
            )
            self.tell(f"Compiling spcmon's loops for this machine, which takes some seconds. {later}")


_notice = _Notice()


def _load_aside(function: Callable[..., Any], kinds: list[Any]) -> Any:
    """`_load` in another thread. In the main one, Ctrl-C would be raised in a callback of LLVM, and lost."""
    with ThreadPoolExecutor(1, "spcmon-compile") as thread:
        return thread.submit(_load, function, kinds).result()


def _load(function: Callable[..., Any], kinds: list[Any]) -> Any:
    """The machine code of a function: from the cache, or compiled now."""
    import numba

    with _lock:
        for register in list(_steps.values()):
            register()
        signature = tuple(map(_numba_type, kinds))
        if folder := _cache_folder(function):
            if not any(folder.rglob("*.nbc")):
                _notice.give(kept=True)
            users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            try:
                return numba.njit(signature, cache=True, **_OPTIONS)(function)
            except (OSError, EOFError, pickle.UnpicklingError):  # a full disk, or a file cut short
                shutil.rmtree(folder, ignore_errors=True)
            finally:
                numba.config.CACHE_DIR = users_folder
        _notice.give(kept=folder is not None)
        return numba.njit(signature, **_OPTIONS)(function)


def _register(step: Callable[..., Any], options: dict[str, Any]) -> None:
    from numba.extending import register_jitable

    register_jitable(forceinline=True, **_OPTIONS, **options)(step)


def _numba_type(annotation: Any) -> Any:
    import numba

    if not get_args(annotation):
        return {float: numba.float64, int: numba.int64, bool: numba.boolean}[annotation]
    _, dtype, axes, *written = get_args(annotation)
    return numba.types.Array(numba.from_dtype(dtype), axes, "C", readonly=not written)


def _cache_folder(function: Callable[..., Any]) -> Path | None:
    """A writable folder, if there is one, that is named by a hash of all that the machine code depends on.

    Numba alone would miss a change to a step or a constant in another file.
    """
    import numba
    from llvmlite.binding import get_host_cpu_name
    from numba.core.codegen import get_host_cpu_features
    from platformdirs import user_cache_dir

    machine = get_host_cpu_name(), get_host_cpu_features(), sys.version, numba.__version__
    # Numba keeps the entries of each install apart, so the function's path counts too.
    settings = Path(__file__).read_bytes(), numba.config.BOUNDSCHECK, inspect.getfile(function)
    digest = hashlib.sha256(repr((machine, settings, list(_sources(function)))).encode()).hexdigest()
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("spcmon", appauthor=False)
    folder = Path(root, f"{function.__name__}-{digest[:16]}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def _sources(function: Callable[..., Any]) -> Iterator[object]:
    """The file of a function, the constants that it reads, and the same of the steps that it calls."""
    yield Path(inspect.getfile(function)).read_bytes()
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if inspect.isfunction(value) and value in _steps and value is not function:
            yield from _sources(value)
        elif isinstance(value, int | float):
            yield value
