"""An independent check of the sample model, on PYPOWER's admittances, Newton method and OPF.

It reads impedances, taps, shunts and limits from the case's own tables. From the Network it takes only
which rows are in service, the islands with their reference buses, and the demand.
"""

import warnings
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from pypower import idx_brch, idx_bus, idx_gen
from pypower.api import makeYbus, newtonpf, ppoption, runopf

from ddsopf.grid.dispatch import Dispatch, Entries, default_voltage_roles

TOLERANCE = 1e-4


@dataclass(frozen=True)
class Answer:
    """A row per sample, laid out like FlowBuffers; NaN where the flow did not converge."""

    converged: np.ndarray
    violated: np.ndarray
    values: np.ndarray
    voltage: np.ndarray
    excess: np.ndarray  # how far the worst limit is passed; negative inside all of them


def power_flows(network, dispatch, entries, changes):
    """Solve each row of `changes` from the dispatch's voltages, and check every limit."""
    bus, gen, branch = _tables(network)
    base, references, size = network.base_mva, network.references, len(bus)
    at = gen[:, idx_gen.GEN_BUS].astype(int)
    from_bus, to_bus = branch[:, :2].astype(int).T
    others = ~np.isin(np.arange(size), references)
    pv, pq = np.flatnonzero(dispatch.holds_voltage & others), np.flatnonzero(~dispatch.holds_voltage & others)
    shift = np.radians(branch[:, idx_brch.SHIFT])
    lower, upper = _bounds(network, bus, gen, branch)
    options = ppoption(VERBOSE=0, PF_TOL=1e-9, PF_MAX_IT=30)
    values = np.full((len(changes), len(lower)), np.nan)
    voltage = np.full((len(changes), size), np.nan, complex)
    with _quiet():
        ybus, yf, yt = makeYbus(base, bus, branch)
        for sample, change in enumerate(changes):
            demand = network.buses.demand.copy()
            np.add.at(demand, entries.bus, np.where(entries.reactive, 1j, 1) * change)
            totals = np.bincount(network.island[entries.bus], change * ~entries.reactive, len(references))
            pg = dispatch.pg + dispatch.participation * totals[network.island[at]]
            injection = -demand
            np.add.at(injection, at, pg + 1j * dispatch.qg)
            v, success, _ = newtonpf(ybus, injection, dispatch.voltage, references, pv, pq, options)
            if not success:
                continue
            output = v * np.conj(ybus @ v) + demand
            voltage[sample] = v
            values[sample] = np.concatenate(
                [
                    pg,
                    output[references].real,
                    output[np.unique(at)].imag,
                    abs(v),
                    abs(v[from_bus] * np.conj(yf @ v)),
                    abs(v[to_bus] * np.conj(yt @ v)),
                    shift + np.angle(v[from_bus] / v[to_bus] / np.exp(1j * shift)),
                ]
            )
    excess = np.maximum(values - upper, lower - values).max(axis=1)
    return Answer(~np.isnan(excess), ~(excess <= TOLERANCE), values, voltage, excess)


def opf_dispatch(network):
    """PYPOWER's optimum, with participation by active range. It takes seconds from about 100 buses."""
    bus, gen, branch = _tables(network)
    # PYPOWER's OPF fails when no branch has a rating.
    branch[branch[:, idx_brch.RATE_A] == 0, idx_brch.RATE_A] = 1e5
    case = {"version": "2", "baseMVA": network.base_mva, "bus": bus, "gen": gen, "branch": branch}
    with _quiet():
        solved = runopf(
            case | {"gencost": network.case.gencost[network.generators.row]}, ppoption(VERBOSE=0, OUT_ALL=0)
        )
    assert solved["success"], f"PYPOWER found no optimum for {network.name}"
    return _dispatch(network, solved["bus"], solved["gen"])


