"""What a net's buses draw, where the matrices of pandapower's OPF differ from its power flow."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ddsopf.arrays import Complexes, Ints
from ddsopf.formats.grids.loads import LoadOffsets, split_constant_current
from ddsopf.formats.grids.pandapower.internal import Matrices, column
from ddsopf.grid import columns as col


def complete_demand(net: Any, grid: Matrices, number: Ints) -> tuple[LoadOffsets, list[str]]:
    """Add the asymmetric elements and the dependence on voltage. The buses' VM must be set."""
    offsets, kinds = LoadOffsets(), set()
    for kind, row, drawn in _fixed_elements(net, grid):
        kinds.add(kind)
        if kind.startswith("asymmetric"):
            grid.bus[row, [col.PD, col.QD]] += drawn.real, drawn.imag
        if kind.endswith(("load", "ward")):
            offsets.see_load(number[row], drawn)
        elif kind.endswith("sgen") or drawn.real <= 0:
            offsets.add(number[row], -drawn)
    facts = {
        "Each sgen that is not controllable is a fixed injection, outside the load that varies.": "sgen"
        in kinds,
        "Asymmetric loads and sgens count with the sum of their phases, as in runpp.": any(
            kind.startswith("asymmetric") for kind in kinds
        ),
        "Voltage-dependent loads: the share of constant impedance is a shunt, and that of constant current "
        "is half power and half shunt, exact at runpp's voltage.": _split_by_voltage(grid, number, offsets),
    }
    return offsets, [note for note, applies in facts.items() if applies]


def depends_on_voltage(grid: Matrices) -> bool:
    return bool(_shares(grid).any())


def _fixed_elements(net: Any, grid: Matrices) -> Iterator[tuple[str, int, complex]]:
    for kind in ("load", "sgen", "storage", "asymmetric_load", "asymmetric_sgen", "ward", "xward"):
        table, is_ward = net[kind][grid.fixed[kind]], kind.endswith("ward")
        phases = ("_a", "_b", "_c") if kind.startswith("asymmetric") else ("s" if is_ward else "",)
        power = sum(column(table, f"p{each}_mw") + 1j * column(table, f"q{each}_mvar") for each in phases)
        drawn = (
            np.asarray(power)
            * (1 if is_ward else column(table, "scaling"))
            * (-1 if kind.endswith("sgen") else 1)
        )
        for row, each in zip(grid.place[table.bus.to_numpy(int)].tolist(), drawn.tolist(), strict=True):
            yield kind, row, each


def _shares(grid: Matrices) -> Complexes:
    """Per bus, the shares of constant current and constant impedance: of P as real, of Q as imaginary."""
    from pandapower.pypower.idx_bus import CID_P, CID_Q, CZD_P, CZD_Q

    return np.asarray(grid.bus[:, [CID_P, CZD_P]] + 1j * grid.bus[:, [CID_Q, CZD_Q]])


def _split_by_voltage(grid: Matrices, number: Ints, offsets: LoadOffsets) -> bool:
    """As in runpp, the shares are a bus's, and apply to all that it draws."""
    shares = _shares(grid)
    for row in np.flatnonzero(shares.any(axis=1)):
        bus = grid.bus[row]
        current, impedance = (
            complex(bus[col.PD] * share.real, bus[col.QD] * share.imag) for share in shares[row]
        )
        power, shunt = split_constant_current(current, bus[col.VM])
        moved, shunt = current + impedance - power, shunt + impedance.conjugate()
        bus[[col.PD, col.QD, col.GS, col.BS]] += -moved.real, -moved.imag, shunt.real, shunt.imag
        offsets.add(number[row], moved)
    return bool(shares.any())
