"""MATPOWER's contingency tables: a .m file with one change table, written out row by row."""

import re
from collections.abc import Iterator
from pathlib import Path

from ddsopf.errors import InputError
from ddsopf.formats.matlab.functions import INDEX_FUNCTIONS
from ddsopf.formats.matlab.scanner import NAME, NUMBER, Scanner, ScriptError
from ddsopf.formats.outages.roll import Kind, Roll, shown
from ddsopf.formats.text import read_text

_TABLES = "BUS GEN BRCH AREABUS AREAGEN AREABRCH LOAD AREALOAD GENCOST AREAGENCOST"
_SYMBOLS = {
    **{name: number for function in INDEX_FUNCTIONS.values() for name, number in function.items()},
    **{f"CT_T{name}": number for number, name in enumerate(_TABLES.split(), 1)},
    **{f"CT_{name}": number for number, name in enumerate(("REP", "REL", "ADD"), 1)},
}
_STATUS_COLUMNS: dict[tuple[float, float], Kind] = {
    (_SYMBOLS["CT_TBRCH"], _SYMBOLS["BR_STATUS"]): "branch",
    (_SYMBOLS["CT_TGEN"], _SYMBOLS["GEN_STATUS"]): "generator",
}
_COLUMNS = ("label", "probability", "table", "row", "column", "change type", "value")

_HARMLESS = re.compile(  # statements that only name the file or its symbols
    r"function\b[^\n;]*|define_constants\b(?:\(\))?|\[[\w\s,.~]*\][ \t]*=[ \t]*idx_\w+"
    r"|(?:end|endfunction|return)\b"
)
_TABLE_START = re.compile(rf"{NAME.pattern}[ \t]*=[ \t]*\[")
_CELL = re.compile(rf"(?:[-+]?{NUMBER.pattern}|{NAME.pattern})(?=[\s,;%#\]]|\.\.\.)")


def read_contab(path: Path, roll: Roll) -> None:
    """The probabilities are not used: every outage must be withstood, however rare."""
    text = read_text(path)
    if "baseMVA" in text and "CT_" not in text:
        raise InputError(f"{path} is a MATPOWER case, not a table of contingencies (a contab).")
    try:
        scanner = Scanner(text)
        text, line, before = scanner.text, 1, 0
        for position, cells in _rows(scanner):
            line, before = line + text.count("\n", before, position), position
            _change(cells, f"{path}, line {line}", roll)
    except ScriptError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{path}, line {line}: {error}.") from None


def _rows(scanner: Scanner) -> Iterator[tuple[int, list[str]]]:
    """The rows of the file's one table, each with its position in the text."""
    _skip_harmless(scanner)
    start = scanner.position
    if not scanner.match(_TABLE_START):
        raise _not_plain(scanner) if scanner.next else ScriptError("the file ends without a table", start - 1)
    scanner.skip_any(";\n")
    while not scanner.take("]"):
        if not scanner.next:
            raise ScriptError("this table is never closed by a ]", start)
        position, cells = scanner.position, []
        while scanner.next not in ";\n]":
            cells.append(scanner.match(_CELL))
            if not cells[-1]:
                raise _not_plain(scanner)
            scanner.skip_any(",")
        yield position, cells
        scanner.skip_any(";\n")
    _skip_harmless(scanner)
    if scanner.next:
        raise _not_plain(scanner)


def _skip_harmless(scanner: Scanner) -> None:
    scanner.skip_any(";,\n")
    while scanner.match(_HARMLESS):
        scanner.skip_any(";,\n")


def _not_plain(scanner: Scanner) -> ScriptError:
    rest = scanner.text[scanner.position :].partition("\n")[0]
    return ScriptError(
        f"{shown(rest)} is not computed. A contab is read as one table of numbers and MATPOWER's symbols; "
        "write a computed one out with savechgtab",
        scanner.position,
    )


def _change(cells: list[str], place: str, roll: Roll) -> None:
    if len(cells) != len(_COLUMNS):
        raise InputError(f"{place}: this row has {len(cells)} values. It needs {', '.join(_COLUMNS)}.")
    label, _, table, row, column, change, value = map(_number, cells)
    kind = _STATUS_COLUMNS.get((table, column))
    if kind is None or change not in (_SYMBOLS["CT_REP"], _SYMBOLS["CT_REL"]) or value != 0:
        raise InputError(
            f"{place}: {shown(' '.join(cells))} is not a change that ddsopf models. An outage can only set "
            "BR_STATUS in CT_TBRCH or GEN_STATUS in CT_TGEN to 0. Correct the row, or remove all rows with "
            f"the label {cells[0]}."
        )
    if not (label.is_integer() and row.is_integer()):
        raise InputError(f"{place}: the label and the row must be whole numbers.")
    if row == 0:
        raise InputError(f"{place}: row 0 stands for every {kind} at once, which no grid survives.")
    roll.add(f"{label:.0f}", [(kind, int(row))], place)


def _number(cell: str) -> float:
    """NaN for an unknown symbol, such as those of changes to loads, so that it matches nothing."""
    if NAME.fullmatch(cell):
        return float(_SYMBOLS.get(cell, "nan"))
    return float(cell.lower().replace("d", "e"))
