"""Text in any encoding and with any line ends, as blocks of whole UTF-8 lines."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain, pairwise

import chardet
import chardetng_py

from ...core.errors import InputError
from ...core.text import quoted
from ..request import ReadRequest
from .binary import refuse_binary
from .source import LogSource

MAX_LINE_BYTES = 16 * 2**20
SAMPLE_LINES = 200
WESTERN_DOMAIN = b"de"
"""Makes chardetng favour Western text. Otherwise it takes `µS/cm` for Chinese and `m³/h` for Polish."""

_MARKED = {"utf-8-sig": "utf-8", "utf-16": "utf-16", "utf-32": "utf-32"}
"""The codecs of text with a byte-order mark, and the encodings that the marks declare."""
_UNICODE_FORMS = [*_MARKED, "utf-16-le", "utf-16-be"]
"""chardet tells these apart. chardetng knows none of them, but is far better at code pages."""
_WINDOWS_CODECS = {"Shift_JIS": "cp932", "EUC-KR": "cp949", "Big5": "cp950"}
"""By these names chardetng means Windows' larger sets of characters, and Python does not."""


class Text:
    """Digits are the same in every code page, so a wrong guess can only misspell a name. It is told."""

    def __init__(self, source: LogSource, request: ReadRequest) -> None:
        self.source, self._remembered = source, request.remembered.options.encoding
        head, given = next(source.pieces(4096), b""), request.options.encoding
        found = chardet.detect(
            head, include_encodings=[*_UNICODE_FORMS, "utf-8"], no_match_encoding=None, compat_names=False
        )
        form = found["encoding"] if found["encoding"] in _UNICODE_FORMS else None
        self.encoding = form if form in _MARKED else given or form
        """None for text that extends ASCII, whose encoding is guessed at its first other character."""
        self._guessed: str | None = None
        if form == "utf-8-sig" and not given:  # a stray byte then spoils one cell, and not the file
            self.encoding, self._guessed = None, form
        self.warnings: list[str] = []
        refuse_binary(head, self.encoding, source.name)
        if given and form in _MARKED and not given.startswith(marked := _MARKED[form]):
            self.warnings.append(f"{source.name}: is marked as {marked}, so --encoding {given} has no effect")

    def blocks(self, size: int) -> Iterator[bytes]:
        """Each ends with a line feed, but for the last where the file does not."""
        rest = b""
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
            if block := self._clean(block):
                yield block

    def _pieces(self, size: int) -> Iterator[bytes]:
        if self.encoding is None:
            yield from self.source.pieces(size, to_line_end=True)
            return
        try:
            for text in codecs.iterdecode(self.source.pieces(size), self.encoding):
                yield text.encode()
        except UnicodeError as error:
            raise InputError(
                f"{self.source.name}: is not {self.encoding} throughout ({error}). Give its --encoding"
            ) from error

    def _clean(self, block: bytes) -> bytes:
        if self.encoding is None and not block.isascii():
            self._guessed = self._guessed or self._guess(block)
            block = block.decode(self._guessed, "replace").encode()
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return block.replace(b"\0", b" ")

    def _guess(self, block: bytes) -> str:
        """The encoding of the lines that are not ASCII. A code page that the model was given comes first."""
        lines = [line for line in block.splitlines() if not line.isascii()][:SAMPLE_LINES]
        name: str = chardetng_py.detect(b"\n".join(lines), allow_utf8=True, tld=WESTERN_DOMAIN)
        if name == "UTF-8":
            return name
        encoding = codecs.lookup(_WINDOWS_CODECS.get(name, name)).name
        if self._remembered and not self._remembered.startswith("utf"):
            encoding = self._remembered
        cells = re.split(r"[,;\t]", lines[0].decode(encoding, "replace"))
        example = next((cell for cell in cells if not cell.isascii()), cells[0])
        self.warnings.append(
            f"{self.source.name}: is not UTF-8, and was read as {encoding}. "
            f"If {quoted(example.strip())} is misspelt, give the file's --encoding"
        )
        return encoding
