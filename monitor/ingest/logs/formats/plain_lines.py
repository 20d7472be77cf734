"""The commonest lines of a log, whose numbers are plainly spelt, read several times faster than by polars."""

import numpy as np
from numpy.typing import NDArray

from spcmon._arrays import BoolArray

from ....core import kernels
from .table import NumericColumns

SEPARATORS = ",;\t| "


def split_numbers(
    codes: NDArray[np.uint8], lines: int, numeric: BoolArray, separator: str, mark: str
) -> tuple[NumericColumns, bytes] | None:
    """The `numeric` columns of so many whole lines, and the lines without them. `mark` is the decimal mark.

    None unless each line has all its cells, and each numeric one is empty or a number as JSON would spell it.
    """
    if separator not in SEPARATORS or separator == mark:
        return None
    columns = tuple(np.flatnonzero(numeric).tolist())
    values = np.empty((lines, len(columns)))
    others, used = kernels.call(
        "read_lines", text=codes, numeric=numeric, separator=ord(separator), mark=ord(mark), values=values
    )
    return None if used[0] < 0 else (NumericColumns(columns, values), others[: used[0]].tobytes())
