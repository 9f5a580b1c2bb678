"""Grids and problems that hold both engines to the same answers."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pypower import idx_brch, idx_bus, idx_gen
from scipy import sparse

from ddsopf.engines import julia
from ddsopf.engines.protocol import Extension, FlowBuffers, Problem
from ddsopf.formats.grids.read import read_network
from ddsopf.grid.build import build_network
from ddsopf.grid.case import Case
from ddsopf.grid.dispatch import default_voltage_roles
from ddsopf.grid.limits import Limits
from ddsopf.grid.outages import AFFINE, Outage, Rules

needs_julia = pytest.mark.skipif(
    not julia.is_set_up(), reason="needs PowerModels, JuMP and Ipopt.jl: run `ddsopf julia setup`"
)


@cache
def grid(name):
    made = {"quirks": _quirks, "islands": _islands}
    return made[name]() if name in made else read_network(name)


def edited(network, **tables):
    return build_network(replace(network.case, **tables))


def _quirks():
    """The example with all that PowerModels' parser would correct, or that a kernel might overlook."""
    example = grid("example")
    bus, gen, branch, cost = (
        getattr(example.case, name).copy() for name in ("bus", "gen", "branch", "gencost")
    )
    bus[2, idx_bus.GS] = 4
    gen, cost = np.vstack([gen, gen[[0, 4, 1]]]), np.vstack([cost, cost[[3, 4, 1]]])
    gen[5, idx_gen.PMIN], gen[5, idx_gen.PMAX] = 5, 30  # a second generator at the reference
    gen[6, [idx_gen.GEN_BUS, idx_gen.QMIN, idx_gen.QMAX]] = 10, 3, 3  # with no reactive range
    gen[7, idx_gen.GEN_STATUS] = 0
    gen[3, [idx_gen.QMIN, idx_gen.QMAX, idx_gen.PMAX]] = -np.inf, np.inf, np.inf
    branch = np.vstack([branch, branch[[2, 2]]])
    branch[14, :2] = branch[2, 1::-1]  # antiparallel, with an angle limit of its own that binds
    branch[14, [idx_brch.TAP, idx_brch.ANGMIN, idx_brch.ANGMAX]] = 1.02, -2.2, 360
    branch[15, idx_brch.BR_STATUS] = 0
    branch[4, idx_brch.RATE_A] = 110
    branch[9, idx_brch.SHIFT] = -2
    branch[1, idx_brch.RATE_A] = 0
    branch[5, [idx_brch.ANGMIN, idx_brch.ANGMAX]] = 0
    for numbers in (bus[:, 0], gen[:, 0], branch[:, 0], branch[:, 1]):
        numbers[:] = 1000 - 7 * numbers
    return edited(example, bus=bus, gen=gen, branch=branch, gencost=cost)


def _islands():
    """The example, and beside it the 5-bus PJM grid, with their buses and generators shuffled together."""
    one, other = grid("example").case, grid("case5_pjm").case
    tables = {}
    for name, numbers, width in (("bus", 1, 13), ("gen", 1, 10), ("branch", 2, 13), ("gencost", 0, 7)):
        added = getattr(other, name)[:, :width].copy()
        added[:, :numbers] += 100
        tables[name] = np.vstack([getattr(one, name)[:, :width], added])
    for name in ("bus", "gen", "gencost"):
        tables[name] = tables[name][np.random.default_rng(0).permutation(len(tables[name]))]
    return build_network(Case("islands", one.base_mva, **tables))


def every_outage(network, **options):
    """Rules with each branch alone, and then each generator."""
    branches = [Outage(f"branch {k}", branches=(k,)) for k in range(len(network.branches))]
    generators = [Outage(f"generator {k}", generators=(k,)) for k in range(len(network.generators))]
    return Rules("saturating", (*branches, *generators), **options)


def problem(network, *, scenarios=(), decide_shares=False, **fields):
    """Each scenario is a factor by which every load changes. Given shares are equal among the movable."""
    movable = network.generators.pmax > network.generators.pmin
    shares = (0.0 * movable, 1.0 * movable) if decide_shares else (network.as_shares(1.0 * movable),) * 2
    changes = np.outer(scenarios, network.buses.load).astype(complex)
    return Problem(network, default_voltage_roles(network), *shares, changes, **fields)


def columns(network):
    """Where each kind of variable begins in an extension's vector."""
    sizes = [0, *[len(network.buses)] * 2, *[len(network.generators)] * 3]
    return dict(zip(("va", "vm", "pg", "qg", "participation", "extra"), np.cumsum(sizes), strict=True))


def extension(network, *, extra=(), rows=(), cost=(), damping=(), margins=()):
    """From (lower, upper) per extra, ({column: value}, lower, upper) per row, {column: cost},
    {column: (weight, anchor)} and {(end, branch): extra}."""
    size = columns(network)["extra"] + len(extra)
    matrix, vectors = np.zeros((len(rows), size)), np.zeros((3, size))
    for row, (terms, _, _) in enumerate(rows):
        matrix[row, list(terms)] = list(terms.values())
    for column, value in dict(cost).items():
        vectors[0, column] = value
    for column, pair in dict(damping).items():
        vectors[1:, column] = pair
    flow_margin = np.full((2, len(network.branches)), -1)
    for end, index in dict(margins).items():
        flow_margin[end] = index
    return Extension(
        *np.array(extra, dtype=float).reshape(-1, 2).T,
        sparse.csr_array(matrix),
        *np.array([row[1:] for row in rows], dtype=float).reshape(-1, 2).T,
        *vectors,
        flow_margin,
        np.zeros(len(rows)),
    )


def buffers(network, count):
    """Filled with what no engine would leave there."""
    return FlowBuffers(
        np.zeros(count, bool),
        np.ones(count, bool),
        np.full((count, Limits(network).size), 7.0),
        np.full((count, len(network.buses)), 7.0j),
    )


def run_flows(engine, network, dispatch, entries, changes, rules=AFFINE, states=None, threads=1):
    out = buffers(network, len(changes))
    engine.power_flow(network, dispatch, entries, rules).run(changes, out, threads, states)
    return out


def assert_same_flows(out, expected):
    assert out.converged.tolist() == expected.converged.tolist()
    assert out.violated.tolist() == expected.violated.tolist()
    np.testing.assert_allclose(out.voltage, expected.voltage, rtol=0, atol=1e-7)
    np.testing.assert_allclose(out.values, expected.values, rtol=0, atol=1e-6)
