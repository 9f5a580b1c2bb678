"""A pandapower net, or its JSON.

pandapower turns its elements into admittances. We add what its converter loses or cannot mix:
bus numbers, branch conductances, DC lines and costs.
"""

import copy
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.errors import InputError
from ddsopf.formats.grids.jsontext import parse_json
from ddsopf.formats.grids.parts import dcline_row, move_end_shunts, piecewise_row, polynomial_row, stacked
from ddsopf.grid import columns as col
from ddsopf.grid.case import Case, Cells
from ddsopf.grid.tables import listing

_UNSUPPORTED = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc")
_OPF_DEFAULTS = {
    "calculate_voltage_angles": True,
    "check_connectivity": True,
    "switch_rx_ratio": 2,
    "delta": 0,
    "init": "flat",
    "numba": False,
    "trafo3w_losses": "hv",
}
_CONSUMERS = ("load", "storage")
_NO_LIMIT = 1e9  # what pandapower puts for a missing power limit
_POLYNOMIALS = {
    "p": ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"),
    "q": ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"),
}


def is_pandapower(data: Mapping[str, Any]) -> bool:
    return type(data).__name__ == "pandapowerNet" or data.get("_class") == "pandapowerNet"


def case_from_pandapower(data: Mapping[str, Any], name: str) -> Case:
    """`data` is a net, which is left as it is, or the plain content of its JSON."""
    with _quiet():
        try:
            import pandapower  # noqa: F401
        except ImportError:
            raise InputError(f'{name} is a pandapower net. Run: pip install "ddsopf[pandapower]"') from None
        try:
            return _convert(_net_from_json(data, name) if "_class" in data else copy.deepcopy(data), name)
        except InputError:
            raise
        except Exception as error:  # pandapower checks little, so a bad net fails in any way
            raise InputError(
                f"{name}: pandapower cannot convert this net ({type(error).__name__}: {error}). "
                "Check that pandapower.runpp accepts it."
            ) from error


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def _net_from_json(data: Mapping[str, Any], name: str) -> Any:
    """Take only tables and plain values. pandapower's own loader imports and builds what a file names."""
    from pandapower import convert_format, create_empty_network

    net, content = create_empty_network(), data["_object"]
    for key, value in (parse_json(content, name) if isinstance(content, str) else content).items():
        if isinstance(value, dict) and value.get("_class") == "DataFrame":
            if not key.startswith(("_", "res_")) and not key.endswith("geodata"):
                net[key] = _frame(value, f"{name}: table {key}")
        elif key in ("sn_mva", "f_hz", "version", "format_version", "user_pf_options"):
            net[key] = value.get("_object", value) if isinstance(value, dict) else value
    if "format_version" not in content:
        net["format_version"] = net["version"]
    net["sn_mva"], net["f_hz"] = float(net["sn_mva"]), float(net["f_hz"])
    controller, net["controller"] = net["controller"], net["controller"].iloc[:0]
    convert_format(net)
    net["controller"] = controller
    return net


def _frame(stored: Mapping[str, Any], place: str) -> Any:
    import pandas as pd

    table = parse_json(stored["_object"], place)
    if stored.get("orient") == "columns":
        frame = pd.DataFrame(table).rename(index=int).sort_index()
    else:
        frame = pd.DataFrame(table["data"], index=table["index"] or np.arange(0), columns=table["columns"])
    for column, kind in stored.get("dtype", {}).items():
        if column in frame and kind.startswith(("float", "bool", "int", "uint")):
            plain = "float" if kind.startswith("float") else "bool" if kind.startswith("bool") else "int"
            if plain == "float" or frame[column].notna().all():
                frame[column] = frame[column].astype(plain)
    return frame


