"""Each engine's saturating response, against its definition and against outside power flows."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower import idx_bus, idx_gen

import oracle
import saturating_oracle
from ddsopf.engines.embedded import EmbeddedEngine
from ddsopf.grid.dispatch import Entries
from ddsopf.grid.limits import Limits
from ddsopf.grid.outages import Rules
from engine_cases import assert_same_flows, every_outage, grid, problem, run_flows
from flows import edited, tiny_network

SATURATING = Rules("saturating")


@cache
def optimum(name):
    """Many of its generators stand at a limit."""
    return grid(name), EmbeddedEngine().solve(problem(grid(name))).dispatch


def test_voltages_are_pandapowers_with_reactive_limits_enforced(engine):
    """Its slack has no limits and takes all of the signal, and its buses never switch back."""
    pandapower = pytest.importorskip("pandapower")
    from pandapower.converter.pypower import from_ppc

    network, dispatch = optimum("case30_as")
    generators, base, room = (
        network.generators,
        network.base_mva,
        np.where(network.at_reference, np.inf, 0.02),
    )
    narrow = replace(
        generators,
        pmin=dispatch.pg - room,
        pmax=dispatch.pg + room,
        qmin=dispatch.qg - room,
        qmax=dispatch.qg + room,
    )
    dispatch = replace(dispatch, participation=1.0 * network.at_reference)
    entries, changes = oracle.load_samples(network, 0.5, 8)
    out = run_flows(engine, replace(network, generators=narrow), dispatch, entries, changes, SATURATING)

    bus, gen, branch = oracle._tables(network)
    bus[:, [idx_bus.PD, idx_bus.QD]], bus[:, idx_bus.BASE_KV] = 0, 135
    gen[:, [idx_gen.PG, idx_gen.QMIN, idx_gen.QMAX]] = base * np.column_stack(
        [dispatch.pg, narrow.qmin, narrow.qmax]
    )
    gen[:, idx_gen.VG], compared = dispatch.vm[generators.bus], 0
    with oracle._quiet():
        net = from_ppc({"baseMVA": base, "bus": bus, "gen": gen, "branch": branch})
        pandapower.create_loads(net, net.bus.index, 0.0)
        for voltage, change in zip(out.voltage, entries.by_bus(changes, len(bus)), strict=True):
            demand = base * (network.buses.demand + change)
            net.load["p_mw"], net.load["q_mvar"] = demand.real, demand.imag
            pandapower.runpp(net, enforce_q_lims=True, numba=False, lightsim2grid=False, tolerance_mva=1e-9)
            drop = net.gen.vm_pu - net.res_gen.vm_pu
            side = np.sign(net.res_gen.q_mvar - (net.gen.min_q_mvar + net.gen.max_q_mvar) / 2)
            if (side * drop > -1e-9).all() and abs(drop).max() > 1e-4:
                expected = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
                assert voltage == pytest.approx(expected.to_numpy(), abs=1e-7)
                compared += 1
    assert compared >= 3


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    name=st.sampled_from(["quirks", "islands", "case24_ieee_rts", "case30_ieee", "case89_pegase"]),
    spread=st.floats(0, 0.3),
    drift=st.floats(-0.2, 0.2),
    unevenness=st.sampled_from([0, 5, 30]),
    seed=st.integers(0, 1000),
)
def test_every_solution_balances_and_keeps_the_switching_conditions(
    engine, name, spread, drift, unevenness, seed
):
    (network, dispatch), random = optimum(name), np.random.default_rng(seed)
    weights = np.exp(-unevenness * random.random(len(dispatch.pg)))
    dispatch, rules = replace(dispatch, participation=network.as_shares(weights)), every_outage(network)
    entries, changes = oracle.load_samples(network, spread, 8, seed)
    load = network.buses.load[entries.bus]
    changes += drift * np.where(entries.reactive, load.imag, load.real)
    states = np.repeat([0, random.choice(rules.outage_states)], 4)
    out, block = (
        run_flows(engine, network, dispatch, entries, changes, rules, states),
        Limits(network, rules).block,
    )
    grids = {state: saturating_oracle.State(network, dispatch, rules, state) for state in states[[0, -1]]}
    demands = network.buses.demand + entries.by_bus(changes, len(network.buses))
    for row in range(len(states)):
        state = grids[states[row]]
        if not out.converged[row]:
            assert out.violated[row]
            with oracle._quiet():
                assert row % 4 or state.solve(demands[row]) is None
            continue
        v, values = np.nan_to_num(out.voltage[row]), out.values[row]
        output = (v * np.conj(state.ybus @ v) + demands[row]) * state.live
        assert_active_response(network, state, output.real, values[block["active"]], values[block["reserve"]])
        assert output.imag[network.generator_buses] == pytest.approx(values[block["reactive"]], abs=3e-8)
        assert (state.qmin - 3e-8 <= output.imag).all() and (output.imag <= state.qmax + 3e-8).all()
        assert (abs(v) >= dispatch.vm - 1e-8)[output.imag < state.qmax - 3e-8].all()
        assert (abs(v) <= dispatch.vm + 1e-8)[output.imag > state.qmin + 3e-8].all()
        assert out.violated[row] == (np.maximum(values - state.upper, state.lower - values) > 1e-4).any()


def assert_active_response(network, state, output, pg, reserve):
    assert (state.pmin <= pg).all() and (pg <= state.pmax).all()
    extra = output - network.sum_by_bus(pg)
    assert np.bincount(network.island, extra) == pytest.approx(reserve, abs=1e-6)
    assert extra[reserve[network.island] == 0] == pytest.approx(0, abs=2e-8)
    # Each generator bounds its island's signal from the side on which it is not clipped.
    moved, share = pg - state.dispatch.pg, state.dispatch.participation
    for island, missing in enumerate(reserve):
        own = state.running & (network.generator_island == island)
        can_rise, can_fall = own & (pg < state.pmax), own & (pg > state.pmin)
        at_most = ((moved + 1e-12) / share)[can_rise].min(initial=np.inf)
        assert ((moved - 1e-12) / share)[can_fall].max(initial=-np.inf) <= at_most
        assert not (missing > 0 and can_rise.any()) and not (missing < 0 and can_fall.any())


@pytest.mark.parametrize("released", [[], [1, 7]])
def test_values_and_verdicts_with_changes_at_every_bus(engine, released):
    network, dispatch = optimum("quirks")
    size = len(network.buses)
    dispatch = replace(dispatch, holds_voltage=dispatch.holds_voltage & ~np.isin(np.arange(size), released))
    entries = Entries(np.tile(np.arange(size), 2), np.repeat([False, True], size))
    changes = np.random.default_rng(0).normal(size=(20, 2 * size)) * np.geomspace(1e-6, 0.2, 20)[:, None]
    changes[5] = 30  # beyond any solution
    expected = saturating_oracle.power_flows(network, dispatch, entries, changes, SATURATING)
    assert 0 < (~expected.converged).sum() < expected.violated.sum() < len(changes)
    assert_same_flows(run_flows(engine, network, dispatch, entries, changes, SATURATING), expected)


def three_generators(pmax, participation, pg=(0.0, 0.0, 0.0)):
    """A grid without losses or load, and an entry at its middle."""
    network = tiny_network([(1, 4, 0, 0.01), (2, 4, 0, 0.01), (3, 4, 0, 0.01)], generators=(1, 2, 3))
    dispatch = replace(oracle.file_dispatch(network), participation=np.array(participation), pg=np.array(pg))
    limited = replace(network.generators, pmin=np.zeros(3), pmax=np.array(pmax))
    return replace(network, generators=limited), dispatch, Entries(np.array([3]), np.array([False]))


@pytest.mark.parametrize(
    ("pmax", "participation", "demand", "outputs", "reserve"),
    [
        ([1.0, 1.0, 1.0], [0.5, 0.25, 0.25], 2.4, [1, 0.7, 0.7], 0),
        ([1.0, 1.0, np.inf], [1 - 1e-5, 1e-5, 1e-20], 5.0, [1, 1, 3], 0),
        ([0.0, 1.0, 2.0], [0.5, 0.5, 0.0], 1.5, [0, 1, 0], 0.5),
        ([1.0, 1.0, 1.0], [0.5, 0.25, 0.25], 3.00005, [1, 1, 1], 5e-5),
        ([1.0, 1.0, 1.0], [0.5, 0.25, 0.25], -0.3, [0, 0, 0], -0.3),
    ],
)
def test_clipping_and_the_reserve(engine, pmax, participation, demand, outputs, reserve):
    out = run_flows(engine, *three_generators(pmax, participation), np.array([[demand]]), SATURATING)
    assert out.values[0, :4] == pytest.approx([*outputs, reserve], abs=1e-7)
    assert (out.values[0, :3] == pmax).tolist() == np.equal(outputs, pmax).tolist()
    assert out.violated[0] == (abs(reserve) > 1e-4)


def test_a_set_point_outside_its_range_waits_for_the_signal(engine):
    study = three_generators([9.0, 9.0, 9.0], [0.5, 0.5, 0.0], pg=(0.0, -1.0, -1.0))
    out = run_flows(engine, *study, np.array([[0.6], [2.0]]), SATURATING)
    assert out.values[:, :3] == pytest.approx(np.array([[0.6, 0, 0], [1.5, 0.5, 0]]), abs=1e-7)


def test_a_bus_switches_back_within_a_sample(engine):
    """Bus 3 holds so high a voltage that bus 2 absorbs all it can, until bus 3 reaches its own limit."""
    network = tiny_network([(1, 2, 0, 0.1), (2, 3, 0, 0.02)], generators=(1, 2, 3))
    dispatch = replace(oracle.file_dispatch(network), vm=np.array([1.0, 1.0, 1.05]))
    network = edited(network, "gen", [1, 1, 2, 2], [3, 4, 3, 4], [50, -50, 20, -20])
    entries = Entries(np.array([2]), np.array([True]))
    out = run_flows(engine, network, dispatch, entries, np.array([[0.0], [-0.5], [0.1]]), SATURATING)
    reactive = out.values[:, Limits(network, SATURATING).block["reactive"]]
    assert (reactive[:, 2] == 0.2).all()
    assert reactive[1, 1] == -0.5 and abs(out.voltage[1, 1]) > 1.01
    assert abs(out.voltage[[0, 2], 1]) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("guess", [1.0, 0.2], ids=["from the high branch", "from the low branch"])
def test_the_high_voltage_solution_is_found_up_to_the_nose(engine, guess):
    network = tiny_network([(1, 2, 0, 0.1)], load=200)
    dispatch = oracle.file_dispatch(network)
    dispatch = replace(dispatch, vm=np.array([1, guess]), va=np.array([0, -np.arccos(guess)]))
    load = np.array([0, 2, 4, 4.9, 4.999, 4.99999, 5.0001, 6])
    out = run_flows(
        engine, network, dispatch, Entries(np.array([1]), np.array([False])), load[:, None] - 2, SATURATING
    )
    assert out.converged.tolist() == (load < 5).tolist()
    assert abs(out.voltage[:6, 1]) == pytest.approx(
        np.sqrt(0.5 + np.sqrt(0.25 - (load[:6] / 10) ** 2)), abs=1e-5
    )
