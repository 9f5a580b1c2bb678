"""Each engine's power flow after outages, against PYPOWER on the grid that is left."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from pypower import idx_brch, idx_bus, idx_gen
from pypower.api import ppoption, runpf

import oracle
import saturating_oracle
from ddsopf.grid.dispatch import Entries
from ddsopf.grid.limits import Limits
from ddsopf.grid.outages import Outage, Rules
from engine_cases import assert_same_flows, buffers, every_outage, grid, problem, run_flows
from flows import edited, tiny_network

TAKER = 22  # the generator at bus 18 of the 24-bus grid, whose reference is bus 13


@pytest.fixture(scope="module")
def rts(engine):
    network = grid("case24_ieee_rts")
    return network, engine.solve(problem(network)).dispatch


@pytest.mark.parametrize(
    ("outage", "cut_off"),
    [
        (Outage("a line", (2,)), []),
        (Outage("one of two parallel lines", (24,)), []),
        (Outage("one of a bus's generators", (), (0,)), []),
        (Outage("a bus's only generator", (), (23,)), []),
        (Outage("the reference's generators", (), (11, 12, 13)), []),
        (Outage("the only line to a bus", (10,)), [6]),
        (Outage("the reference bus", (17, 19, 21)), [12]),
        (Outage("two buses and a generator", (1, 2, 3, 4), (30,)), [0, 1]),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_voltages_are_pypowers(engine, rts, outage, cut_off):
    """Without generator limits and with one generator taking the signal, this is an ordinary power flow."""
    network, dispatch = rts
    wide = np.full(len(dispatch.pg), np.inf)
    unlimited = replace(
        network, generators=replace(network.generators, pmin=-wide, pmax=wide, qmin=-wide, qmax=wide)
    )
    dispatch = replace(dispatch, participation=np.eye(len(wide))[TAKER])
    entries, changes = oracle.load_samples(network, 0.03, 1)
    out = run_flows(
        engine, unlimited, dispatch, entries, changes, Rules("saturating", (outage,)), np.array([1])
    )

    bus, gen, branch = (getattr(network.case, name).copy() for name in ("bus", "gen", "branch"))
    demand = (network.buses.demand + entries.by_bus(changes, len(bus))[0]) * network.base_mva
    bus[:, idx_bus.PD], bus[:, idx_bus.QD] = demand.real, demand.imag
    gen[:, idx_gen.PG], gen[:, idx_gen.VG] = (
        dispatch.pg * network.base_mva,
        dispatch.vm[network.generators.bus],
    )
    branch[list(outage.branches), idx_brch.BR_STATUS] = gen[list(outage.generators), idx_gen.GEN_STATUS] = 0
    bus[network.reference, idx_bus.BUS_TYPE] = idx_bus.PV
    bus[network.generators.bus[TAKER], idx_bus.BUS_TYPE] = idx_bus.REF
    bus[cut_off, idx_bus.BUS_TYPE] = idx_bus.NONE
    case = {"version": "2", "baseMVA": network.base_mva, "bus": bus, "gen": gen, "branch": branch}
    with oracle._quiet():
        solved, success = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10))
    assert success
    va = np.radians(solved["bus"][:, idx_bus.VA])
    reference = 0 if network.reference in cut_off else network.reference
    expected = solved["bus"][:, idx_bus.VM] * np.exp(1j * (va - va[reference] + dispatch.va[reference]))
    expected[cut_off] = np.nan
    np.testing.assert_allclose(out.voltage[0], expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"rating": 1.3, "voltage_band": 0.05}, {"rating": "rateB"}], ids=str)
def test_values_and_verdicts_with_all_limits(engine, rts, options):
    network, dispatch = rts
    rules = every_outage(network, **options)
    rules = replace(rules, outages=(*rules.outages, Outage("two", (17, 19, 21), (0, 0)), Outage("none")))
    states = np.r_[
        0,
        10,
        11,
        len(rules.outages) - np.arange(2),
        np.random.default_rng(len(options)).choice(rules.outage_states, 12),
    ]
    study = network, dispatch, *oracle.load_samples(network, 0.05, len(states)), rules, states
    expected = saturating_oracle.power_flows(*study)
    assert 0 < expected.violated.sum() < len(states)
    assert_same_flows(run_flows(engine, *study), expected)


def test_the_larger_part_survives_wherever_it_is_and_changes_in_the_other_are_ignored(engine):
    network = tiny_network([(k, k + 1, 0.01, 0.05) for k in range(1, 7)], load=10, generators=(1, 7))
    dispatch, rules = oracle.file_dispatch(network), every_outage(network)
    study = network, dispatch, Entries(np.arange(7), np.zeros(7, bool))
    changes, states = np.full((6, 7), 0.05), np.arange(1, 7)
    expected = saturating_oracle.power_flows(*study, changes, rules, states)
    assert np.isnan(expected.voltage).sum(axis=1).tolist() == [1, 2, 3, 3, 2, 1]
    changes[np.isnan(expected.voltage)] = 1e9
    assert_same_flows(run_flows(engine, *study, changes, rules, states), expected)


def test_a_grid_left_without_a_generator_violates(engine):
    network = tiny_network([(1, 2, 0.01, 0.05), (2, 3, 0.01, 0.05)], load=10)
    entries, changes = oracle.load_samples(network, 0.05, 4)
    out = run_flows(
        engine, network, oracle.file_dispatch(network), entries, changes, every_outage(network), np.arange(4)
    )
    assert out.violated.tolist() == [False, True, False, True]


def test_angle_limits_hold_in_the_intact_grid_alone(engine):
    network = tiny_network([(1, 2, 0, 0.1), (1, 2, 0, 0.1)], load=100)
    network = edited(network, "branch", [0, 1], idx_brch.ANGMAX, 2)
    study = (
        network,
        oracle.file_dispatch(network),
        *oracle.load_samples(network, 0.01, 3),
        every_outage(network),
    )
    out = run_flows(engine, *study, np.arange(3))
    assert out.violated.tolist() == [True, False, False]
    assert (out.values[:, Limits(network, study[-1]).block["flow_to"]] == 0).tolist() == [
        [0, 0],
        [1, 0],
        [0, 1],
    ]


@pytest.fixture(scope="module")
def crowd(engine):
    """Errors from tiny to hopeless in states at random, and enough of them for several threads."""
    network, random = grid("case118_ieee"), np.random.default_rng(0)
    dispatch, rules = (
        engine.solve(problem(network)).dispatch,
        every_outage(network, rating=1.5, voltage_band=0.05),
    )
    entries, changes = oracle.load_samples(network, 1.0, 2001)
    changes *= random.choice([1e-4, 0.01, 0.1, 1, 3], (len(changes), 1))
    states = random.choice(rules.outage_states, len(changes)) * random.integers(0, 2, len(changes))
    flow, out = engine.power_flow(network, dispatch, entries, rules), buffers(network, len(changes))
    flow.run(changes, out, 1, states)
    assert 50 < (~out.converged).sum() < out.violated.sum() < 1800
    return network, flow, changes, states, out


@pytest.mark.parametrize(("count", "threads"), [(1, 1), (17, 1), (300, 1), (2001, 3)])
def test_neighbours_and_threads_change_no_bit(crowd, count, threads):
    network, flow, changes, states, expected = crowd
    rows, out = np.random.default_rng(count).permutation(len(changes))[:count], buffers(network, count)
    flow.run(changes[rows], out, threads, states[rows])
    for array, reference in zip(astuple(out), astuple(expected), strict=True):
        np.testing.assert_array_equal(array, reference[rows])


def test_verdicts_do_not_depend_on_the_optional_buffers(crowd):
    network, flow, changes, states, expected = crowd
    out = replace(buffers(network, len(changes)), values=None, voltage=None)
    flow.run(changes, out, 1, states)
    np.testing.assert_array_equal(out.violated, expected.violated)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e300])
def test_a_change_that_is_not_a_usable_number_fails_alone(crowd, bad):
    network, flow, changes, states, expected = crowd
    rows, out = np.flatnonzero(expected.converged)[:16], buffers(network, 16)
    spoiled = changes[rows]
    spoiled[::2, 7] = bad
    flow.run(spoiled, out, 1, states[rows])
    assert out.converged.tolist() == [False, True] * 8
    np.testing.assert_array_equal(out.values[1::2], expected.values[rows[1::2]])


@pytest.mark.parametrize("states", [[0], [0, -1], [0, 10**6], [0.0, 1.0]])
def test_wrong_states_are_refused(crowd, states):
    network, flow, changes, *_ = crowd
    with pytest.raises(ValueError, match="states"):
        flow.run(changes[:2], buffers(network, 2), 1, np.array(states))
