"""The embedded power flow gives PYPOWER's voltages, quantities and verdicts."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower import idx_brch, idx_bus, idx_gen

import oracle
from ddsopf.engines.embedded.flow import batch
from ddsopf.formats.grids.read import read_network
from ddsopf.grid.dispatch import Entries
from ddsopf.grid.limits import TOLERANCE, Limits
from ddsopf.study.optimum import solve_opf
from flows import assert_matches, edited, solve, tiny_network


@pytest.fixture
def newton_rows(monkeypatch):
    """The rows that each run sends to full Newton."""
    sent, original = [], batch.BatchedPowerFlow._solve

    def recording(self, start, changes, rows, out, threads):
        if not len(start.factors):
            sent.extend(rows)
        original(self, start, changes, rows, out, threads)

    monkeypatch.setattr(batch.BatchedPowerFlow, "_solve", recording)
    return sent


def optimum(case):
    solved = solve_opf(case, engine="embedded")
    span = solved.network.generators.pmax - solved.network.generators.pmin
    return solved.network, replace(solved.dispatch, participation=span / span.sum())


@pytest.mark.parametrize(
    "case", ["example", "case24_ieee_rts", "case89_pegase", "case118_ieee", "case300_ieee", "case1354_pegase"]
)
def test_load_errors_match_on_the_shared_factorisation(case, newton_rows):
    network, dispatch = optimum(case)
    out = assert_matches(network, dispatch, *oracle.load_samples(network, 0.02, 19))
    assert out.converged.all()
    assert not newton_rows


def test_phase_shifters_taps_and_shunts():
    network = read_network("case89_pegase")
    assert network.branches.shift.any()
    assert (network.branches.tap != 1).any()
    assert network.buses.shunt.real.any()
    assert network.buses.shunt.imag.any()
    assert_matches(network, oracle.file_dispatch(network), *oracle.load_samples(network, 0.1, 20))


def test_several_generators_at_a_bus_and_fixed_reactive_output():
    network, dispatch = optimum("case24_ieee_rts")
    assert network.at_reference.sum() > 1
    crowded = np.flatnonzero(np.bincount(network.generators.bus) > 1)
    released = crowded[crowded != network.reference][:3]
    holds = dispatch.holds_voltage.copy()
    holds[released] = False
    out = assert_matches(
        network, replace(dispatch, holds_voltage=holds), *oracle.load_samples(network, 0.05, 20)
    )
    assert np.ptp(abs(out.voltage[:, released]), axis=0).min() > 1e-5
    assert abs(abs(out.voltage[:, holds]) - dispatch.vm[holds]).max() < 1e-14


def test_large_wind_errors_stay_on_the_shared_factorisation(newton_rows):
    network, dispatch = optimum("case73_ieee_rts")
    entries = Entries(np.flatnonzero(np.isin(network.buses.number, [122, 303, 309, 317])), np.zeros(4, bool))
    assert_matches(network, dispatch, entries, np.random.default_rng(0).uniform(-2, 2, (32, 4)))
    assert not newton_rows


def test_full_newton_takes_over_up_to_the_nose_and_no_further(newton_rows):
    # A lossless line of reactance x carries at most 1 / (2 x) to a load with no reactive demand.
    network = tiny_network([(1, 2, 0.0, 0.1)])
    entries = Entries(np.array([1]), np.array([False]))
    load = np.array([1.0, 4.9, 4.999, 5.001, 6.0, 500.0])
    out = solve(network, oracle.file_dispatch(network), entries, load[:, None])
    exact = 0.5 + np.sqrt(0.25 - (0.1 * load[:3]) ** 2) - 0.1j * load[:3]
    assert out.voltage[:3, 1] == pytest.approx(exact, abs=1e-7)
    assert out.converged.tolist() == [True, True, True, False, False, False]
    assert newton_rows == [1, 2, 3, 4, 5]
    assert out.violated[3:].all()
    assert np.isnan(out.values[3:]).all()
    assert np.isnan(out.voltage[3:]).all()


def test_a_stressed_grid_mixes_all_three_outcomes(newton_rows):
    network = read_network("case14_ieee")
    out = assert_matches(network, oracle.file_dispatch(network), *oracle.load_samples(network, 8.0, 64))
    assert 0 < (~out.converged).sum() < len(newton_rows) < 64


def test_the_voltages_of_the_dispatch_are_only_a_guess(newton_rows):
    network, dispatch = optimum("case118_ieee")
    flat = replace(dispatch, vm=np.where(dispatch.holds_voltage, dispatch.vm, 1.0), va=np.full(118, 0.3))
    out = assert_matches(network, flat, *oracle.load_samples(network, 0.03, 8))
    assert np.angle(out.voltage[:, network.reference]) == pytest.approx(0.3, abs=1e-14)
    assert not newton_rows


def test_samples_can_converge_where_the_nominal_flow_does_not():
    dispatch = oracle.file_dispatch(tiny_network([(1, 2, 0.0, 0.1)]))
    overloaded = tiny_network([(1, 2, 0.0, 0.1)], load=600.0)
    entries = Entries(np.array([1]), np.array([False]))
    out = assert_matches(overloaded, dispatch, entries, np.array([[0.0], [-3.0]]))
    assert out.converged.tolist() == [False, True]


def test_a_series_capacitor_that_cancels_a_pivot():
    network = tiny_network(
        [
            (1, 2, 0.01, 0.1),
            (1, 3, 0.01, 0.2),
            (2, 4, 0.0, 0.05),
            (4, 3, 0.0, -0.05),
            (1, 5, 0.01, 0.1),
            (5, 2, 0.01, 0.1),
            (5, 3, 0.01, 0.1),
        ]
    )
    entries = Entries(np.array([1, 2, 4]), np.array([False, True, False]))
    changes = np.random.default_rng(0).uniform(-0.5, 0.5, (8, 3))
    assert assert_matches(network, oracle.file_dispatch(network), entries, changes).converged.all()


def test_a_hub_whose_rim_fills_in_with_vanishing_entries():
    rim = range(2, 2502)
    spokes = [(1, bus, 0.01, 0.1) for bus in rim]
    network = tiny_network(spokes + [(bus, rim[k - 1], 0.01, 0.1) for k, bus in enumerate(rim)], load=10.0)
    assert_matches(network, oracle.file_dispatch(network), *oracle.load_samples(network, 0.1, 2))


@pytest.mark.parametrize("kind", ["active", "balance", "reactive", "voltage", "flow", "angle"])
@pytest.mark.parametrize("side", [1, -1])
def test_each_kind_of_limit_is_passed_just_at_the_tolerance(kind, side):
    if kind == "flow" and side == -1:
        lines = [(2, 1, 0.02, 0.1), (3, 2, 0.02, 0.1)]  # a flow has one limit: load the other end more
    else:
        lines = [(1, 2, 0.02, 0.1), (2, 3, 0.02, 0.1)]
    network = tiny_network(lines, load=50.0, generators=(1, 3))
    dispatch = oracle.file_dispatch(network)
    entries, changes = oracle.load_samples(network, 0.2, 1)
    values, block = oracle.power_flows(network, dispatch, entries, changes).values[0], Limits(network).block
    if kind == "flow":
        value = max(values[block["flow_from"]][0], values[block["flow_to"]][0])
    else:
        value = values[block[kind]][0 if kind == "balance" else 1]
    table, row, columns, unit = {
        "active": ("gen", 1, (idx_gen.PMAX, idx_gen.PMIN), 100),
        "balance": ("gen", 0, (idx_gen.PMAX, idx_gen.PMIN), 100),
        "reactive": ("gen", 1, (idx_gen.QMAX, idx_gen.QMIN), 100),
        "voltage": ("bus", 1, (idx_bus.VMAX, idx_bus.VMIN), 1),
        "flow": ("branch", 0, (idx_brch.RATE_A, idx_brch.RATE_A), 100),
        "angle": ("branch", 1, (idx_brch.ANGMAX, idx_brch.ANGMIN), 180 / np.pi),
    }[kind]
    for margin in (-1e-7, 1e-7):
        bound = value - (1 if kind == "flow" else side) * (TOLERANCE + margin)
        tight = edited(network, table, row, columns[side == -1], bound * unit)
        assert solve(tight, dispatch, entries, changes, values=False).violated[0] == (margin > 0)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    shift=st.floats(-179, 179), limits=st.lists(st.integers(-400, 400), min_size=2, max_size=2, unique=True)
)
def test_angle_limits_of_any_size_beside_any_phase_shift(shift, limits):
    network = tiny_network([(1, 2, 0.0, 0.1)], generators=(1, 2))
    dispatch = replace(
        oracle.file_dispatch(network), va=np.radians([0, -shift]), participation=np.array([1.0, 0])
    )
    network = edited(
        network, "branch", 0, [idx_brch.SHIFT, idx_brch.ANGMIN, idx_brch.ANGMAX], [shift, *sorted(limits)]
    )
    across = np.radians(np.linspace(-80.3, 80.3, 9))
    changes = 10 * np.sin(across)[:, None]
    out = assert_matches(network, dispatch, Entries(np.array([1]), np.array([False])), changes)
    assert out.values[:, -1] == pytest.approx(np.radians(shift) + across, abs=1e-8)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(size=st.integers(2, 25), seed=st.integers(0, 2**32 - 1))
def test_random_grids_match(size, seed):
    random = np.random.default_rng(seed)
    ends = [(random.integers(1, bus), bus) for bus in range(2, size + 1)]
    ends += [random.choice(size, 2, replace=False) + 1 for _ in range(random.integers(size))]  # some parallel
    lines = [(*pair, random.uniform(0, 0.02), random.uniform(0.01, 0.08)) for pair in ends]
    network = tiny_network(lines, load=5.0, generators=(1, *random.integers(1, size + 1, size // 3)))
    everywhere = slice(None)
    for table, column, low, high in [
        ("branch", idx_brch.TAP, 0.98, 1.02),
        ("branch", idx_brch.SHIFT, -3, 3),
        ("branch", idx_brch.BR_B, 0, 0.05),
        ("branch", idx_brch.RATE_A, 50, 400),
        ("bus", idx_bus.GS, 0, 2),
        ("bus", idx_bus.BS, -5, 5),
        ("gen", idx_gen.PG, 0, 20),
        ("gen", idx_gen.QG, -5, 5),
    ]:
        rows = len(getattr(network.case, table))
        network = edited(network, table, everywhere, column, random.uniform(low, high, rows))
    dispatch = oracle.file_dispatch(network)
    holds = dispatch.holds_voltage & ((random.random(size) < 0.7) | (np.arange(size) == network.reference))
    shares = random.dirichlet(np.ones(len(network.generators)))
    chosen = random.permutation(2 * size)[: random.integers(1, 2 * size + 1)]
    entries = Entries(chosen % size, chosen >= size)
    changes = random.normal(0, 0.05, (3, len(entries)))
    out = assert_matches(
        network, replace(dispatch, holds_voltage=holds, participation=shares), entries, changes
    )
    assert out.converged.all()
