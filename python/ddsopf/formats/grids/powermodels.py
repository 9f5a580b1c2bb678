"""PowerModels' network data, as a dict or as JSON."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.errors import InputError
from ddsopf.formats.grids.parts import move_end_shunts, stacked
from ddsopf.grid import columns as col
from ddsopf.grid.case import Case, Extra
from ddsopf.grid.tables import listing

_READ = ("bus", "load", "shunt", "gen", "branch", "dcline", "switch")
_CAPABILITY = ("pc1", "pc2", "qc1min", "qc1max", "qc2min", "qc2max")
_RAMPS = ("ramp_agc", "ramp_10", "ramp_30", "ramp_q")


class _Component:
    """One entry of a component table, with its values in MATPOWER's units."""

    def __init__(self, fields: Any, place: str, power: float, angle: float) -> None:
        if not isinstance(fields, Mapping):
            raise InputError(f"{place} must be an object with named values.")
        self.fields, self.place, self.to_mw, self._to_degrees = fields, place, power, angle

    def number(self, key: str, default: float | None = None) -> float:
        """Julia writes an infinite limit as null, so null takes the default too."""
        value = self.fields.get(key)
        if value is None and default is None:
            raise InputError(f"{self.place} has no {key}.")
        return self.checked(default if value is None else value, key)

    def checked(self, value: Any, key: str) -> float:
        if not isinstance(value, numbers.Real) or (isinstance(value, int) and value.bit_length() > 1000):
            raise InputError(f"{self.place} has {key} = {value!r:.40}; it must be a number.")
        return float(value)

    def power(self, key: str, default: float | None = None) -> float:
        return self.number(key, default) * self.to_mw

    def degrees(self, key: str, default: float) -> float:
        return self.number(key, default / self._to_degrees) * self._to_degrees


def case_from_powermodels(data: Mapping[str, Any], name: str) -> Case:
    if data.get("multinetwork") or "nw" in data:
        raise InputError(f'{name} is a PowerModels multinetwork. Pass one of the networks under "nw".')
    if not isinstance(data.get("per_unit"), bool):
        raise InputError(f'{name} needs "per_unit": true or false, to say what its units are.')
    base = _Component(data, name, 1, 1).number("baseMVA")
    if not 0 < base < math.inf:
        raise InputError(f"{name}: baseMVA is {base:g}; it must be a positive number.")
    units = (base, 180 / math.pi) if data["per_unit"] else (1.0, 1.0)
    tables = {kind: _components(data.get(kind) or {}, f"{name}: {kind}", *units) for kind in _READ}
    for switch in tables["switch"]:
        if switch.number("status", 1) and switch.number("state"):
            raise InputError(
                f"{switch.place} is closed, and the model has no ideal switches. Merge its buses, "
                "or make it a branch with a small impedance."
            )
    bus = _bus_table(tables, name)
    branch = stacked([_branch_row(branch) for branch in tables["branch"]])
    notes = move_end_shunts(bus, branch, [_end_shunts(branch, base) for branch in tables["branch"]])
    extras: dict[str, Extra] = {}
    if any("name" in each.fields for each in tables["bus"]):
        extras["bus_name"] = tuple((str(each.fields.get("name") or ""),) for each in tables["bus"])
    priced = any("cost" in gen.fields for gen in tables["gen"])
    return Case(
        name,
        base,
        bus,
        stacked([_gen_row(gen) for gen in tables["gen"]]),
        branch,
        stacked([_cost_row(gen) for gen in tables["gen"]]) if priced else None,
        stacked([_dcline_row(line) for line in tables["dcline"]]) if tables["dcline"] else None,
        extras,
        (*notes, *_left_out(data, tables)),
    )


def _components(table: Any, place: str, power: float, angle: float) -> list[_Component]:
    """A table's entries in the order of their indices, as JSON keeps no order."""
    if not isinstance(table, Mapping):
        raise InputError(f"{place} must be an object with one entry for each component.")
    keys = sorted(table, key=lambda key: (len(str(key)), str(key)))
    return [_Component(table[key], f"{place} {key}", power, angle) for key in keys]


