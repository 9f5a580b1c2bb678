"""A MATPOWER struct as a Case, whether it came from a script, a .mat file or a PYPOWER dict."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.errors import InputError
from ddsopf.formats.grids.capability import within_matpower_curves
from ddsopf.formats.grids.switches import with_switch_table
from ddsopf.formats.grids.unmodelled import with_unmodelled
from ddsopf.formats.matlab.scanner import NAME
from ddsopf.formats.matlab.workspace import MAX_COMPUTED, Unread
from ddsopf.formats.text import MAX_DEPTH
from ddsopf.grid import columns as col
from ddsopf.grid.case import Case, Cells, Extra

REQUIRED = ("baseMVA", "bus", "gen", "branch")
ESSENTIAL = (*REQUIRED, "gencost", "dcline", "version")


def find_struct(variables: Mapping[str, Any], source: str) -> Mapping[str, Any]:
    """The case among a file's variables: a struct of any name, or the tables themselves."""
    structs = {name: value for name, value in variables.items() if isinstance(value, dict)}
    cases = [name for name, value in structs.items() if "bus" in value]
    if "mpc" in cases:
        return structs["mpc"]
    if len(cases) > 1:
        raise InputError(f"{source} holds several cases ({', '.join(cases)}). Name the one to read mpc.")
    if cases:
        return structs[cases[0]]
    return structs.get("mpc") or {key: variables[key] for key in (*ESSENTIAL, "areas") if key in variables}


def case_from_struct(struct: Mapping[str, Any], name: str) -> Case:
    if missing := [field for field in REQUIRED if field not in struct]:
        raise InputError(f"{name} is not a whole MATPOWER case: it has no {', '.join(missing)}.")
    tables = {key: _table(struct.get(key), key, name) for key in ESSENTIAL if key != "version"}
    if tables["baseMVA"].size != 1:
        raise InputError(f"{name}: baseMVA must be one number.")
    order = struct.get("order")
    if isinstance(order, Mapping) and isinstance(order.get("state"), str) and order["state"] == "i":
        raise InputError(f"{name} is in MATPOWER's internal numbering. Convert it back with int2ext.")
    gen, branch = tables["gen"], tables["branch"]
    if _is_version_1(struct.get("version"), gen, branch, name):
        gen = _with_columns(gen, col.PC1, [0.0] * (col.APF + 1 - col.PC1))
        branch = _with_columns(branch, col.ANGMIN, [-360.0, 360.0])
    extras: dict[str, Extra] = {}
    unread: dict[str, str] = {}
    for field, value in _flatten({key: value for key, value in struct.items() if key not in ESSENTIAL}):
        if isinstance(value, Unread):
            unread[field] = f"The field {field} is left out of the model and of exports ({value.reason})."
        else:
            extras[field] = value
    case = Case(
        name,
        tables["baseMVA"].item(),
        tables["bus"],
        gen,
        branch,
        _padded_with_zeros(tables["gencost"]) if tables["gencost"].size else None,
        tables["dcline"] if tables["dcline"].size else None,
        extras,
        tuple(unread.values()),
    )
    return with_unmodelled(with_switch_table(within_matpower_curves(case)), unread)


def case_from_pypower(ppc: Mapping[str, Any], name: str) -> Case:
    """PYPOWER, unlike MATPOWER, may number its buses from 0."""
    case = case_from_struct(ppc, name)
    if 0 not in case.bus[:, : col.BUS_I + 1]:
        return case
    shifted: dict[str, Any] = {}
    for field, columns in (("bus", 1), ("gen", 1), ("branch", 2), ("dcline", 2)):
        if (table := getattr(case, field)) is not None:
            shifted[field] = table + (np.arange(table.shape[1]) < columns)
    note = "Bus numbers are the dict's plus 1, as they must be positive."
    return replace(case, **shifted, notes=(*case.notes, note))


def _table(value: Any, field: str, name: str) -> Floats:
    table = np.zeros((0, 0)) if value is None else _numbers(value)
    if table is None:
        raise InputError(f"{name}: {field} must be a table of real numbers, with rows of one length.")
    return table


def _numbers(value: Any) -> Floats | None:
    if hasattr(value, "toarray") and value.shape[0] * value.shape[1] <= MAX_COMPUTED:
        value = value.toarray()
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    if array.dtype.kind == "c" and not array.imag.any():  # PYPOWER's relatives keep tables complex
        array = array.real
    return np.atleast_2d(array).astype(float) if array.dtype.kind in "biuf" and array.ndim <= 2 else None


def _is_version_1(version: Any, gen: Floats, branch: Floats, name: str) -> bool:
    """Version 1 has its result columns where version 2 has capability curves and angle limits."""
    if version is not None:
        number = version.strip() if isinstance(version, str) else _table(version, "version", name).tolist()
        if number in ("2", "2.0", [[2]]):
            return False
        if number not in ("1", "1.0", [[1]]):
            raise InputError(f"{name}: version must be '1' or '2', MATPOWER's two case formats.")
    return gen.shape[1] in (10, 14) and branch.shape[1] in (11, 15, 17)


def _with_columns(table: Floats, before: int, values: list[float]) -> Floats:
    return np.hstack([table[:, :before], np.tile(values, (len(table), 1)), table[:, before:]])


def _padded_with_zeros(gencost: Floats) -> Floats:
    if gencost.shape[1] <= col.COST:
        return gencost
    values_per_term = np.where(gencost[:, [col.MODEL]] == col.PW_LINEAR, 2, 1)
    padding = (np.arange(gencost.shape[1]) - col.COST) / values_per_term >= gencost[:, [col.NCOST]]
    return np.where(padding & np.isnan(gencost), 0.0, gencost)


def _flatten(fields: Mapping[Any, Any], path: tuple[str, ...] = ()) -> Iterator[tuple[str, Extra | Unread]]:
    """Each field that is not itself a struct, under a name such as `reserves.zones`."""
    for key, value in fields.items():
        inner = (*path, str(key))
        if not NAME.fullmatch(str(key)):
            yield ".".join(inner), Unread("MATLAB does not allow its name")
        elif inner == ("order",) and isinstance(value, Mapping) and "state" in value:
            yield "order", Unread("it is a solver's record of renumbering")
        elif isinstance(value, Mapping) and len(inner) < MAX_DEPTH - 1:
            yield from _flatten(value, inner)
        else:
            yield ".".join(inner), _extra(value)


def _extra(value: Any) -> Extra | Unread:
    if isinstance(value, str | Unread):
        return value
    if not isinstance(value, tuple) and (numbers := _numbers(value)) is not None:
        return numbers
    cells = _cells(value)
    return Unread("it is not numbers, text or a table of those") if cells is None else cells


def _cells(value: Any) -> Cells | None:
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(rows, list | tuple):
        return None
    rows = [row if isinstance(row, list | tuple) else (row,) for row in rows]
    if not all(isinstance(cell, str | float | int | np.integer) for row in rows for cell in row):
        return None
    return tuple(tuple(str(cell) if isinstance(cell, str) else float(cell) for cell in row) for row in rows)
