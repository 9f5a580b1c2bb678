"""Parse MATLAB expressions into trees."""

import re
from typing import NamedTuple, TypeAlias

from ddsopf.arrays import Floats
from ddsopf.formats.matlab.scanner import NAME, NUMBER, TEXT, Scanner, ScriptError


class Reference(NamedTuple):
    """`a.b` or `a.b(i, j)`, where `a` may be a function. A lone `:` among the arguments is None."""

    path: tuple[str, ...]
    arguments: "tuple[Node | None, ...] | None"


class Unary(NamedTuple):
    operator: str
    operand: "Node"


class Chain(NamedTuple):
    """Operators of one precedence, applied from the left. It is flat, so a long sum does not nest."""

    first: "Node"
    rest: "tuple[tuple[str, Node], ...]"


class Brackets(NamedTuple):
    """`[...]`, or `{...}` if `cells`. Each row comes with its position in the text."""

    rows: "list[tuple[int, list[Node]]]"
    cells: bool


Node: TypeAlias = float | str | Floats | Reference | Unary | Chain | Brackets

# From the loosest to the tightest. Signs bind tighter than all of these, and powers tighter still.
_LEVELS = (("||",), ("&&",), ("|",), ("&",), ("==", "~=", "<=", ">=", "<", ">"), (":",), ("+", "-"))
_LEVEL = {symbol: level for level, row in enumerate((*_LEVELS, ("*", "/", ".*", "./"))) for symbol in row}
_OPERATOR = re.compile(r"\|\|?|&&?|[=~<>]=|[<>:+-]|\.?[*/^]")
_SIGN = re.compile(r"[-+~]")
_TRANSPOSE = re.compile(r"\.?'")
_WHOLE_AXIS = re.compile(r":(?=[ \t]*[,)])")


def expression(scanner: Scanner, in_row: bool = False, loosest: int = 0) -> Node:
    """`in_row` says that we are directly inside brackets, where a blank can separate two cells."""
    node = _signed(scanner, in_row)
    while True:
        start = scanner.position
        level = _LEVEL.get(_operator(scanner, in_row), -1)
        scanner.position = start
        if level < loosest:
            return node
        rest = []
        while _LEVEL.get(symbol := _operator(scanner, in_row)) == level:
            with scanner.nested():
                rest.append((symbol, expression(scanner, in_row, level + 1)))
            start = scanner.position
        scanner.position = start
        node = Chain(node, tuple(rest))


def reference(scanner: Scanner, in_row: bool = False) -> Reference:
    path = [scanner.match(NAME)]
    while path[-1] and scanner.next == "." and NAME.match(scanner.text, scanner.position + 1):
        scanner.take(".")
        path.append(scanner.match(NAME))
    if not path[0]:
        raise scanner.unexpected("a name or a value")
    if not in_row:
        scanner.skip_space()
    if not scanner.take("("):
        return Reference(tuple(path), None)
    arguments: list[Node | None] = []
    with scanner.nested():
        scanner.skip_space()
        while not scanner.take(")"):
            if arguments:
                scanner.expect(",")
                scanner.skip_space()
            arguments.append(None if scanner.match(_WHOLE_AXIS) else expression(scanner))
            scanner.skip_space()
    return Reference(tuple(path), tuple(arguments))


def _operator(scanner: Scanner, in_row: bool) -> str:
    spaced = scanner.skip_space()
    symbol = scanner.match(_OPERATOR)
    # [1 -2] has two cells; [1 - 2] and [1-2] have one.
    starts_cell = in_row and spaced and symbol in ("+", "-") and not scanner.skip_space()
    return "" if starts_cell else symbol


def _signed(scanner: Scanner, in_row: bool, exponent: bool = False) -> Node:
    scanner.skip_space()
    if sign := scanner.match(_SIGN):
        with scanner.nested():
            return Unary(sign, _signed(scanner, in_row, exponent))
    node = _primary(scanner, in_row)
    if exponent:
        return node
    powers: list[tuple[str, Node]] = []
    while True:
        if scanner.match(_TRANSPOSE):
            powers.append(("'", 0.0))
            continue
        start = scanner.position
        if (symbol := _operator(scanner, in_row)) not in ("^", ".^"):
            scanner.position = start
            return Chain(node, tuple(powers)) if powers else node
        powers.append((symbol, _signed(scanner, in_row, exponent=True)))


def _primary(scanner: Scanner, in_row: bool) -> Node:
    if number := scanner.match(NUMBER):
        return float(number.lower().replace("d", "e"))
    if text := scanner.match(TEXT):
        return text[1:-1].replace(text[0] * 2, text[0])
    with scanner.nested():
        if scanner.take("("):
            node = expression(scanner)
            scanner.expect(")")
            return node
        if scanner.take("["):
            table = scanner.plain_table()
            return _brackets(scanner, "]") if table is None else table
        if scanner.take("{"):
            return _brackets(scanner, "}")
    return reference(scanner, in_row)


def _brackets(scanner: Scanner, closer: str) -> Brackets:
    opened = scanner.position
    rows: list[tuple[int, list[Node]]] = []
    while True:
        scanner.skip_any(";\n")
        if scanner.take(closer):
            return Brackets(rows, cells=closer == "}")
        if not scanner.next:
            raise ScriptError(f'the file ends before the closing "{closer}"; it may be cut short', opened)
        rows.append((scanner.position, _row(scanner, closer)))


def _row(scanner: Scanner, closer: str) -> list[Node]:
    row: list[Node] = [*scanner.plain_row()]
    while not row or _another_cell(scanner, closer):
        row.append(expression(scanner, in_row=True))
    return row


def _another_cell(scanner: Scanner, closer: str) -> bool:
    separated = scanner.skip_space() | scanner.take(",")
    scanner.skip_space()
    if scanner.next in ("", ";", "\n", closer):
        return False
    if not separated or scanner.next == "=":
        raise scanner.unexpected(f'another cell or the closing "{closer}"')
    return True
