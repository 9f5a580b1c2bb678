"""MATPOWER cases in MATLAB's binary .mat format, versions 5 to 7.

SciPy's loadmat trusts the sizes and type codes in a file, and a damaged one can crash the interpreter.
"""

import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ddsopf.errors import InputError
from ddsopf.formats.grids.struct import case_from_struct, find_struct
from ddsopf.formats.matlab.workspace import Unread
from ddsopf.formats.text import MAX_BYTES, MAX_DEPTH, read_bytes
from ddsopf.grid.case import Case

_HEADER_BYTES = 128
_BYTE_ORDER = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
# The types of a file's elements.
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_DOUBLE, _MATRIX, _COMPRESSED = 9, 14, 15
_ENCODINGS = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
# The classes of a matrix; those above sparse are numeric.
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _LAST_NUMERIC = 1, 2, 3, 4, 5, 15
_COMPLEX_FLAG = 0x800

_Element = tuple[int, memoryview]


def read_matfile(path: Path, name: str) -> Case:
    content = read_bytes(path)
    order = _BYTE_ORDER.get(content[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if order is None:
        raise InputError(
            f"{path} is not a MAT-file of version 5 to 7. Save it again in MATLAB or Octave with: "
            "save('case.mat', 'mpc', '-v7')"
        )
    try:
        variables = _Decoder(order, path).variables(memoryview(content)[_HEADER_BYTES:])
    except (ValueError, LookupError, OverflowError, struct.error, zlib.error):
        raise InputError(f"{path} is a damaged or incomplete MAT-file. Save or copy it again.") from None
    return case_from_struct(find_struct(variables, str(path)), name)


class _Decoder:
    """Gives the values that a script would give."""

    def __init__(self, order: str, path: Path) -> None:
        self._order, self._path = order, path
        self._room = MAX_BYTES

    def variables(self, data: memoryview) -> dict[str, Any]:
        matrices = [self._unpacked(each) if each[0] == _COMPRESSED else each for each in self._elements(data)]
        return dict(self._matrix(matrix, depth=1) for matrix in matrices)

    def _elements(self, data: memoryview) -> list[_Element]:
        found, start = [], 0
        while start < len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data, start)
            if kind >> 16:  # up to four bytes, packed into the tag
                kind, size, first, start = kind & 0xFFFF, kind >> 16, start + 4, start + 8
            else:
                first, start = start + 8, start + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            # Octave can overstate a matrix's size. If one is really cut, its parts show it.
            if not kind or (kind != _MATRIX and first + size > min(start, len(data))):
                raise ValueError
            found.append((kind, data[first : first + size]))
        return found

    def _unpacked(self, element: _Element) -> _Element:
        unpacker = zlib.decompressobj()
        content = unpacker.decompress(element[1], self._room + 1)
        self._room -= len(content)
        if self._room < 0:
            raise InputError(
                f"{self._path} unpacks to more than {MAX_BYTES // 2**20} MiB, which is the limit."
            )
        if not unpacker.eof:
            raise ValueError
        return self._elements(memoryview(content))[0]

    def _matrix(self, element: _Element, depth: int) -> tuple[str, Any]:
        if depth > MAX_DEPTH:
            raise InputError(f"{self._path} is nested more than {MAX_DEPTH} deep, which is the limit.")
        if element[0] != _MATRIX:
            raise ValueError
        if not element[1]:
            return "", np.zeros((0, 0))
        flags, size, (_, name), *parts = self._elements(element[1])
        bits = int(self._numbers(flags)[0])
        kind, label = bits & 0xFF, str(name, "latin-1")
        if kind == _OBJECT or kind > _LAST_NUMERIC:
            return label, Unread("it is a MATLAB object")
        rows, columns, *more = (int(length) for length in self._numbers(size))
        if min(rows, columns) < 0:
            raise ValueError
        if more or bits & _COMPLEX_FLAG:
            return label, Unread("it is complex or has more than two dimensions")
        return label, self._value(kind, rows, columns, parts, depth)

    def _value(self, kind: int, rows: int, columns: int, parts: list[_Element], depth: int) -> Any:
        if not rows * columns:
            return "" if kind == _CHAR else np.zeros((0, 0))
        if kind == _CHAR:
            text = self._text(parts[0])
            return text if rows == 1 else tuple((text[row::rows],) for row in range(min(rows, len(text))))
        if kind == _SPARSE:
            return self._dense(rows, columns, parts)
        if kind == _STRUCT:
            return self._struct(parts, depth) if rows * columns == 1 else Unread("it is an array of structs")
        if kind != _CELL:
            return self._numbers(parts[0]).reshape(columns, rows).T
        if len(parts) != rows * columns:
            raise ValueError
        cells = [self._matrix(part, depth + 1)[1] for part in parts]
        cells = [cell.item() if isinstance(cell, np.ndarray) and cell.size == 1 else cell for cell in cells]
        return tuple(tuple(cells[row::rows]) for row in range(rows))

    def _struct(self, parts: list[_Element], depth: int) -> dict[str, Any]:
        width, (_, names), *fields = parts
        step = int(self._numbers(width)[0]) or 1
        keys = [str(names[at : at + step], "latin-1").partition("\0")[0] for at in range(0, len(names), step)]
        return {key: self._matrix(field, depth + 1)[1] for key, field in zip(keys, fields, strict=True)}

    def _dense(self, rows: int, columns: int, parts: list[_Element]) -> Any:
        if 8 * rows * columns > self._room:
            return Unread("it is too large a sparse matrix")
        self._room -= 8 * rows * columns
        row, starts = self._numbers(parts[0]), self._numbers(parts[1])
        # MATLAB stores logical values a byte each, whatever type it states.
        values = (
            np.ones(len(row))
            if len(parts[2][1]) == len(row) and parts[2][0] == _DOUBLE
            else self._numbers(parts[2])
        )
        column = np.searchsorted(starts, np.arange(len(values)), side="right") - 1
        used = np.flatnonzero(column < columns)
        dense = np.zeros((rows, columns))
        dense[row[used].astype(np.int64), column[used]] = values[used]
        return dense

    def _numbers(self, element: _Element) -> Any:
        return np.frombuffer(element[1], self._order + _NUMBERS[element[0]])

    def _text(self, element: _Element) -> str:
        encoding = _ENCODINGS[element[0]]
        ending = {"<": "-le", ">": "-be"}[self._order] if encoding in ("utf-16", "utf-32") else ""
        return str(element[1], encoding + ending, "replace")
