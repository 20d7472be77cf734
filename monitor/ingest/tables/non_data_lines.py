"""Lines among the data that are no rows: blanks, totals, notes, and the header again."""

import numpy as np
import polars as pl

from spcmon._arrays import BoolArray

from ...core.errors import InputError
from ...core.names import fold
from ..files.cells import CellKind, kind_of
from ..files.table import Chunk, LogTable

BLANK, TOTAL, NOTE, HEADER = "blank line", "summary line", "note", "repeated header"
TOLERANCE = "tolerance line"

_SUMMARY = (
    r"^(grand |sub)?(totals?|sums?|average|avg|mean|median|min(imum)?|max(imum)?|std\.? ?(dev\w*)?|stdev|sd"
    r"|standard deviation|count|summe|gesamt|mittelwert|somme|moyenne|suma|soma|promedio|média|totale|итого)"
    r"[.:]?$"
)
_TOLERANCE = (
    r"^([ul][sct]l|[ou][tsg]g|nom(inal)?( value)?|target|soll(wert)?|nennma(ß|ss)"
    r"|((upper|lower|high|low|hi|lo|max|min|plus|minus|obere|untere|[-+±/]+)[ _.]*)?"
    r"(tol(erances?|eranz)?|spec(ification)?s?([ _.]*limits?)?|limits?)[ _.]*(max|min|[-+])?)[.:]?$"
)


def find_non_data_lines(chunk: Chunk, table: LogTable, timeless: BoolArray | None) -> dict[str, BoolArray]:
    """By kind, which lines are no rows. A line with a time is one; `timeless` is None in a log without."""
    suspect = timeless if timeless is not None else ~_starts_with_number(chunk)
    if chunk.broken is not None:
        suspect = suspect & ~chunk.broken
    if not suspect.any():
        return {}
    part = chunk.take(suspect)
    texts = [part.text(column) for column in range(min(3, part.cells.width))]
    label = pl.select(pl.coalesce(*map(pl.lit, texts))).to_series().str.to_lowercase()
    kinds = np.where(label.str.contains(_SUMMARY).fill_null(False).to_numpy(), TOTAL, "").astype(object)
    tolerances = label.str.contains(_TOLERANCE).fill_null(False).to_numpy()
    # Rows of data may be labelled "nominal" too, but then many are.
    if tolerances.sum() <= max(2 * label.filter(pl.Series(tolerances)).n_unique(), len(chunk) / 20):
        kinds[tolerances] = TOLERANCE
    if table.detail_labels:  # exports that were joined, or written in segments, have their details again
        kinds[texts[0].str.to_lowercase().is_in(list(table.detail_labels)).fill_null(False).to_numpy()] = NOTE
    bare = np.flatnonzero(~_has_digit(part.cells.select(part.cells.columns[1:])) | _in_header(label, table))
    short = part.short if part.short is not None else np.zeros(len(part), bool)
    for row, cells in zip(bare.tolist(), part.cells[bare].iter_rows(), strict=True):
        filled = [
            text for cell in cells if cell is not None and (text := str(cell).strip(' \t"\u00a0\ufeff'))
        ]
        kinds[row] = kinds[row] or _kind(filled, table, timeless is not None or short[row])
        if kinds[row] == HEADER and [fold(name) for name in table.names if name] != list(map(fold, filled)):
            raise InputError(
                f"{table.place(part.lines[row])}: a second header has other columns, or another order, than "
                "the first. Split the file there, and name both parts"
            )
    found = {kind: np.zeros(len(chunk), bool) for kind in (BLANK, TOTAL, TOLERANCE, NOTE, HEADER)}
    for kind, lines in found.items():
        lines[suspect] = kinds == kind
    return found


def _starts_with_number(chunk: Chunk) -> BoolArray:
    first = chunk.cells.to_series(0)
    if first.dtype == pl.String:
        first = first.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return np.asarray(first.is_not_null().to_numpy())


def _has_digit(cells: pl.DataFrame) -> BoolArray:
    if not cells.width:
        return np.zeros(1, bool)
    tests = (
        pl.col(name).str.contains(r"^\W*\d") if dtype == pl.String else pl.col(name).is_not_null()
        for name, dtype in cells.schema.items()
    )
    return np.asarray(cells.select(pl.any_horizontal(tests).fill_null(False)).to_series().to_numpy())


def _in_header(label: pl.Series, table: LogTable) -> BoolArray:
    return np.asarray(label.is_in([name.lower() for name in table.names]).fill_null(False).to_numpy())


def _kind(filled: list[str], table: LogTable, incomplete: bool) -> str:
    """`incomplete` says that the line lacks its time, or some of its cells."""
    if not filled:
        return BLANK
    header = {fold(name) for name in table.names if name}
    if 2 * len(header.intersection(map(fold, filled))) > len(header):
        return HEADER
    kinds = [kind_of(cell) for cell in filled]
    if CellKind.NUMBER in kinds or CellKind.TEXT not in kinds:
        return ""
    return NOTE if incomplete or filled[0].startswith(("#", "```")) else ""
