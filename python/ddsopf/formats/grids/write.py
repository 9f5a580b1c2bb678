"""A Case as the text of a MATPOWER file."""

import re
from collections.abc import Iterable

import numpy as np

from ddsopf.errors import InputError
from ddsopf.grid.case import Case, Extra
from ddsopf.grid.columns import NAMES

_FIELD = re.compile(r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*", re.ASCII)
_CONTROL = re.compile(r"([\x00-\x08\x0a-\x1f])")


def format_case(case: Case) -> str:
    """Text that reads back as the same tables and fields, bit for bit. The notes become comments."""
    function = re.sub(r"\W", "_", case.name, flags=re.ASCII)
    lines = [f"function mpc = {function if function[:1].isalpha() else 'case_' + function}"]
    lines += [f"% {_CONTROL.sub(' ', note)}" for note in case.notes]
    lines += ["", "mpc.version = '2';", f"mpc.baseMVA = {_number(case.base_mva)};"]
    for name, columns in NAMES.items():
        if (table := getattr(case, name)) is not None:
            lines += ["", "%\t" + "\t".join(columns[: table.shape[1]]), f"mpc.{name} = {_value(table)};"]
    for name, value in case.extras.items():
        if not _FIELD.fullmatch(name):
            raise InputError(f"{case.name}: {name!r} cannot be the name of a field in a MATPOWER file.")
        lines += ["", f"mpc.{name} = {_value(value)};"]
    return "\n".join(lines) + "\n"


def _value(value: Extra) -> str:
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, tuple):
        return "{\n" + _rows(value) + "}"
    table = np.atleast_2d(value)
    if not table.size:
        return "zeros({}, {})".format(*table.shape)
    return _number(table.item()) if table.size == 1 else "[\n" + _rows(table.tolist()) + "]"


def _rows(rows: Iterable[Iterable[str | float]]) -> str:
    cells = ((_text(cell) if isinstance(cell, str) else _number(cell) for cell in row) for row in rows)
    return "".join("\t" + "\t".join(row) + ";\n" for row in cells)


def _number(number: float) -> str:
    return repr(float(number)).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")


def _text(text: str) -> str:
    """Quotes cannot hold a line break, so control characters are spelled as char(10)."""
    pieces = [
        f"char({ord(piece)})" if place % 2 else "'" + piece.replace("'", "''") + "'"
        for place, piece in enumerate(_CONTROL.split(text))
    ]
    return pieces[0] if len(pieces) == 1 else f"[{' '.join(pieces)}]"
