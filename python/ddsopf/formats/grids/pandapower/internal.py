"""pandapower's own matrices for a net, and its own power flow. Only this file uses its private parts."""

import copy
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.grid import columns as col

Unit: TypeAlias = tuple[str, int]  # a table's name and an index in it

CONSUMERS = ("load", "storage")
RATED = ("line", "trafo", "trafo3w")

# Of user_pf_options, those that change the grid or its solution, with runpp's defaults.
_OPTIONS = {
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "distributed_slack": False,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "neglect_open_switch_branches": False,
    "switch_rx_ratio": 2,
    "trafo3w_losses": "hv",
    "trafo_model": "t",
    "voltage_depend_loads": True,
}
_ITERATIONS = 30  # runpp's own 10 fall short on stressed grids


@dataclass(frozen=True, eq=False)
class Matrices:
    """In pandapower's order and numbering, with its further columns."""

    bus: Floats
    gen: Floats
    branch: Floats  # RATE_A is the nameplate rating wherever max_loading_percent is not given
    place: Ints  # by the net's bus index, its row of `bus`
    units: list[Unit]  # per row of `gen`
    elements: list[Unit]  # per row of `branch`
    fixed: dict[str, Any]  # by table, which elements are in service and not controllable


def options(net: Any) -> dict[str, Any]:
    given = net.get("user_pf_options") or {}
    return {name: given.get(name, default) for name, default in _OPTIONS.items()}


def power_flow(net: Any) -> Any | None:
    """A solved copy of the net, or None if runpp finds no solution or does not take the net."""
    from pandapower import runpp

    solved = copy.deepcopy(net)
    solved["user_pf_options"] = {}
    try:
        runpp(solved, numba=False, lightsim2grid=False, max_iteration=_ITERATIONS, **options(net))
    except Exception:  # the conversion names a fault in the net better
        return None
    return solved


def solved_matrices(solved: Any) -> tuple[Floats, Floats]:
    return solved["_ppc"]["bus"], solved["_ppc"]["gen"]


def matrices(net: Any) -> Matrices:
    """These are the steps of runopp. The public to_ppc drops rows and columns that we need."""
    from pandapower.auxiliary import _init_runopp_options
    from pandapower.pd2ppc import _pd2ppc

    net = copy.deepcopy(net)
    net.update({kind: net[kind].iloc[:0] for kind in ("poly_cost", "pwl_cost")})
    # Its OPF lets these overwrite a bus's voltage limits, and misplaces some. limits.py applies them.
    net.ext_grid["controllable"] = True
    net.gen = net.gen.drop(columns=["min_vm_pu", "max_vm_pu", "controllable"], errors="ignore")
    for kind in RATED:
        net[kind]["max_loading_percent"] = np.nan_to_num(column(net[kind], "max_loading_percent"), nan=100)
    _init_runopp_options(
        net, True, True, switch_rx_ratio=2, delta=0, init="flat", numba=False, trafo3w_losses="hv"
    )
    net["_options"].update(options(net), distributed_slack=False)
    ppc, lookups = _pd2ppc(net)[0], net["_pd2ppc_lookups"]
    units = [
        (kind.removesuffix("_controllable"), index)
        for kind in net["_gen_order"]
        for index in net[kind.removesuffix("_controllable")].index[net["_is_elements"][kind]]
    ]
    elements: list[Unit] = [("", 0)] * len(ppc["branch"])
    for kind, (start, stop) in lookups["branch"].items():
        index = net[kind].index[net["_impedance_bb_switches"]] if kind == "switch" else net[kind].index
        elements[start:stop] = [(kind, each) for each in np.resize(index, stop - start).tolist()]
    bus, gen, branch = (ppc[table].real for table in ("bus", "gen", "branch"))
    return Matrices(bus, gen[:, : col.PMIN + 1], branch, lookups["bus"], units, elements, net["_is_elements"])


def column(table: Any, name: str) -> Floats:
    """A column of numbers, which is all NaN if the table lacks it."""
    return np.asarray(
        table[name].to_numpy(float, na_value=np.nan) if name in table else np.full(len(table), np.nan)
    )
