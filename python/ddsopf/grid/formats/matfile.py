"""MATPOWER cases in MATLAB's binary .mat format."""

import io
import math
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ddsopf.errors import InputError
from ddsopf.grid.case import Case
from ddsopf.grid.formats.struct import case_from_struct, find_struct
from ddsopf.grid.matlab.workspace import Unread
from ddsopf.grid.text import MAX_BYTES, MAX_DEPTH, read_bytes

_HEADER_BYTES = 128
_BYTE_ORDER = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _CHAR, _SPARSE, _LAST_NUMERIC = 1, 4, 5, 15  # array classes; structs and objects are 2 and 3
_COMPLEX_FLAG = 0x800


def read_matfile(path: Path, name: str) -> Case:
    from scipy.io import loadmat

    content = read_bytes(path)
    order = _BYTE_ORDER.get(content[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if order is None:
        raise InputError(
            f"{path} is not a MAT-file of version 5 to 7. Save it again in MATLAB or Octave with: "
            "save('case.mat', 'mpc', '-v7')"
        )
    try:
        _Checker(order).elements(memoryview(content)[_HEADER_BYTES:], depth=0)
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # SciPy only warns when it drops a variable
            variables = {key: _plain(value) for key, value in loadmat(io.BytesIO(content)).items()}
    except Exception as error:  # SciPy has no exception of its own for a damaged file
        raise InputError(f"{path} cannot be read as a MAT-file: {error}. Save it again.") from None
    return case_from_struct(find_struct(variables, str(path)), name)


class _Checker:
    """Walks the file before SciPy does, which trusts its sizes and type codes and can crash on bad ones."""

    def __init__(self, order: str) -> None:
        self._order = order
        self._room = MAX_BYTES

    def elements(self, data: memoryview, depth: int) -> list[tuple[int, memoryview]]:
        """Check and return each element's type and content."""
        if depth > MAX_DEPTH:
            raise ValueError(f"it is nested more than {MAX_DEPTH} deep, which is the limit")
        found, start = [], 0
        while start < len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data, start)
            if kind >> 16:  # up to four bytes, packed into the tag
                kind, size, first, start = kind & 0xFFFF, kind >> 16, start + 4, start + 8
            else:
                first, start = start + 8, start + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if first + size > min(start, len(data)):
                raise ValueError("it is damaged or cut short")
            content = data[first : first + size]
            if kind == _COMPRESSED and not depth:
                self.elements(self._unpacked(content), 1)
            elif kind == _MATRIX and size:
                self._matrix(self.elements(content, depth + 1))
            elif kind != _MATRIX and kind not in _DATA_TYPES:
                raise ValueError("it is damaged")
            found.append((kind, content))
        return found

    def _unpacked(self, packed: memoryview) -> memoryview:
        content = zlib.decompressobj().decompress(packed, self._room + 1)
        self._room -= len(content)
        if self._room < 0:
            raise ValueError(f"it unpacks to more than {MAX_BYTES // 2**20} MiB, which is the limit")
        return memoryview(content)

    def _matrix(self, parts: list[tuple[int, memoryview]]) -> None:
        """Its parts are flags, shape, name and then as many more as those announce."""
        (flags,) = struct.unpack_from(f"{self._order}I", parts[0][1])
        kind, is_complex = flags & 0xFF, bool(flags & _COMPLEX_FLAG)
        if len(parts[0][1]) != 8:
            raise ValueError("it is damaged")
        if kind > _LAST_NUMERIC:  # a function handle or an object, which becomes a note
            return
        cells = math.prod(np.frombuffer(parts[1][1], f"{self._order}u4").tolist())
        matrices = sum(part == _MATRIX for part, _ in parts)
        if kind < _CHAR:
            names = parts[len(parts) - matrices - 2 : len(parts) - matrices]
            width = 1 if kind == _CELL else struct.unpack(f"{self._order}I", names[0][1])[0]
            fields = 1 if kind == _CELL else len(names[1][1]) // max(width, 1)
            sound = matrices == cells * fields and (fields or cells <= 1)
        else:
            sound = not matrices and len(parts) == (6 if kind == _SPARSE else 4) + is_complex
            sound = sound and (kind == _SPARSE or cells <= max(len(parts[3][1]), 1))
        if not sound:
            raise ValueError("it is damaged")


def _plain(value: Any) -> Any:
    """SciPy's arrays as the values that a script would give."""
    if hasattr(value, "check_format"):  # sparse; unchecked indices would be written to when it is made dense
        value.check_format()
    if not isinstance(value, np.ndarray):
        return value
    if type(value) is not np.ndarray:
        return Unread("it is a MATLAB object")
    if value.dtype.names:
        if value.size != 1:
            return Unread("it is an array of structs")
        return {field: _plain(value[field].item()) for field in value.dtype.names}
    if value.dtype.kind == "U":
        return "".join(value.ravel()) if value.size <= 1 else tuple((str(text),) for text in value.ravel())
    if value.dtype.kind == "O" and value.ndim == 2 and value.size:
        return tuple(tuple(_cell(_plain(cell)) for cell in row) for row in value)
    return value


def _cell(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
