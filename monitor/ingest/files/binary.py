"""Telling a file of an unknown format from text."""

import re

from ...core.errors import InputError

_SIGNATURES = {
    b"\x89HDF\r\n": "HDF5",
    b"CDF\x01": "NetCDF",
    b"CDF\x02": "NetCDF",
    b"TDSm": "TDMS",
    b"MDF     ": "ASAM MDF",
    b"MATLAB 5.0 MAT": "a MAT-file",
    b"MATLAB 7.3 MAT": "a MAT-file",
    b"\x93NUMPY": "a NumPy array",
    b"SQLite format 3\0": "an SQLite database",
    b"ARROW1\0": "an Arrow file",
    b"Obj\x01": "an Avro file",
    b"%PDF-": "a PDF",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!\x1a": "a RAR archive",
    b"<?xml": "XML",
}
_CONTROLS = re.compile(r"[\x01-\x08\x0e-\x19]")


def refuse_binary(head: bytes, encoding: str | None, name: str) -> None:
    """`head` is the start of the file. Zero bytes alone prove nothing, as loggers pad text with them."""
    known = next((what for mark, what in _SIGNATURES.items() if head.startswith(mark)), None)
    if known is None and head[257:262] == b"ustar":
        known = "a tar archive"
    text = head.decode(encoding if encoding and encoding.startswith("utf") else "utf-8", "replace")
    filled = text.replace("\0", "")
    controls = len(_CONTROLS.findall(filled)) > max(2, len(filled) / 50)
    zeros = len(re.findall(r"\0+", text)) > max(2, 2 * len(re.findall(r"[\r\n]", text)))
    no_ascii = len(filled) > 100 and not re.search(r"[\n -~]", filled)
    if known or controls or no_ascii or (zeros and filled.count("\ufffd") > len(filled) / 10):
        raise InputError(
            f"{name}: has an unknown format{f' (it looks like {known})' if known else ''}. It is not text "
            "with rows, Parquet or a workbook. Export it as CSV"
        )
