"""A cursor over MATLAB text, with shortcuts for tables and rows that hold only literals."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.formats.text import MAX_DEPTH

NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
# In `2./x` and `2...` the dot is not the number's.
NUMBER = re.compile(r"(?:[0-9]+(?:\.(?![*/^]|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
TEXT = re.compile(r"'[^'\n]*(?:''[^'\n]*)*'" + "|" + r'"[^"\n]*(?:""[^"\n]*)*"')

_SPACE = re.compile(r"(?:[ \t\f\xa0]+|\.\.\.[^\n]*\n?|[%#][^\n]*)*")
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_COMMENT = re.compile(r"%[^\n]*")
_PLAIN_TABLE = re.compile(r"(?:[-+0-9.eE \t,;\n]+|%[^\n]*|[Ii]nf|NaN)*")
_EMPTY_CELL = re.compile(r",[ \t]*,")
_ITEM = re.compile(r"(?>[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|Inf)|'[^'\n]*')")
_PLAIN_ROW = re.compile(rf"{_ITEM.pattern}(?:(?>[ \t]*,[ \t]*|[ \t]+){_ITEM.pattern})*(?=[ \t]*[;\n%\]}}])")


class ScriptError(Exception):
    """Something that cannot be read or computed. `position` is in the text, if known."""

    def __init__(self, reason: str, position: int | None = None) -> None:
        super().__init__(reason)
        self.position = position


class Scanner:
    def __init__(self, text: str) -> None:
        self.text = _without_block_comments(text) + "\n"
        self.position = 0
        self._depth = 0

    @property
    def next(self) -> str:
        """The character at the cursor; empty at the end."""
        return self.text[self.position : self.position + 1]

    def skip_space(self) -> bool:
        """Pass blanks, comments and `...`, but not a line's end. Return whether there were any."""
        return bool(self.match(_SPACE))

    def skip_any(self, characters: str) -> None:
        self.skip_space()
        while self.next and self.next in characters:
            self.position += 1
            self.skip_space()

    def match(self, pattern: re.Pattern[str]) -> str:
        """Pass the pattern if it stands at the cursor, and return what was passed."""
        found = pattern.match(self.text, self.position)
        if found is None:
            return ""
        self.position = found.end()
        return found[0]

    def take(self, symbol: str) -> bool:
        found = self.text.startswith(symbol, self.position)
        self.position += len(symbol) * found
        return found

    def expect(self, symbol: str) -> None:
        self.skip_space()
        if not self.take(symbol):
            raise self.unexpected(f'"{symbol}"')

    def unexpected(self, wanted: str) -> ScriptError:
        found = {"": "the end of the file", "\n": "the end of the line"}.get(self.next, repr(self.next))
        return ScriptError(f"expected {wanted} and found {found}", self.position)

    @contextmanager
    def nested(self) -> Iterator[None]:
        if self._depth >= MAX_DEPTH:
            raise ScriptError(f"it is nested more than {MAX_DEPTH} deep", self.position)
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1

    def plain_table(self) -> Floats | None:
        """Just after a `[`: pass and return the whole table if it is a rectangle of plain numbers."""
        start = self.position
        body = _COMMENT.sub("", self.match(_PLAIN_TABLE))
        if self.take("]") and not ("," in body and _EMPTY_CELL.search(body)):
            body = body.replace(",", " ").replace(";", "\n")
            try:
                return np.loadtxt(body.split("\n"), ndmin=2) if body.strip() else np.zeros((0, 0))
            except ValueError:
                pass
        self.position = start
        return None

    def plain_row(self) -> list[float | str]:
        """Pass and return the rest of a row if it is only plain numbers and text."""
        items = _ITEM.findall(self.match(_PLAIN_ROW))
        return [item[1:-1] if item[0] == "'" else float(item) for item in items]


def _without_block_comments(text: str) -> str:
    """Blank out `%{ ... %}`, which may nest, and keep the line numbers."""
    if "%{" not in text and "#{" not in text:
        return text
    pieces, depth, start = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if not depth:
                pieces.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                pieces.append("\n" * text.count("\n", start, mark.end()))
                start = mark.end()
    if depth:
        raise ScriptError("this block comment is never closed by a line with only %}", start)
    return "".join([*pieces, text[start:]])