def file_dispatch(network):
    """The file's set points and PYPOWER's power flow at them, with participation by active range."""
    bus, gen, _ = _tables(network)
    bus[network.generators.bus, idx_bus.VM] = gen[:, idx_gen.VG]
    guess = _dispatch(network, bus, gen)
    nothing = Entries(np.zeros(0, int), np.zeros(0, bool))
    answer = power_flows(network, guess, nothing, np.zeros((1, 0)))
    assert answer.converged[0], f"PYPOWER found no power flow for {network.name}"
    bus[:, idx_bus.VM], bus[:, idx_bus.VA] = abs(answer.voltage[0]), np.angle(answer.voltage[0], deg=True)
    return _dispatch(network, bus, gen)


def load_samples(network, spread, count, seed=0):
    """Entries for P and Q at every load, and `count` uniform changes of up to `spread` of each."""
    load = network.buses.load
    loaded = np.flatnonzero(load)
    entries = Entries(np.tile(loaded, 2), np.repeat([False, True], len(loaded)))
    width = spread * np.concatenate([load[loaded].real, load[loaded].imag])
    return entries, width * np.random.default_rng(seed).uniform(-1, 1, (count, len(entries)))


def _tables(network):
    """The in-service rows, with buses numbered from 0 as PYPOWER's inner functions want them."""
    case = network.case
    bus, branch = case.bus[network.buses.row, :13], case.branch[network.branches.row, :13]
    gen = np.zeros((len(network.generators), 21))
    gen[:, :10] = case.gen[network.generators.row, :10]
    if branch.shape[1] < 13:
        branch = np.column_stack([branch[:, :11], np.zeros((len(branch), 2))])
    index = {number: position for position, number in enumerate(bus[:, idx_bus.BUS_I])}
    for numbers in (bus[:, 0], gen[:, 0], branch[:, 0], branch[:, 1]):
        numbers[:] = [index[number] for number in numbers]
    bus[:, idx_bus.BUS_TYPE] = idx_bus.PQ
    bus[gen[:, idx_gen.GEN_BUS].astype(int), idx_bus.BUS_TYPE] = idx_bus.PV
    bus[network.references, idx_bus.BUS_TYPE] = idx_bus.REF
    demand = network.buses.demand * network.base_mva
    bus[:, idx_bus.PD], bus[:, idx_bus.QD] = demand.real, demand.imag
    return bus, gen, branch


def _bounds(network, bus, gen, branch):
    at = gen[:, idx_gen.GEN_BUS].astype(int)
    balancing = np.isin(at, network.references)
    rate = np.where(branch[:, idx_brch.RATE_A] > 0, branch[:, idx_brch.RATE_A] / network.base_mva, np.inf)
    angles = branch[:, [idx_brch.ANGMIN, idx_brch.ANGMAX]]
    unlimited = (abs(angles) >= 360) | (angles == 0).all(axis=1, keepdims=True)
    angles = np.where(unlimited, [-np.inf, np.inf], np.radians(angles))

    def side(none, p, q, vm, flow, angle):
        p, q = gen[:, p] / network.base_mva, gen[:, q] / network.base_mva
        by_bus = np.bincount(at, q)[np.unique(at)]
        active = np.where(balancing, none, p)
        return np.concatenate(
            [active, np.bincount(at, p)[network.references], by_bus, bus[:, vm], flow, flow, angle]
        )

    return (
        side(-np.inf, idx_gen.PMIN, idx_gen.QMIN, idx_bus.VMIN, np.full(len(rate), -np.inf), angles[:, 0]),
        side(np.inf, idx_gen.PMAX, idx_gen.QMAX, idx_bus.VMAX, rate, angles[:, 1]),
    )


def _dispatch(network, bus, gen):
    span = np.minimum(network.generators.pmax - network.generators.pmin, 1e3)
    return Dispatch(
        pg=gen[:, idx_gen.PG] / network.base_mva,
        qg=gen[:, idx_gen.QG] / network.base_mva,
        participation=network.as_shares(span),
        vm=bus[:, idx_bus.VM],
        va=np.radians(bus[:, idx_bus.VA] - bus[network.references[network.island], idx_bus.VA]),
        holds_voltage=default_voltage_roles(network),
    )


@contextmanager
def _quiet():
    """PYPOWER uses deprecated NumPy and SciPy calls, and overflows on a flow with no solution."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