def _bus_table(tables: dict[str, list[_Component]], name: str) -> Floats:
    if not tables["bus"]:
        raise InputError(f"{name}: the bus table is empty.")
    rows = [
        [
            *(bus.number("index" if "index" in bus.fields else "bus_i"), bus.number("bus_type"), 0, 0, 0, 0),
            *(bus.number("area", 1), bus.number("vm", 1), bus.degrees("va", 0), bus.number("base_kv", 0)),
            *(bus.number("zone", 1), bus.number("vmax", math.inf), bus.number("vmin", 0)),
        ]
        for bus in tables["bus"]
    ]
    by_number = {row[col.BUS_I]: row for row in rows}
    for kind, keys in (("load", {"pd": col.PD, "qd": col.QD}), ("shunt", {"gs": col.GS, "bs": col.BS})):
        for component in tables[kind]:
            if (number := component.number(f"{kind}_bus")) not in by_number:
                raise InputError(
                    f"{component.place} stands at bus {number:g}, which is not in the bus table."
                )
            if component.number("status", 1):
                for key, column in keys.items():
                    by_number[number][column] += component.power(key)
    return np.array(rows, dtype=float)


def _gen_row(gen: _Component) -> list[float]:
    return [
        *(gen.number("gen_bus"), gen.power("pg", 0), gen.power("qg", 0)),
        *(gen.power("qmax", math.inf), gen.power("qmin", -math.inf), gen.number("vg", 1)),
        *(gen.number("mbase", 0), gen.number("gen_status", 1)),
        *(gen.power("pmax", math.inf), gen.power("pmin", -math.inf)),
        *(gen.number(key, 0) for key in _CAPABILITY),  # PowerModels leaves these in MW
        *(gen.power(key, 0) for key in _RAMPS),
        gen.number("apf", 0),
    ]


def _cost_row(gen: _Component) -> list[float]:
    given = gen.fields.get("cost", None if gen.number("gen_status", 1) else [])
    if not isinstance(given, list | tuple | np.ndarray):
        raise InputError(f"{gen.place} needs a list of numbers as its cost.")
    values = np.array([gen.checked(value, "cost") for value in given])
    model = gen.number("model", None if len(values) else col.POLYNOMIAL)
    if model == col.PW_LINEAR:
        values[::2] *= gen.to_mw
    else:
        values /= gen.to_mw ** np.arange(len(values))[::-1]
    count = len(values) / 2 if model == col.PW_LINEAR else len(values)
    return [model, gen.number("startup", 0), gen.number("shutdown", 0), count, *values]


def _branch_row(branch: _Component) -> list[float]:
    return [
        *(branch.number(key) for key in ("f_bus", "t_bus", "br_r", "br_x")),
        branch.number("b_fr", 0) + branch.number("b_to", 0),
        *(branch.power(key, 0) for key in ("rate_a", "rate_b", "rate_c")),
        *(branch.number("tap", 1), branch.degrees("shift", 0), branch.number("br_status", 1)),
        *(branch.degrees("angmin", -math.inf), branch.degrees("angmax", math.inf)),
    ]


def _end_shunts(branch: _Component, base: float) -> tuple[complex, complex]:
    unequal = (branch.number("b_fr", 0) - branch.number("b_to", 0)) / 2
    tap = branch.number("tap", 1) or 1
    at_from = complex(branch.number("g_fr", 0), unequal) / tap / tap
    return base * at_from, base * complex(branch.number("g_to", 0), -unequal)


def _dcline_row(line: _Component) -> list[float]:
    """PowerModels counts every flow into the line; MATPOWER counts only PF that way."""
    sent = line.power("pf")
    return [
        *(line.number("f_bus"), line.number("t_bus"), line.number("br_status", 1)),
        *(sent, -line.power("pt", 0), -line.power("qf", 0), -line.power("qt", 0)),
        *(line.number("vf", 1), line.number("vt", 1), line.power("pminf", -math.inf)),
        *(line.power("pmaxf", math.inf), line.power("qminf", -math.inf), line.power("qmaxf", math.inf)),
        *(line.power("qmint", -math.inf), line.power("qmaxt", math.inf)),
        *(line.power("loss0", 0), line.number("loss1", 0)),
    ]


def _left_out(data: Mapping[str, Any], tables: dict[str, list[_Component]]) -> list[str]:
    found = [key for key, value in data.items() if key not in _READ and isinstance(value, Mapping) and value]
    if any("c_rating_a" in branch.fields for branch in tables["branch"]):
        found.append("the branches' current limits (c_rating_a)")
    if any(isinstance(cost := line.fields.get("cost"), list) and any(cost) for line in tables["dcline"]):
        found.append("the DC lines' costs")
    return [f"The model leaves out this PowerModels data: {listing(found)}."] if found else []
