"""The condition of `--off-when`, such as `speed < 100 or "Main valve" == 0`. It is parsed, and never run."""

import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from spcmon._arrays import FloatArray

from ...core.batch import Batch, index_of, mode_label
from ...core.names import Lookup, fold, tidy
from ...core.text import quoted

MAX_CHARACTERS, MAX_NESTING = 2000, 20
NO, UNKNOWN, YES = 0.0, 0.5, 1.0
"""With these, `and` is the least of its parts and `or` the greatest, also where a value is missing."""

_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "==": operator.eq,
    "!=": operator.ne,
}
_TOKEN = re.compile(
    r"""(?P<quoted>"[^"]*"|'[^']*'|`[^`]*`)|(?P<sign>[<>=!&|]+|[()])|(?P<word>[^\s<>=!&|()"'`]+)|(?P<stray>\S)"""
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?", re.ASCII | re.IGNORECASE)
_WORDS = ("and", "or", "not")
_FLAGS = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class Comparison:
    column: str
    sign: str
    value: float | str

    def comparisons(self) -> Iterator["Comparison"]:
        yield self

    def is_on(self, column: str | None) -> bool:
        return column is not None and fold(column) == fold(self.column)

    def truth(self, batch: Batch, mode_column: str | None) -> FloatArray:
        """NO, UNKNOWN or YES for each row."""
        if self.is_on(mode_column):
            modes, index = index_of([""] * len(batch) if batch.mode is None else batch.mode.tolist())
            return np.array([self._of_mode(mode) for mode in modes])[index]
        if (place := Lookup(batch.columns).find(self.column)) is None:
            return np.full(len(batch), UNKNOWN)
        readings = batch.values[:, place]
        return np.where(np.isnan(readings), UNKNOWN, _OPERATORS[self.sign](readings, self.value))

    def _of_mode(self, mode: str) -> float:
        if not mode:
            return UNKNOWN
        if isinstance(self.value, str):
            return float(_OPERATORS[self.sign](mode, mode_label(self.value)))
        number = _number(mode)
        return float(_OPERATORS[self.sign](np.nan if number is None else number, self.value))


@dataclass(frozen=True)
class Junction:
    word: str
    parts: tuple["Condition", ...]

    def comparisons(self) -> Iterator[Comparison]:
        for part in self.parts:
            yield from part.comparisons()

    def truth(self, batch: Batch, mode_column: str | None) -> FloatArray:
        join = np.minimum if self.word == "and" else np.maximum
        return np.asarray(reduce(join, (part.truth(batch, mode_column) for part in self.parts)))


Condition = Comparison | Junction


@lru_cache(maxsize=256)
def parse_condition(text: str) -> Condition:
    """Raises ValueError, with the place and the cause."""
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"has {len(text):,} characters, and may have {MAX_CHARACTERS:,}")
    return _Parser(text).whole()


def spelt_column(name: str) -> str | None:
    """A column's name as a condition has it. None if it holds every kind of quote.

    >>> print(spelt_column("speed"), spelt_column("Main valve"), spelt_column("or"))
    speed "Main valve" "or"
    """
    if name.isidentifier() and name.lower() not in _WORDS:
        return name
    return next((quote + name + quote for quote in "\"'`" if quote not in name), None)


def _number(text: str) -> float | None:
    return float(text) if _NUMBER.fullmatch(text) else _FLAGS.get(text.lower())


class _Token(NamedTuple):
    kind: str
    text: str
    place: int


class _Parser:
    def __init__(self, text: str) -> None:
        found = (_Token(str(match.lastgroup), match[0], match.start()) for match in _TOKEN.finditer(text))
        self._left = [_Token("end", "", len(text)), *reversed(list(found))]

    @property
    def _next(self) -> _Token:
        return self._left[-1]

    def whole(self) -> Condition:
        condition = self._junction("or", 0)
        if self._next.kind != "end":
            raise self._expected("'and' or 'or'")
        return condition

    def _junction(self, word: str, depth: int) -> Condition:
        parts: list[Condition] = []
        while not parts or self._take(word):
            parts.append(self._junction("and", depth) if word == "or" else self._term(depth))
        return Junction(word, tuple(parts)) if len(parts) > 1 else parts[0]

    def _term(self, depth: int) -> Condition:
        if not self._take("("):
            return self._comparison()
        if depth == MAX_NESTING:
            raise ValueError(f"has brackets more than {MAX_NESTING} deep")
        inner = self._junction("or", depth + 1)
        if not self._take(")"):
            raise self._expected("a closing bracket")
        return inner

    def _comparison(self) -> Comparison:
        column = self._column()
        if self._next.text not in _OPERATORS:
            raise self._expected(f"one of <, <=, >, >=, == and != after {quoted(column)}")
        sign, given = self._left.pop().text, self._next
        is_text = given.kind == "quoted" and sign in ("=", "==", "!=")
        value = given.text[1:-1] if is_text else _number(given.text)
        if value is None:
            raise self._expected(f"a number after {sign}")
        self._left.pop()
        return Comparison(column, sign, value)

    def _column(self) -> str:
        word = self._next.text.lower()
        if self._next.kind == "quoted" and tidy(word[1:-1]):
            return tidy(self._left.pop().text[1:-1])
        if self._next.kind != "word" or word in _WORDS or _NUMBER.fullmatch(word):
            raise self._expected("a column's name")
        return self._left.pop().text

    def _take(self, text: str) -> bool:
        if found := self._next.text.lower() == text:
            self._left.pop()
        return found

    def _expected(self, what: str) -> ValueError:
        token = self._next
        found = {"end": "the end", "stray": "a quote that is not closed"}.get(token.kind, quoted(token.text))
        return ValueError(
            f"expected {what}, but found {found} at character {token.place + 1}. "
            'Write it like: speed < 100 or "Main valve" == 0'
        )
