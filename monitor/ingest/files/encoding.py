"""Text in any encoding and with any line ends, as blocks of whole UTF-8 lines.

The methods of `bytes` keep the interpreter's lock, and so hold up the engine. An ordinary block meets none.
"""

import codecs
import re
from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np

from ...core.errors import InputError
from ...core.names import fold
from ...core.text import quoted
from ..request import ReadRequest
from .binary import refuse_binary
from .source import LogSource

MAX_LINE_BYTES = 16 * 2**20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = "cp1252"
_CODE_PAGES = [_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "cp950"]
_OLD_CODE_PAGES = ["cp850", "mac_roman"]


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(_WESTERN, "replace"), error.end


codecs.register_error("spcmon-western", _as_western)


class Text:
    """Digits are the same in every code page, so a wrong guess can only misspell a name. It is told."""

    def __init__(self, source: LogSource, request: ReadRequest) -> None:
        self.source, self._request = source, request
        head = next(source.pieces(4096), b"")
        marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
        if head.startswith(codecs.BOM_UTF8):
            marked = "utf-8" if request.options.encoding else None
        self.encoding = marked or request.options.encoding or _unmarked_utf16(head)
        """None for UTF-8, or a code page yet to be met."""
        self._code_page: str | None = None
        self.warnings: list[str] = []
        refuse_binary(head, self.encoding, source.name)
        given = request.options.encoding
        if marked and given and not given.startswith(marked):
            self.warnings.append(f"{source.name}: is marked as {marked}, so --encoding {given} has no effect")

    def blocks(self, size: int) -> Iterator[bytes]:
        """Each ends with a line feed, but for the last where the file does not."""
        rest, first = b"", True
        for piece, following in pairwise(chain(filter(None, self._pieces(size)), [b""])):
            if not following:
                block, rest = (rest + piece).rstrip(b"\x1a"), b""
            elif not rest and piece.endswith(b"\n"):
                block = piece
            elif cut := piece.rfind(b"\n") + 1 or piece.rfind(b"\r", 0, -1) + 1:
                block, rest = b"".join([rest, memoryview(piece)[:cut]]), piece[cut:]
            elif len(rest := rest + piece) > MAX_LINE_BYTES:
                raise InputError(f"{self.source.name}: has a line of over {MAX_LINE_BYTES >> 20} MiB")
            else:
                continue
            if block := self._clean(block.removeprefix(codecs.BOM_UTF8) if first else block):
                yield block
            first = False

    def _pieces(self, size: int) -> Iterator[bytes]:
        if self.encoding is None:
            yield from self.source.pieces(size, to_line_end=True)
            return
        decoder = codecs.getincrementaldecoder(self.encoding)()
        try:
            for piece in self.source.pieces(size):
                yield decoder.decode(piece).encode()
            yield decoder.decode(b"", final=True).encode()
        except UnicodeError as error:
            raise InputError(
                f"{self.source.name}: is not {self.encoding} throughout ({error}). Give its --encoding"
            ) from error

    def _clean(self, block: bytes) -> bytes:
        if self.encoding is None and np.frombuffer(block, np.uint8).max(initial=0) > 127:
            block = self._recoded(block)
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return block.replace(b"\0", b" ")

    def _recoded(self, block: bytes) -> bytes:
        try:
            block.decode()
        except UnicodeDecodeError as error:
            if self._code_page is None:
                self._code_page = self._guess(block)
                line = block[block.rfind(b"\n", 0, error.start) + 1 :].partition(b"\n")[0]
                cell = next(c for c in re.split(r"[,;\t]", self._decoded(line)) if not c.isascii())
                self.warnings.append(
                    f"{self.source.name}: is not UTF-8, and was read as {self._code_page}. "
                    f"If {quoted(cell.strip())} is misspelt, give the file's --encoding"
                )
            return self._decoded(block).encode()
        return block

    def _decoded(self, text: bytes) -> str:
        if self._code_page in (None, _WESTERN):  # such bytes also stray into UTF-8 files
            return text.decode(errors="spcmon-western")
        return text.decode(self._code_page or _WESTERN, "replace")

    def _guess(self, block: bytes) -> str:
        """The code page that spells the model's names, or the model's own, or the likeliest."""
        foreign = b"\n".join(
            dict.fromkeys(re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", block[: 2**16]))
        )
        names = [fold(name) for name in self._request.known_names if not name.isascii()]
        for page in [*_CODE_PAGES, *_OLD_CODE_PAGES] if names else []:
            text = fold(foreign.decode(page, "replace"))
            if any(name in text for name in names):
                return page
        remembered = self._request.layout.options.encoding
        if remembered and not remembered.startswith("utf"):
            return remembered
        partly_utf8 = (
            not foreign.decode(errors="ignore").isascii()
            and foreign.decode(errors="replace").count("\ufffd") <= 2
        )
        if partly_utf8 or not re.search(rb"[\x80-\xff]{3}", foreign):  # accents come alone or in pairs
            return _WESTERN
        from charset_normalizer import from_bytes

        best = from_bytes(foreign, cp_isolation=_CODE_PAGES[2:]).best()
        return best.encoding if best else _WESTERN


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
