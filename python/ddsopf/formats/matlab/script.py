"""Compute the variables of a case file, statement by statement."""

import re
from bisect import bisect_right
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np

from ddsopf.errors import InputError
from ddsopf.formats.matlab.expressions import Brackets, Reference, expression, reference
from ddsopf.formats.matlab.functions import INDEX_FUNCTIONS
from ddsopf.formats.matlab.scanner import NAME, TEXT, Scanner, ScriptError
from ddsopf.formats.matlab.workspace import Unread, Workspace

_HEADER = re.compile(r"function\b[ \t]*(?:(\[[^\]]*\]|\w+)[ \t]*=)?(?:[^\n;,(]|\([^)\n]*\))*")
_OUTPUT = re.compile(r"[A-Za-z]\w*|~")
_FIELD = re.compile(r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)+", re.ASCII)
_EQUALS = re.compile(r"=(?!=)")
_NO_ARGUMENTS = re.compile(r"[ \t]*\([ \t]*\)")
_WORD = re.compile(r"[\w.)\]}]'+|\w+'*|.", re.DOTALL)  # a quote after these transposes
_CLOSERS = ("end", "endif", "endfunction", "else", "elseif", "function")
_UNSUPPORTED = ("for", "parfor", "while", "switch", "try", "global", "persistent", "classdef")
_QUOTED_CHARACTERS = 80


class Script:
    """After construction, `variables` holds what the text sets and `outputs` what its function returns.

    A struct's field that is not among `essential` may fail to compute, and then holds an Unread.
    Any other failure is an InputError that names the line.
    """

    def __init__(self, text: str, source: str, essential: Collection[str]) -> None:
        self._text, self._essential = text, essential
        self._workspace = Workspace()
        self._returned = False
        self.variables: dict[str, Any] = self._workspace.variables
        try:
            self._scanner = Scanner(text)
            self._text = self._scanner.text
            self.outputs = self._header()
            with np.errstate(all="ignore"):
                self._body()
        except ScriptError as error:
            raise InputError(
                f"{source}, {self._describe(error, quote=True)}\nCorrect that line. ddsopf computes plain "
                "statements only: if it is valid MATLAB, load the case in MATPOWER and save it with savecase."
            ) from None

    @cached_property
    def _line_starts(self) -> list[int]:
        return [0, *(found.end() for found in re.finditer("\n(?=.)", self._text, re.DOTALL))]

    def _describe(self, error: ScriptError, quote: bool = False) -> str:
        line = bisect_right(self._line_starts, error.position or 0)
        start = self._line_starts[line - 1]
        words = self._text[start : start + _QUOTED_CHARACTERS].partition("\n")[0].split()
        shown = "".join(letter if letter.isprintable() else "?" for letter in " ".join(words))
        return f"line {line}: {error}" + (f":\n    {shown}" if quote else "")

    def _header(self) -> list[str]:
        self._scanner.skip_any(";,\n")
        header = _HEADER.match(self._scanner.match(_HEADER))
        return NAME.findall(header[1] or "") if header else []

    def _body(self) -> None:
        scanner = self._scanner
        closer = self._block(live=True)
        if closer in ("end", "endfunction"):
            scanner.skip_any(";,\n")
            closer = scanner.match(NAME) or scanner.next
        if closer not in ("", "function"):  # a second function is never called
            raise ScriptError("this stands outside the function or any if block", scanner.position - 1)

    def _block(self, live: bool) -> str:
        """Read statements, carrying them out if `live`. Return the word that ends the block."""
        scanner = self._scanner
        while True:
            scanner.skip_any(";,\n")
            start = scanner.position
            word = scanner.match(NAME)
            if word in _CLOSERS or not scanner.next:
                return word
            try:
                if word == "if":
                    self._conditional(live)
                elif word in _UNSUPPORTED:
                    raise ScriptError(f'ddsopf does not compute "{word}" statements')
                elif not live or self._returned:
                    scanner.position = start
                    self._skip_statement()
                elif word == "return":
                    self._returned = True
                else:
                    scanner.position = start
                    self._statement()
            except ScriptError as error:
                raise ScriptError(str(error), error.position or start) from None

    def _conditional(self, live: bool) -> None:
        closer, pending = "elseif", live and not self._returned
        with self._scanner.nested():
            while closer in ("elseif", "else"):
                condition = expression(self._scanner) if closer == "elseif" else 1.0
                chosen = pending and self._workspace.holds(condition)
                pending &= not chosen
                closer = self._block(chosen)
        if closer not in ("end", "endif"):
            raise ScriptError('this "if" has no "end"')

    def _statement(self) -> None:
        scanner = self._scanner
        start = scanner.position
        path = tuple(scanner.match(_FIELD).split("."))
        scanner.position = start
        if len(path) < 2 or path[1] in self._essential:
            self._assignment()
            return
        try:
            self._assignment()
        except ScriptError as error:
            scanner.position = start
            self._skip_statement()
            reason = self._describe(ScriptError(str(error), error.position or start))
            self._workspace.bind(path, Unread(reason))

    def _assignment(self) -> None:
        scanner, workspace = self._scanner, self._workspace
        if scanner.take("["):
            self._index_names()
            self._end_statement()
            return
        target = reference(scanner)
        scanner.skip_space()
        if scanner.match(_EQUALS):
            node = expression(scanner)
            self._end_statement()
            # Cost rows say how long they are, so they alone may differ in length.
            if isinstance(node, Brackets) and not node.cells and target.path[-1] == "gencost":
                workspace.assign(target, workspace.table(node, padded=True))
            else:
                workspace.assign(target, workspace.evaluate(node))
        elif target in (Reference(("define_constants",), None), Reference(("define_constants",), ())):
            self._end_statement()
            for columns in INDEX_FUNCTIONS.values():
                self._bind_numbers(columns)
        else:
            raise ScriptError("this is not an assignment to a variable or a table")

    def _index_names(self) -> None:
        """Read `[PQ, PV, ...] = idx_bus`, from just after its bracket."""
        scanner, names = self._scanner, []
        scanner.skip_any(",")
        while name := scanner.match(_OUTPUT):
            names.append(name)
            scanner.skip_any(",")
        scanner.expect("]")
        scanner.expect("=")
        scanner.skip_space()
        function = scanner.match(NAME)
        scanner.match(_NO_ARGUMENTS)
        if function not in INDEX_FUNCTIONS:
            raise ScriptError(f"several values can come only from {', '.join(INDEX_FUNCTIONS)}")
        if len(names) > len(columns := INDEX_FUNCTIONS[function]):
            raise ScriptError(f"{function} gives only {len(columns)} values")
        self._bind_numbers(dict(zip(names, columns.values(), strict=False)))

    def _bind_numbers(self, numbers: dict[str, int]) -> None:
        for name, number in numbers.items():
            self._workspace.bind((name,), np.array([[float(number)]]))

    def _end_statement(self) -> None:
        self._scanner.skip_space()
        if self._scanner.next not in ("", ";", ",", "\n"):
            raise self._scanner.unexpected("the end of the statement")

    def _skip_statement(self) -> None:
        scanner = self._scanner
        start, depth = scanner.position, 0
        while depth or scanner.next not in ("", ";", ",", "\n"):
            if not scanner.next or depth < 0:
                raise ScriptError("the brackets of this statement do not match", start)
            word = scanner.match(TEXT) or scanner.match(_WORD)
            depth += (word[0] in "([{") - (word[0] in ")]}")
            scanner.skip_space()
