"""Generator costs from a side table, for formats that carry none."""

import math
import os
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ddsopf.errors import InputError
from ddsopf.formats.grids.parts import needs_cost, piecewise_row, polynomial_row, stacked
from ddsopf.formats.grids.psse.side_files import with_rop_costs
from ddsopf.formats.tables.named import Named, read_named
from ddsopf.grid import columns as col
from ddsopf.grid.case import Case
from ddsopf.grid.identifiers import machine_ids, plain_id
from ddsopf.grid.tables import Table, listing

_KEYS = ("generator", "bus", "id")
_TERM = re.compile(r"c[0-9]")
_COLUMN = re.compile(rf"generator|bus|id|name|{_TERM.pattern}|(?:mw|cost)[1-9][0-9]?")
_UNIT = re.compile(r"[(\[].*|[\s_]")
_LAYOUT = (
    "It needs the column generator (a row from 1) or bus (with id where a bus has several generators), "
    "then c2, c1, c0 for a polynomial in MW, or mw1, cost1, mw2, cost2, ... for a piecewise linear cost."
)


def with_costs(case: Case, costs: Any) -> Case:
    """The case with its active power priced by `costs`: a table's path, a DataFrame or a .rop file."""
    if isinstance(costs, str | os.PathLike) and Path(costs).suffix.lower() == ".rop":
        return with_rop_costs(case, Path(costs))
    table = _read(costs)
    source, buses, ids = table.table.name, Table(case, "gen").raw(col.GEN_BUS).tolist(), machine_ids(case)
    at_bus: dict[float, list[int]] = defaultdict(list)
    for index, bus in enumerate(buses):
        at_bus[bus].append(index)
    numbers = table.numbers([name for name in table.columns if name not in ("id", "name")], blanks=True)
    keys = {key: table.text(key) for key in _KEYS}
    wanting = needs_cost(case)
    priced: dict[int, list[float]] = {}
    for row, given_id in enumerate(keys["id"]):
        values = {name: float(column[row]) for name, column in numbers.items() if not np.isnan(column[row])}
        if not (values or given_id):
            continue
        found = at_bus.get(values["bus"], []) if "bus" in values else []
        if "generator" in values:
            index = int(values["generator"]) - 1
            agrees = index + 1 == values["generator"] and (index in found or "bus" not in values)
            found = [index] if agrees and 0 <= index < len(ids) else []
        found = [index for index in found if not given_id or plain_id(given_id) == ids[index]]
        found = [index for index in found if wanting[index]] or found  # a condenser makes no bus ambiguous
        named = ", ".join(f"{key} {keys[key][row]}" for key in _KEYS if keys[key][row]) or "an empty key"
        if len(found) != 1:
            advice = f" Add an id: {listing(ids[index] for index in found)}." if found else ""
            raise InputError(
                f"{table.place(row)}: {len(found) or 'no'} generators of {case.name} match {named}.{advice}"
            )
        if found[0] in priced:
            raise InputError(f"{table.place(row)}: {named} already has a cost in an earlier row.")
        priced[found[0]] = _cost_row(values, table, row)
    if missing := [index for index in np.flatnonzero(wanting).tolist() if index not in priced]:
        units = (f"{index + 1} (bus {buses[index]:.15g}, id {ids[index]})" for index in missing)
        raise InputError(f"{source} has no cost for generator {listing(units)}. Add a row for each.")
    gencost = stacked([priced.get(index, polynomial_row([0])) for index in range(len(ids))])
    replaced = () if case.gencost is None else (f"The costs from {source} replace the case's own.",)
    return replace(case, gencost=gencost, notes=case.notes + replaced)


def _read(costs: Any) -> Named:
    def recognise(heading: str) -> str | None:
        name = _UNIT.sub("", heading).lower()
        return name if _COLUMN.fullmatch(name) else None

    table = read_named(costs, recognise, _LAYOUT, others="remarks", title="the cost table")
    if "generator" not in table and "bus" not in table:
        raise InputError(f"{table.table.name} has no header row that names the generators. {_LAYOUT}")
    return table


def _cost_row(values: dict[str, float], table: Named, row: int) -> list[float]:
    terms = {int(name[1]): value for name, value in values.items() if _TERM.fullmatch(name)}
    count = math.ceil(sum(name.startswith(("mw", "cost")) for name in values) / 2)
    if bool(terms) == bool(count):
        raise InputError(
            f"{table.place(row)}: give either polynomial terms (c2, c1, c0) or points (mw1, cost1, ...)."
        )
    points = [(f"mw{k}", f"cost{k}") for k in range(1, count + 1)]
    wanted = filter(_TERM.fullmatch, table.columns) if terms else (name for point in points for name in point)
    if empty := [name for name in wanted if name not in values]:
        raise InputError(
            f"{table.place(row)}, column {empty[0]}: the cell is empty.{' Write 0 for none.' * bool(terms)}"
        )
    if terms:
        return polynomial_row([terms.get(power, 0.0) for power in range(max(terms), -1, -1)])
    return piecewise_row([(values[power], values[cost]) for power, cost in points])
