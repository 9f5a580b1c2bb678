"""Generator costs from a side table, for formats that carry none."""

import csv
import io
import math
import os
import re
from collections import defaultdict
from dataclasses import replace
from itertools import zip_longest
from typing import Any

from ddsopf.errors import InputError
from ddsopf.formats.grids.parts import piecewise_row, polynomial_row, stacked
from ddsopf.formats.text import read_text
from ddsopf.grid import columns as col
from ddsopf.grid.case import Case
from ddsopf.grid.identifiers import machine_ids, plain_id
from ddsopf.grid.tables import Table, listing

_KEYS = ("generator", "bus", "id")
_TERM = re.compile(r"c[0-9]")
_COLUMN = re.compile(rf"generator|bus|id|name|{_TERM.pattern}|(?:mw|cost)[1-9][0-9]?")
_UNIT = re.compile(r"[(\[].*|[\s_]")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?|[0-9]*[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_LAYOUT = (
    "It needs the column generator (a row from 1) or bus (with id where a bus has several generators), "
    "then c2, c1, c0 for a polynomial in MW, or mw1, cost1, mw2, cost2, ... for a piecewise linear cost."
)


def with_costs(case: Case, costs: Any) -> Case:
    """The case with its active power priced by `costs`, a CSV path or a DataFrame."""
    source, rows = _rows(costs)
    gen, id_of = Table(case, "gen"), dict(enumerate(machine_ids(case)))
    at_bus: dict[float, list[int]] = defaultdict(list)
    for index, bus in enumerate(gen.raw(col.GEN_BUS).tolist()):
        at_bus[bus].append(index)
    priced: dict[int, list[float]] = {}
    for line, cells in rows:
        place = f"{source}, row {line}"
        values = {
            name: _number(text, f"{place}, column {name}") for name, text in cells.items() if _numeric(name)
        }
        found = at_bus.get(values["bus"], []) if "bus" in values else []
        if "generator" in values:
            index = int(values["generator"]) - 1
            agrees = index + 1 == values["generator"] and (index in found or "bus" not in values)
            found = [index] if agrees and index in id_of else []
        found = [index for index in found if plain_id(cells.get("id", id_of[index])) == id_of[index]]
        named = ", ".join(f"{key} {cells[key]}" for key in _KEYS if key in cells) or "an empty key"
        if len(found) != 1:
            advice = f" Add an id: {listing(id_of[index] for index in found)}." if found else ""
            raise InputError(
                f"{place}: {len(found) or 'no'} generators of {case.name} match {named}.{advice}"
            )
        if found[0] in priced:
            raise InputError(f"{place}: {named} already has a cost in an earlier row.")
        priced[found[0]] = _cost_row(values, place)
    if missing := [index for index in id_of if index not in priced and gen.raw(col.GEN_STATUS)[index] > 0]:
        units = (
            f"{index + 1} (bus {gen.raw(col.GEN_BUS)[index]:.15g}, id {id_of[index]})" for index in missing
        )
        raise InputError(f"{source} has no cost for generator {listing(units)}. Add a row for each.")
    gencost = stacked([priced.get(index, polynomial_row([0])) for index in range(len(gen))])
    replaced = () if case.gencost is None else (f"The costs from {source} replace the case's own.",)
    return replace(case, gencost=gencost, notes=case.notes + replaced)


def _numeric(column: str) -> bool:
    return column not in ("id", "name") and bool(_COLUMN.fullmatch(column))


def _number(text: str, place: str) -> float:
    if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
        raise InputError(f"{place}: {text!r:.40} is not a number.")
    return value


def _cost_row(values: dict[str, float], place: str) -> list[float]:
    terms = {int(name[1]): value for name, value in values.items() if _TERM.fullmatch(name)}
    count = math.ceil(sum(name.startswith(("mw", "cost")) for name in values) / 2)
    if bool(terms) == bool(count):
        raise InputError(f"{place}: give either polynomial terms (c2, c1, c0) or points (mw1, cost1, ...).")
    if terms:
        return polynomial_row([terms.get(power, 0.0) for power in range(max(terms), -1, -1)])
    try:
        return piecewise_row([(values[f"mw{k}"], values[f"cost{k}"]) for k in range(1, count + 1)])
    except KeyError as error:
        raise InputError(f"{place}, column {error.args[0]}: the cell is empty.") from None


def _rows(costs: Any) -> tuple[str, list[tuple[int, dict[str, str]]]]:
    """The table's name, and each row's number and filled cells by column."""
    if isinstance(costs, str | os.PathLike):
        source = os.path.basename(costs)  # noqa: PTH119
        grid = _csv(read_text(costs), source)
    elif hasattr(costs, "reset_index") and hasattr(costs, "columns"):
        frame = costs.reset_index(drop=not any(costs.index.names))
        cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
        source, grid = "the cost table", [[str(cell) for cell in row] for row in (frame.columns, *cells)]
    else:
        raise InputError(f"costs must be the path of a CSV file or a DataFrame, not {type(costs).__name__}.")
    start = _header_row(grid)
    if start is None:
        raise InputError(f"{source} has no header row that names the generators. {_LAYOUT}")
    header = _names(grid[start])
    for index, name in enumerate(header):
        cells = (row[index].strip() for row in grid[start + 1 :] if index < len(row))
        # Remarks are harmless, but numbers under an unknown name may be costs.
        unknown = not _COLUMN.fullmatch(name) and any(map(_NUMBER.fullmatch, cells))
        if name and (unknown or name in header[:index]):
            raise InputError(f"{source}: column {grid[start][index]!r:.40} is unknown or repeated. {_LAYOUT}")
    rows, terms = [], {name for name in header if _TERM.fullmatch(name)}
    for line, row in enumerate(grid[start + 1 :], start + 2 if isinstance(costs, str | os.PathLike) else 1):
        # A first column with no name is a saved DataFrame's index.
        if any(cell.strip() and not name for name, cell in zip_longest(header[1:], row[1:], fillvalue="")):
            raise InputError(f"{source}, row {line}: it has a value in a column with no name.")
        if filled := {
            name: cell.strip() for name, cell in zip(header, row, strict=False) if name and cell.strip()
        }:
            if (empty := terms - filled.keys()) and empty != terms:
                raise InputError(
                    f"{source}, row {line}, column {min(empty)}: the cell is empty. Write 0 for none."
                )
            rows.append((line, filled))
    _check_decimal_mark(rows, source)
    return source, rows


def _names(row: list[str]) -> list[str]:
    return [_UNIT.sub("", cell).lower() for cell in row]


def _header_row(grid: list[list[str]]) -> int | None:
    keyed = (
        index for index, row in enumerate(grid) if len(row) > 1 and {"generator", "bus"} & set(_names(row))
    )
    return next(keyed, None)


def _csv(text: str, source: str) -> list[list[str]]:
    for delimiter in ",;\t|":
        try:
            grid = list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{source} is not a CSV table: {error}.") from None
        if _header_row(grid) is not None:
            return grid
    return []


def _check_decimal_mark(rows: list[tuple[int, dict[str, str]]], source: str) -> None:
    """1,234 is read as a decimal only if no cell has a point and some comma cannot group thousands."""
    cells = [(line, name, text) for line, row in rows for name, text in row.items() if _numeric(name)]
    commas = [cell for cell in cells if "," in cell[2]]
    grouped = all(re.fullmatch(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}", text) for _, _, text in commas)
    if commas and (grouped or any("." in text for _, _, text in cells)):
        line, name, text = commas[0]
        raise InputError(
            f"{source}, row {line}, column {name}: the comma in {text!r:.40} could group thousands or mark "
            "decimals. Use one decimal mark throughout and no grouping."
        )
