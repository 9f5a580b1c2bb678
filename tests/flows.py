"""Tiny grids for power-flow tests, and a comparison of the embedded power flow with the oracle."""

from dataclasses import replace

import numpy as np

import oracle
from ddsopf.engines.embedded.flow import BatchedPowerFlow
from ddsopf.engines.protocol import FlowBuffers
from ddsopf.grid.build import build_network
from ddsopf.grid.case import Case
from ddsopf.grid.limits import Limits


def tiny_network(lines, load=0.0, generators=(1,)):
    """Lines are (from, to, r, x). Bus 1 is the reference, each other takes `load` MW; limits are wide."""
    size = max((max(line[:2]) for line in lines), default=1)
    bus = [
        [k, 3 if k == 1 else 1, 0 if k == 1 else load, 0, 0, 0, 1, 1, 0, 230, 1, 1.5, 0.5]
        for k in range(1, size + 1)
    ]
    gen = [[k, 0, 0, 9000, -9000, 1, 100, 1, 9000, -9000] for k in generators]
    branch = np.array([[*line, 0, 0, 0, 0, 0, 0, 1, -360, 360] for line in lines], float).reshape(-1, 13)
    return build_network(Case("tiny", 100.0, np.array(bus, float), np.array(gen, float), branch))


def edited(network, table, rows, columns, values):
    cells = getattr(network.case, table).copy()
    cells[rows, columns] = values
    return build_network(replace(network.case, **{table: cells}))


def buffers(network, samples, values=True):
    flags = np.zeros(samples, bool), np.zeros(samples, bool)
    if not values:
        return FlowBuffers(*flags)
    return FlowBuffers(
        *flags, np.zeros((samples, Limits(network).size)), np.zeros((samples, len(network.buses)), complex)
    )


def solve(network, dispatch, entries, changes, values=True, threads=1):
    out = buffers(network, len(changes), values)
    BatchedPowerFlow(network, dispatch, entries).run(changes, out, threads)
    return out


def assert_matches(network, dispatch, entries, changes):
    out = solve(network, dispatch, entries, changes)
    truth = oracle.power_flows(network, dispatch, entries, changes)
    np.testing.assert_array_equal(out.converged, truth.converged)
    np.testing.assert_allclose(out.voltage, truth.voltage, rtol=0, atol=1e-7)
    np.testing.assert_allclose(out.values, truth.values, rtol=0, atol=1e-7)
    np.testing.assert_array_equal(out.violated, truth.violated)
    return out