def _convert(net: Any, name: str) -> Case:
    from pandapower.auxiliary import _init_runopp_options
    from pandapower.pd2ppc import _pd2ppc

    for kind in _UNSUPPORTED:
        if kind in net and net[kind].in_service.any():
            raise InputError(
                f"{name}: the model has no such element as {kind} "
                f"{listing(net[kind].index[net[kind].in_service])}. Replace it or switch it off."
            )
    notes = _notes(net)
    net.pop("q_capability_characteristic", None)
    for kind in ("gen", "sgen", *_CONSUMERS):
        if "controllable" in net[kind]:
            net[kind]["controllable"] = net[kind].controllable.fillna(kind == "gen").astype(bool)
    costs = {kind: net[kind] for kind in ("poly_cost", "pwl_cost")}
    net.update({kind: table.iloc[:0] for kind, table in costs.items()})
    # These are the steps of its runopp. The public to_ppc drops what is out of service, and columns we need.
    _init_runopp_options(net, **_OPF_DEFAULTS)
    ppc, base = _pd2ppc(net)[0], float(net.sn_mva)
    number, order, renumbering = _bus_numbers(net, ppc["bus"][:, col.BUS_TYPE])
    bus = ppc["bus"][:, : col.VMIN + 1].copy()
    gen = ppc["gen"][:, : col.PMIN + 1].copy()
    branch = ppc["branch"][:, : col.ANGMAX + 1].real.copy()
    for table, columns in ((bus, [col.BUS_I]), (gen, [col.GEN_BUS]), (branch, [col.F_BUS, col.T_BUS])):
        table[:, columns] = number[table[:, columns].astype(int)]
    limits = gen[:, [col.QMAX, col.QMIN, col.PMAX, col.PMIN]]
    gen[:, [col.QMAX, col.QMIN, col.PMAX, col.PMIN]] = np.where(
        abs(limits) < _NO_LIMIT, limits, limits * np.inf
    )
    gen[:, col.MBASE] = np.nan_to_num(gen[:, col.MBASE], nan=base)
    branch[:, col.RATE_A] = np.where(np.isnan(branch[:, col.RATE_A]), 0.0, branch[:, col.RATE_A])
    branch[:, [col.RATE_B, col.RATE_C]] = 0
    notes += renumbering + move_end_shunts(bus, branch, _end_shunts(ppc["branch"].real, base, name))
    if (pinned := (bus[:, col.VMIN] == bus[:, col.VMAX]) & (bus[:, col.BUS_TYPE] != col.NONE)).any():
        notes.append(
            f"Bus {listing(bus[pinned, col.BUS_I].astype(int))}: the voltage is fixed, as in "
            "pandapower's OPF at an ext_grid or gen that is not controllable."
        )
    units = [
        (kind.removesuffix("_controllable"), index)
        for kind in net["_gen_order"]
        for index in net[kind.removesuffix("_controllable")].index[net["_is_elements"][kind]]
    ]
    place = net["_pd2ppc_lookups"]["bus"]
    names = dict(zip(place[net.bus.index[::-1]].tolist(), net.bus.name.fillna("")[::-1], strict=True))
    extras = {
        "bus_name": tuple((str(names.get(row, "")),) for row in order.tolist()),
        "gen_name": tuple((f"{kind} {index}",) for kind, index in units),
        "branch_name": _branch_names(net, len(branch)),
    }
    dcline = [
        _dcline_row(line, *number[place[[line.from_bus, line.to_bus]]]) for line in net.dcline.itertuples()
    ]
    gencost = _gencost(costs, units, notes)
    return Case(
        name,
        base,
        bus[order],
        gen,
        branch,
        gencost,
        stacked(dcline) if dcline else None,
        extras,
        tuple(notes),
    )


def _notes(net: Any) -> list[str]:
    facts = {
        "Controllers are left out: taps and set points stay as they stand.": len(net.get("controller", ())),
        "Reactive capability curves are left out; min_q_mvar and max_q_mvar apply.": len(
            net.get("q_capability_curve_table", ())
        ),
        "Voltage-dependent loads are taken as constant power.": (
            net.load[net.load.in_service].filter(regex="^const_[zi]").fillna(0).to_numpy().any()
        ),
        "Loading limits apply to apparent power, which equals pandapower's current limit at 1 p.u.": any(
            "max_loading_percent" in net[kind] for kind in ("line", "trafo", "trafo3w")
        ),
        "Each sgen that is not controllable is subtracted from the load at its bus.": (
            net.sgen.in_service.astype(bool) & (net.sgen.get("controllable", False) != np.True_)
        ).any(),
        "The options in user_pf_options are left out; pandapower's defaults apply.": net.get(
            "user_pf_options"
        ),
    }
    return [note for note, applies in facts.items() if applies]


