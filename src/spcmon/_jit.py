"""The decorator under which the loops from row to row are compiled by Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile at the first call. NaN keeps its meaning, and a division by zero gives infinity."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
