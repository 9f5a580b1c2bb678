"""A script's variables, and the values of expressions over them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddsopf.arrays import Ints
from ddsopf.formats.matlab.expressions import Brackets, Chain, Node, Reference, Unary
from ddsopf.formats.matlab.functions import CONSTANTS, OF_ONE_ARRAY, OPERATORS
from ddsopf.formats.matlab.scanner import ScriptError
from ddsopf.formats.text import MAX_DEPTH

MAX_COMPUTED = 50_000_000  # numbers that a script may compute in all; those it spells out are free


@dataclass(frozen=True)
class Unread:
    """Stands for a field whose value could not be computed."""

    reason: str


class Workspace:
    """A value is a 2-D array of floats or flags, text, a tuple of rows of cells, or a dict for a struct."""

    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self._computed = 0.0
        self._end: int | None = None  # what `end` means in the index being computed

    def evaluate(self, node: Node) -> Any:
        match node:
            case float():
                return np.array([[node]])
            case Reference():
                return self._reference(node)
            case Unary(operator, operand):
                value = self._numbers(operand)
                self._spend(value.size)
                return value == 0 if operator == "~" else value * (-1.0 if operator == "-" else 1.0)
            case Chain(first, rest) if rest[0][0] == ":":
                return self._range([self._scalar(part) for part in (first, *(part for _, part in rest))])
            case Chain(first, rest):
                value = self._numbers(first)
                for operator, operand in rest:
                    value = self._combine(operator, value, self._numbers(operand))
                return value
            case Brackets(rows, cells=True):
                return tuple(tuple(self._cell(cell) for cell in row) for _, row in rows)
            case Brackets():
                return self.table(node)
        return node

    def table(self, node: Brackets, padded: bool = False) -> Any:
        """Join the rows of `[...]`. If `padded`, short rows are filled with NaN."""
        blocks = []
        for position, row in node.rows:
            try:
                block = self._row(row)
                if isinstance(block, str) and len(node.rows) == 1:
                    return block
                if _as_numbers(block).size:
                    blocks.append((position, block))
            except ScriptError as error:
                raise ScriptError(str(error), error.position or position) from None
        if not blocks:
            return np.zeros((0, 0))
        widths = np.array([block.shape[1] for _, block in blocks])
        if padded:
            self._spend(sum(len(block) for _, block in blocks) * (widest := widths.max()))
            fill = [np.full((len(block), widest - block.shape[1]), np.nan) for _, block in blocks]
            return np.block([[block, gap] for (_, block), gap in zip(blocks, fill, strict=True)])
        usual = np.bincount(widths).argmax()
        for position, block in blocks:
            if block.shape[1] != usual:
                raise ScriptError(f"this row has {block.shape[1]} values and others have {usual}", position)
        return np.vstack([block for _, block in blocks])

    def holds(self, condition: Node) -> bool:
        value = self._numbers(condition)
        self._spend(value.size)
        return bool(value.size and value.all())

    def bind(self, path: tuple[str, ...], value: Any) -> None:
        self._owner(path)[path[-1]] = self._copy(value, len(path))

    def assign(self, target: Reference, value: Any) -> None:
        """Carry out `target = value`, where the target may be part of a table."""
        if target.arguments is None:
            self.bind(target.path, value)
            return
        owner, name = self._owner(target.path), target.path[-1]
        table, value = _as_numbers(owner.get(name, np.zeros((0, 0)))), _as_numbers(value)
        arguments = target.arguments
        if len(arguments) == 1 and min(table.shape) <= 1:
            arguments = (*arguments, 1.0) if len(table) > 1 else (1.0, *arguments)
        if len(arguments) != 2:
            raise ScriptError("a table takes a row index and a column index")
        rows, columns = (self._index(*pair) for pair in zip(arguments, table.shape, strict=True))
        if value.shape == (0, 0):
            owner[name] = self._deleted(table, rows, columns)
            return
        self._spend(len(rows) * len(columns))
        if value.size != 1:
            if [n for n in value.shape if n != 1] != [n for n in (len(rows), len(columns)) if n != 1]:
                raise ScriptError(f"it puts {_size(value)} values in {len(rows)}-by-{len(columns)} places")
            value = value.reshape(len(rows), len(columns))
        shape = np.maximum(table.shape, [rows.max(initial=-1) + 1, columns.max(initial=-1) + 1])
        if tuple(shape) != table.shape or table.dtype != value.dtype:
            self._spend(math.prod(shape.tolist()))
            table = np.pad(table.astype(float), [(0, extra) for extra in shape - table.shape])
        table[np.ix_(rows, columns)] = value
        owner[name] = table

    def _deleted(self, table: Any, rows: Ints, columns: Ints) -> Any:
        self._spend(table.size)
        _check_inside(rows, len(table))
        _check_inside(columns, table.shape[1])
        if len(np.unique(columns)) == table.shape[1]:
            return np.delete(table, rows, axis=0)
        if len(np.unique(rows)) == len(table):
            return np.delete(table, columns, axis=1)
        raise ScriptError("only whole rows or columns can be deleted")

    def _owner(self, path: tuple[str, ...]) -> dict[str, Any]:
        if len(path) > MAX_DEPTH:
            raise ScriptError(f"it is nested more than {MAX_DEPTH} deep")
        owner = self.variables
        for name in path[:-1]:
            if isinstance(owner.get(name), np.ndarray) and not owner[name].size:
                del owner[name]
            owner = owner.setdefault(name, {})
            if not isinstance(owner, dict):
                raise ScriptError(f"{name} is not a struct")
        return owner

    def _copy(self, value: Any, depth: int) -> Any:
        """Tables are changed in place, so two names must never share one."""
        if isinstance(value, dict):
            if depth > MAX_DEPTH:
                raise ScriptError(f"it is nested more than {MAX_DEPTH} deep")
            self._spend(1000 * len(value))  # a field takes far more time and memory than a number
            return {name: self._copy(field, depth + 1) for name, field in value.items()}
        return value.copy() if isinstance(value, np.ndarray) else value

    def _spend(self, numbers: float) -> None:
        if not self._computed + numbers <= MAX_COMPUTED:
            raise ScriptError(f"the file computes more than {MAX_COMPUTED:,} numbers, which is the limit")
        self._computed += numbers

    def _numbers(self, node: Node | None) -> Any:
        return _as_numbers(None if node is None else self.evaluate(node))

    def _scalar(self, node: Node | None) -> float:
        value = self._numbers(node)
        if value.size != 1:
            raise ScriptError(f"it has {_size(value)} values where one number is needed")
        return float(value.item())

    def _cell(self, node: Node) -> str | float:
        value = node if isinstance(node, str | float) else self.evaluate(node)
        return value if isinstance(value, str | float) else self._scalar(value)

    def _row(self, row: list[Node]) -> Any:
        if all(type(cell) is float for cell in row):
            return np.array([row])
        values = [self.evaluate(cell) for cell in row]
        if all(isinstance(value, str) for value in values):
            self._spend(sum(map(len, values)))
            return "".join(values)
        parts = [value for value in map(_as_numbers, values) if value.size] or [np.zeros((0, 0))]
        if len({len(part) for part in parts}) > 1:
            raise ScriptError("it sets tables of different heights side by side")
        return np.hstack(parts)

    def _range(self, ends: list[float]) -> Any:
        if len(ends) > 3 or not np.isfinite(ends).all():
            raise ScriptError("a range is first:last or first:step:last, in finite numbers")
        first, step, last = ends if len(ends) == 3 else (ends[0], 1.0, ends[1])
        count = max(0.0, np.floor((last - first) / step + 1e-10) + 1) if step else 0.0
        self._spend(count)
        return first + step * np.arange(count)[None]

    def _combine(self, operator: str, left: Any, right: Any) -> Any:
        if operator == "'":
            return left.T
        by_cell = {"*": 1 in (left.size, right.size), "/": right.size == 1, "^": left.size == right.size == 1}
        if operator == "*" and not by_cell["*"] and left.shape[1] == len(right):
            self._spend(max(left.size, len(left)) * right.shape[1])
            return (left * 1.0) @ right
        fit = all(a == b or 1 in (a, b) for a, b in zip(left.shape, right.shape, strict=True))
        if not fit or not by_cell.get(operator, True):
            raise ScriptError(f'"{operator}" does not apply to {_size(left)} and {_size(right)} values')
        self._spend(np.broadcast(left, right).size)
        return OPERATORS["." + operator if operator in by_cell else operator](left * 1.0, right * 1.0)

    def _reference(self, node: Reference) -> Any:
        path, arguments = node
        if path[0] not in self.variables:
            return self._call(".".join(path), arguments or ())
        value: Any = self.variables
        for name in path:
            if not isinstance(value, dict) or name not in value:
                raise ScriptError(f"{'.'.join(path)} has not been set")
            value = value[name]
        if isinstance(value, Unread):
            raise ScriptError(f"it needs {'.'.join(path)}, which could not be read")
        if not arguments:
            self._spend(getattr(value, "size", 0))
            return value
        table = _as_numbers(value)
        if len(arguments) == 1:
            index = self._index(arguments[0], table.size)
            _check_inside(index, table.size)
            picked = table.T.flat[index]
            return picked[None] if len(table) == 1 and arguments[0] is not None else picked[:, None]
        if len(arguments) > 2:
            raise ScriptError("a table takes a row index and a column index")
        rows, columns = (self._index(*pair) for pair in zip(arguments, table.shape, strict=True))
        _check_inside(rows, len(table))
        _check_inside(columns, table.shape[1])
        self._spend(len(rows) * len(columns))
        return table[np.ix_(rows, columns)]

    def _index(self, node: Node | None, size: int) -> Ints:
        """The places, from 0, that an index picks along an axis of this size."""
        if node is None:
            self._spend(size)
            return np.arange(size)
        outer, self._end = self._end, size
        try:
            index = self._numbers(node).ravel(order="F")
        finally:
            self._end = outer
        if index.dtype == bool:
            return np.flatnonzero(index)
        if not ((index >= 1) & (index <= MAX_COMPUTED) & (index % 1 == 0)).all():
            raise ScriptError(f"an index must be a whole number from 1 to {MAX_COMPUTED:,}")
        return index.astype(np.int64) - 1

    def _call(self, name: str, arguments: tuple[Node | None, ...]) -> Any:
        match name, arguments:
            case "end", () if self._end is not None:
                return np.array([[float(self._end)]])
            case "struct", ():
                return {}
            case _, () if name in CONSTANTS:
                return np.array([[CONSTANTS[name]]])
            case _, (argument,) if name in OF_ONE_ARRAY:
                value = self._numbers(argument) * 1.0
                if name in ("min", "max") and not value.size:
                    return np.zeros((0, 0))
                self._spend(value.size)
                return np.atleast_2d(OF_ONE_ARRAY[name](value))
            case (("min" | "max"), (left, right)):
                return self._combine(name, self._numbers(left), self._numbers(right))
            case "size", (argument, float(axis)) if axis in (1, 2):
                return np.array([[float(self._numbers(argument).shape[int(axis) - 1])]])
            case (("zeros" | "ones"), (height, width)):
                return np.full(self._shape(height, width, 1), float(name == "ones"))
            case "repmat", (argument, height, width):
                value = self._numbers(argument)
                return np.tile(value, self._shape(height, width, max(1, value.size, *value.shape)))
            case "char", (code,) if 0 <= (point := self._scalar(code)) < 256:
                return chr(int(point))
        raise ScriptError(f"{name} is not a variable, or a function that ddsopf computes in this form")

    def _shape(self, height: Node | None, width: Node | None, copies: int) -> tuple[int, int]:
        rows, columns = self._scalar(height), self._scalar(width)
        if not all(size >= 0 and size.is_integer() for size in (rows, columns)):
            raise ScriptError("a size must be a whole number from 0")
        self._spend(max(rows, 1) * max(columns, 1) * copies)
        return int(rows), int(columns)


def _as_numbers(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        raise ScriptError("it has something else where numbers are needed")
    return value


def _check_inside(index: Ints, size: int) -> None:
    if index.max(initial=-1) >= size:
        raise ScriptError(f"index {index.max() + 1} is past the end, which is at {size}")


def _size(value: Any) -> str:
    return "{}-by-{}".format(*value.shape)