def _bus_numbers(net: Any, kinds: Floats) -> tuple[Ints, Ints, list[str]]:
    """Each converted bus's number, the order that restores the net's own, and notes."""
    index = net.bus.index.to_numpy()
    own = index + (index.min() < 1)
    notes = ["Bus numbers are pandapower's indices plus 1, as they must be positive."] * bool(index.min() < 1)
    place = net["_pd2ppc_lookups"]["bus"][index]
    rows, first = np.unique(place, return_index=True)
    added = np.setdiff1d(np.arange(len(kinds)), rows)
    number = np.zeros(len(kinds), dtype=np.int64)
    number[rows], number[added] = own[first], own.max() + 1 + np.arange(len(added))
    if (fused := number[place] != own).any():
        pairs = (f"{bus} into {kept}" for bus, kept in zip(own[fused], number[place][fused], strict=True))
        notes.append(f"Closed switches merge bus {listing(pairs)}.")
    if len(inner := added[kinds[added] != col.NONE]):
        notes.append(
            f"Bus {listing(number[inner])}: added for a star point, an xward or a branch's open end."
        )
    if (unsupplied := net.bus.in_service.to_numpy(bool) & (kinds[place] == col.NONE)).any():
        notes.append(
            f"Bus {listing(own[unsupplied])}: not connected to a slack, so left out, as in pandapower."
        )
    return number, np.concatenate([rows[np.argsort(first)], added]), notes


def _end_shunts(branch: Floats, base: float, name: str) -> list[list[complex]]:
    from pandapower.pypower.idx_brch import BR_B_ASYM, BR_G, BR_G_ASYM, BR_R_ASYM, BR_X_ASYM

    if branch[branch[:, col.BR_STATUS] != 0][:, [BR_R_ASYM, BR_X_ASYM]].any():
        raise InputError(
            f"{name}: an impedance element differs between its two directions, which the model cannot "
            "represent. Make rft_pu equal rtf_pu and xft_pu equal xtf_pu."
        )
    at_from = branch[:, BR_G] / np.where(branch[:, col.TAP] == 0, 1, branch[:, col.TAP]) ** 2
    at_to = branch[:, BR_G] + branch[:, BR_G_ASYM] + 1j * branch[:, BR_B_ASYM]
    return (base / 2 * np.column_stack([at_from, at_to])).tolist()


def _branch_names(net: Any, count: int) -> Cells:
    names = [""] * count
    for kind, (start, stop) in net["_pd2ppc_lookups"]["branch"].items():
        index = net[kind].index[net["_impedance_bb_switches"]] if kind == "switch" else net[kind].index
        names[start:stop] = [f"{kind} {each}" for each in np.resize(index, stop - start)]
    return tuple((name,) for name in names)


def _dcline_row(line: Any, from_bus: float, to_bus: float) -> list[float]:
    sent = abs(line.p_mw)
    ends = (from_bus, to_bus) if line.p_mw > 0 else (to_bus, from_bus)
    return dcline_row(*ends, line.in_service, sent, sent * (1 - line.loss_percent / 100) - line.loss_mw)


def _gencost(costs: dict[str, Any], units: list[tuple[str, int]], notes: list[str]) -> Floats | None:
    """A consumer's cost is a function of what it takes, which is minus its output here."""
    rows = {}
    for cost in costs["poly_cost"].itertuples():
        for power, fields in _POLYNOMIALS.items():
            square, linear, constant = (getattr(cost, field) for field in fields)
            if square or linear or constant:
                sign = -1 if cost.et in _CONSUMERS else 1
                rows[power, cost.et, cost.element] = polynomial_row([square, sign * linear, constant])
    for cost in costs["pwl_cost"].itertuples():
        lower, upper, slope = np.array(cost.points, dtype=float).T
        if (lower[1:] != upper[:-1]).any():
            raise ValueError(f"the ranges in pwl_cost {cost.Index} do not follow on from each other")
        value = np.cumsum([lower[0] * slope[0], *((upper - lower) * slope)])
        output = np.append(lower[0], upper) * (-1 if cost.et in _CONSUMERS else 1)
        rows[cost.power_type, cost.et, cost.element] = piecewise_row(sorted(zip(output, value, strict=True)))
    if not any(map(len, costs.values())):
        return None
    if unused := sorted({key[1:] for key in rows} - set(units)):
        elements = listing(f"{kind} {index}" for kind, index in unused)
        notes.append(f"The cost of {elements} is left out, as it is fixed or out of service.")
    powers = "pq" if any(key[0] == "q" for key in rows) else "p"
    return stacked([rows.get((power, *unit), polynomial_row([0])) for power in powers for unit in units])
