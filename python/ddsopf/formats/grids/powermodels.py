"""PowerModels' network data, as a dict or as JSON."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.errors import InputError
from ddsopf.formats.grids.capability import within_matpower_curves
from ddsopf.formats.grids.loads import LoadOffsets
from ddsopf.formats.grids.parts import move_end_shunts, stacked
from ddsopf.formats.grids.switches import with_switches
from ddsopf.formats.grids.unmodelled import HVDC_GRID
from ddsopf.grid import columns as col
from ddsopf.grid.case import Case, Obstacle
from ddsopf.grid.tables import listing

_READ = ("bus", "load", "shunt", "gen", "branch", "dcline", "switch", "storage")
_DESCRIPTIVE = ("areas", "area", "zone", "owner", "ne_branch", *HVDC_GRID)  # tables that change nothing
_AT_BUSES = {"load": (col.PD, "pd", "qd"), "shunt": (col.GS, "gs", "bs"), "storage": (col.PD, "ps", "qs")}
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
    offsets = LoadOffsets()
    bus = _bus_table(tables, offsets, name)
    branch = stacked([_branch_row(branch) for branch in tables["branch"]])
    notes = move_end_shunts(bus, branch, [_end_shunts(branch, base) for branch in tables["branch"]])
    switches = np.array([_switch_row(each) for each in tables["switch"]]).reshape(-1, 7)
    extras = offsets.extras()
    if any("name" in each.fields for each in tables["bus"]):
        extras["bus_name"] = tuple((str(each.fields.get("name") or ""),) for each in tables["bus"])
    if any(by_current := [_limits_current(each) for each in tables["branch"]]):
        extras[col.CURRENT_RATED_AT] = np.array(by_current, dtype=float)[:, None]
    priced = any("cost" in gen.fields for gen in tables["gen"])
    case = Case(
        name,
        base,
        bus,
        stacked([_gen_row(gen) for gen in tables["gen"]]),
        branch,
        stacked([_cost_row(gen) for gen in tables["gen"]]) if priced else None,
        stacked([_dcline_row(line) for line in tables["dcline"]]) if tables["dcline"] else None,
        extras,
        (*notes, *_left_out(data, tables)),
        obstacles=tuple(_unknown_elements(data)),
        format="PowerModels",
    )
    return with_switches(within_matpower_curves(case), switches)


def _components(table: Any, place: str, power: float, angle: float) -> list[_Component]:
    """A table's entries in the order of their indices, as JSON keeps no order."""
    if not isinstance(table, Mapping):
        raise InputError(f"{place} must be an object with one entry for each component.")
    keys = sorted(table, key=lambda key: (len(str(key)), str(key)))
    return [_Component(table[key], f"{place} {key}", power, angle) for key in keys]


def _bus_table(tables: dict[str, list[_Component]], offsets: LoadOffsets, name: str) -> Floats:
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
    for kind, (column, real, imaginary) in _AT_BUSES.items():
        for component in tables[kind]:
            if kind == "storage" and not (component.number(real, 0) or component.number(imaginary, 0)):
                continue
            if (number := component.number(f"{kind}_bus")) not in by_number:
                raise InputError(
                    f"{component.place} stands at bus {number:g}, which is not in the bus table."
                )
            if not component.number("status", 1):
                continue
            default = 0 if kind == "storage" else None
            power = complex(component.power(real, default), component.power(imaginary, default))
            by_number[number][column] += power.real
            by_number[number][column + 1] += power.imag
            if kind == "load":
                offsets.see_load(number, power)
            elif kind == "storage" and power.real <= 0:
                offsets.add(number, -power)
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
        *(_rating(branch, letter) for letter in "abc"),
        *(branch.number("tap", 1), branch.degrees("shift", 0), branch.number("br_status", 1)),
        *(branch.degrees("angmin", -math.inf), branch.degrees("angmax", math.inf)),
    ]


def _rating(branch: _Component, letter: str) -> float:
    """The tighter of the limits on apparent power and on current, which is given as MVA at 1 p.u."""
    given = (branch.power(f"{kind}_{letter}", 0) for kind in ("rate", "c_rating"))
    return min(filter(None, given), default=0)


def _limits_current(branch: _Component) -> bool:
    return 0 < branch.number("c_rating_a", 0) < math.inf


def _switch_row(switch: _Component) -> list[float]:
    """A row of the table that PowerModels reads from a .m file."""
    ratings = (switch.power(key, 0) for key in ("thermal_rating", "current_rating"))
    return [
        *(switch.number("f_bus"), switch.number("t_bus"), 0, 0, switch.number("state")),
        *(min(filter(None, ratings), default=0), switch.number("status", 1)),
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


def _other_tables(data: Mapping[str, Any]) -> list[str]:
    return [key for key, value in data.items() if key not in _READ and isinstance(value, Mapping) and value]


def _unknown_elements(data: Mapping[str, Any]) -> list[Obstacle]:
    """A table of an extension, whose entries stand at a bus and so may carry power."""
    found = [
        key
        for key in _other_tables(data)
        if key not in _DESCRIPTIVE
        and any(
            isinstance(entry, Mapping) and any(str(field).endswith("_bus") for field in entry)
            for entry in data[key].values()
        )
    ]
    message = f"The model has no such elements as {listing(found)}. To go on without them, remove the table."
    return [Obstacle(message)] * bool(found)


def _left_out(data: Mapping[str, Any], tables: dict[str, list[_Component]]) -> list[str]:
    found = _other_tables(data)
    if any(isinstance(cost := line.fields.get("cost"), list) and any(cost) for line in tables["dcline"]):
        found.append("the DC lines' costs")
    notes = [f"The model leaves out this PowerModels data: {listing(found)}."] * bool(found)
    notes += ["The HVDC grid's converters are taken as switched off."] * bool(set(found) & set(HVDC_GRID))
    return notes + ["Each storage unit stays at its ps and qs."] * bool(tables["storage"])
