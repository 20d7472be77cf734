"""What a reading's quality says, in each source's spelling. Uncertain and stale count as bad."""

import re
from collections.abc import Iterable
from functools import lru_cache

from ..core.batch import mode_label

OPC_DA, OPC_UA = "opcda", "opcua"
DA_GOOD = 192
_UA_UNCERTAIN = 1 << 30

_BY_NAME = {
    **dict.fromkeys(("opcquality", "qualitydetail", "dataintegrity"), OPC_DA),
    **dict.fromkeys(("validity", "success"), "1"),
    "statuscode": OPC_UA,
}

_HEX = re.compile(r"\b0x([0-9a-f]{1,8})\b")
_STATUS_NAME = re.compile(r"\bstatus(good|bad|uncertain)")
_GOOD = re.compile(r"(status)?good.*|ok(ay)?\b.*|true|valid|yes|success|gut|gültig")
_BAD = re.compile(
    r"(status)?(bad|uncertain).*|stale.*|false|invalid|error.*|fail(ed|ure)?|questionable|doubtful|schlecht"
    r"|ungültig"
)
_SUFFIX = re.compile(r"(.+?)[ _.:/(\[-]+(opc_?quality|quality|qual|q|status_?code|status|validity)[)\]]?")
_ENDINGS = ("ity", "qual", "q", "code", "status", ")", "]")


def is_good(cell: object, good: str | None = None) -> bool | None:
    """Whether a quality allows its reading to be used. None where only `good` could tell.

    `good` is "opcda", "opcua", or the good codes themselves with commas between. Without it a small number
    says nothing, as 0 is good in OPC UA and bad in classic OPC.

    >>> [is_good(cell) for cell in (None, "OK (0x0)", "BadCommFailure", False, 192, 0x80310000, 0)]
    [True, True, False, False, True, False, None]
    >>> is_good(0, "opcua"), is_good(0, "opcda"), is_good(2, "1,2")
    (True, False, True)
    """
    if cell is None:
        return True
    if isinstance(cell, dict):  # OPC UA's {Code, Symbol}, which is empty when good
        return is_good(cell["Code"], OPC_UA) if "Code" in cell else is_good(cell.get("Symbol"))
    return _is_good(cell, good) if isinstance(cell, int | float) or len(cell := str(cell)) < 500 else None


@lru_cache(maxsize=1024, typed=True)
def _is_good(cell: str | float, good: str | None) -> bool | None:
    label = mode_label(cell)
    if not label:
        return True
    if good and good not in (OPC_DA, OPC_UA) and label in map(mode_label, good.split(",")):
        return True
    if label.removeprefix("-").isdecimal():
        return _by_code(int(label), good)
    if named := _STATUS_NAME.search(label):  # gopcua puts a sentence before the name
        return named[1] == "good"
    if _BAD.fullmatch(label):
        return False
    if _GOOD.fullmatch(label):
        return True
    if found := _HEX.search(label):
        code = int(found[1], 16)
        # OPC UA's libraries give the code after some words, and keep its low half for flags.
        worded = found[0] != label and not 0 < code <= 0xFFFF
        return _by_code(code, OPC_DA if good == OPC_DA and not worded else OPC_UA)
    return False if good else None


def _by_code(code: int, good: str | None) -> bool | None:
    if good == OPC_UA:
        return 0 <= code < _UA_UNCERTAIN
    if good == OPC_DA:  # 1 is good too, for sources that write true so
        return code in range(DA_GOOD, 256) or code == 1 or (1024 <= code < 65536 and code & 0xC0 == 0xC0)
    if good or abs(code) >= _UA_UNCERTAIN:
        return False
    return True if code == DA_GOOD else None


def spoils(name: str, cell: object, good: str | None) -> bool:
    """Whether a field beside a sensor calls its reading bad. A `status` must say so, as it may be a state."""
    if name[-7:].lower().rstrip(")]").endswith("status"):
        return type(cell) is str and cell.lower().startswith(("bad", "uncertain"))
    return is_good(cell, good) is False


def quality_codes(name: str, cells: Iterable[object]) -> str | None:
    """Which codes are good in a column, as far as its name (a `word`) and its first cells tell.

    >>> quality_codes("quality", ["192", "0"]), quality_codes("validity", []), quality_codes("q", [0, 1])
    ('opcda', '1', None)
    """
    labels = {mode_label(cell) for cell in cells}
    codes = {int(label) for label in labels if label.removeprefix("-").isdecimal() and len(label) < 20}
    if DA_GOOD in codes:
        return OPC_DA
    if any(abs(code) >= _UA_UNCERTAIN for code in codes):
        return OPC_UA
    return next((good for ending, good in _BY_NAME.items() if name.endswith(ending)), None)


def qualified(folded: str) -> str | None:
    """The sensor whose quality a column of this name would hold.

    >>> qualified("flow_quality"), qualified("flow (status)"), qualified("flow")
    ('flow', 'flow', None)
    """
    found = _SUFFIX.fullmatch(folded) if folded.endswith(_ENDINGS) and len(folded) < 500 else None
    return found[1] if found else None
