"""The converted grid against its source's own solution, which must balance the power at every bus."""

import numpy as np

from ddsopf.grid import columns as col
from ddsopf.grid.build import build_network
from ddsopf.grid.case import Case
from ddsopf.grid.ends import BranchEnds
from ddsopf.grid.tables import Table, listing


def imbalances(case: Case, *, rounding: float, tolerance: float, all_outputs: bool) -> str:
    """The buses at which the case's VM, VA, PG and QG do not balance, worst first; empty if there is none.

    `rounding` is the error in each voltage, in p.u., and `tolerance` the source's own, in MVA. Without
    `all_outputs`, the outputs that a power flow settles are not known and not compared.
    """
    network = build_network(case)
    buses, generators, base = network.buses, network.generators, case.base_mva
    bus, gen = Table(case, "bus", buses.row), Table(case, "gen", generators.row)
    vm, ends = bus.raw(col.VM), BranchEnds(network)
    flows = ends.flows(np.radians(bus.raw(col.VA)), vm)
    short = (buses.demand + buses.shunt.conj() * vm**2) * base
    np.add.at(short, ends.near, (flows.p + 1j * flows.q) * base)
    np.subtract.at(short, generators.bus, gen.pair(col.PG, col.QG))
    if not all_outputs:
        short.real[bus.raw(col.BUS_TYPE) == col.REF] = 0
        short.imag[generators.bus] = 0
    stiffness = np.bincount(ends.near, np.abs(ends.mutual), len(buses))
    differing = np.flatnonzero(np.abs(short) > tolerance + 2 * rounding * stiffness * base)
    return listing(
        f"{buses.number[at]} ({short[at].real + 0:.4g} MW, {short[at].imag + 0:.4g} MVAr)"
        for at in differing[np.argsort(-np.abs(short[differing]))]
    )
