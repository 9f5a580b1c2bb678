"""Each engine's scenario OPF against published optima, PYPOWER and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from pypower import idx_brch, idx_gen

import oracle
from ddsopf.grid.dispatch import Entries
from ddsopf.grid.limits import Limits
from engine_cases import columns, edited, extension, grid, problem

CONGESTED = 4  # the branch at its rate, in both small grids
STEP = 1e-4


def optimum(engine, problem):
    solution = engine.solve(problem)
    assert solution.status == "optimal", solution.message
    return solution


def pypower_flows(problem, dispatch):
    """The nominal case and each scenario."""
    buses = len(problem.network.buses)
    entries = Entries(np.tile(np.arange(buses), 2), np.repeat([False, True], buses))
    changes = np.vstack([np.zeros(buses), problem.scenarios])
    return oracle.power_flows(problem.network, dispatch, entries, np.hstack([changes.real, changes.imag]))


@pytest.mark.parametrize(
    ("name", "published"),
    [("case24_ieee_rts", 63352.20), ("case118_ieee", 97213.61), ("case300_ieee", 565220.0)],
)
def test_pglib_optimum(engine, name, published):
    assert optimum(engine, problem(grid(name))).objective == pytest.approx(published, rel=1e-5)


def test_example_optimum_is_pypowers(engine):
    network = grid("example")
    expected, found = oracle.opf_dispatch(network), optimum(engine, problem(network))
    assert found.objective == pytest.approx(network.cost(expected.pg, expected.qg), rel=1e-6)
    assert found.dispatch.pg == pytest.approx(expected.pg, abs=1e-4)


@pytest.mark.parametrize("decide_shares", [False, True])
@pytest.mark.parametrize("name", ["example", "quirks"])
def test_every_copy_is_a_power_flow_within_limits(engine, name, decide_shares):
    posed = problem(grid(name), scenarios=(0.04, -0.05), decide_shares=decide_shares)
    solution = optimum(engine, posed)
    flows = pypower_flows(posed, solution.dispatch)
    assert flows.excess.max() < 1e-6
    assert flows.excess[1:].max() > -1e-6  # and a scenario binds, so no caution is wasted
    assert flows.voltage[0] == pytest.approx(solution.dispatch.voltage, abs=1e-6)
    assert solution.dispatch.participation.sum() == pytest.approx(1)
    assert solution.objective > optimum(engine, problem(grid(name))).objective


def test_deciding_the_shares_is_cheaper_than_equal_ones(engine):
    given, decided = (
        problem(grid("example"), scenarios=(0.04, -0.05), decide_shares=flag) for flag in (0, 1)
    )
    assert optimum(engine, given).dispatch.participation == pytest.approx(given.participation_min)
    assert optimum(engine, decided).objective < optimum(engine, given).objective - 1


def test_a_released_bus_keeps_its_reactive_output_in_every_copy(engine):
    posed = problem(grid("example"), scenarios=(0.04, -0.05))
    holds = posed.holds_voltage.copy()
    holds[[1, 7]] = False
    posed = replace(posed, holds_voltage=holds)
    flows = pypower_flows(posed, optimum(engine, posed).dispatch)
    assert flows.excess.max() < 1e-6
    assert np.ptp(abs(flows.voltage[:, 7])) > 1e-3


def cost_rows(*rows):
    return np.array([row + [0] * (12 - len(row)) for row in rows], dtype=float)


LINEAR = [2, 0, 0, 2, 25, 10]
PIECEWISE = [1, 0, 0, 4, 20, 500, 60, 1300, 100, 2400, 250, 8000]
COSTS = {
    "linear": cost_rows(*[[2, 0, 0, 2, 15 + 4 * row, 10] for row in range(5)]),
    "cubic and quintic": cost_rows(
        [2, 0, 0, 4, 1e-4, 0.01, 15, 5],
        [2, 0, 0, 6, 2e-8, 0, 0, 0, 12, 0],
        LINEAR,
        [2, 0, 0, 4, 4e-4, 0, 20, 0],
        LINEAR,
    ),
    "piecewise": cost_rows(LINEAR, PIECEWISE, [2, 0, 0, 1, 70], PIECEWISE, [2, 0, 0, 3, 0.08, 31, 50]),
    "reactive": cost_rows(
        *[[2, 0, 0, 3, 0.02, 15 + 4 * row, 0] for row in range(5)],
        *[[2, 0, 0, 3, 0.05, 0.1, 0]] * 4,
        [1, 0, 0, 3, -30, 60, 0, 0, 60, 90],
    ),
}


@pytest.mark.parametrize("kind", COSTS)
def test_each_kind_of_cost(engine, kind):
    """The objective is the true cost, and each free output's marginal cost meets its bus's price."""
    network = edited(grid("example"), gencost=COSTS[kind])
    solution = optimum(engine, problem(network))
    dispatch, prices = solution.dispatch, solution.prices
    assert solution.objective == pytest.approx(network.cost(dispatch.pg, dispatch.qg), rel=1e-6)
    below, at, above = (
        network.costs.by_output(dispatch.pg + shift, dispatch.qg + shift) for shift in (-STEP, 0, STEP)
    )
    at_bus = prices.demand[network.generators.bus]
    earned = np.concatenate([at_bus.real - prices.pg, at_bus.imag - prices.qg])
    assert np.all((at - below) / STEP < earned + 0.05)
    assert np.all((above - at) / STEP > earned - 0.05)


def moved(network, table, field, index, step):
    record = getattr(network, table)
    values = getattr(record, field).copy()
    values[index] += step
    return replace(network, **{table: replace(record, **{field: values})})


@pytest.mark.parametrize(
    ("table", "field", "price", "sign"),
    [
        ("buses", "vmax", "vm", 1),
        ("generators", "pmax", "pg", 1),
        ("generators", "pmin", "pg", -1),
        ("generators", "qmax", "qg", 1),
        ("branches", "rate", "flow", 1),
        ("branches", "angle_min", "angle", -1),
    ],
)
def test_a_price_is_the_fall_in_cost_as_its_bound_rises(engine, table, field, price, sign):
    network = grid("quirks")
    base = optimum(engine, problem(network))
    prices = np.atleast_2d(getattr(base.prices, price)).sum(axis=0)
    index = np.argmax(sign * prices)
    assert sign * prices[index] > 1
    step = sign * STEP / 10
    fall = base.objective - optimum(engine, problem(moved(network, table, field, index, step))).objective
    assert prices[index] == pytest.approx(fall / step, rel=0.02)


@pytest.mark.parametrize("direction", [1, 1j])
def test_demand_prices(engine, direction):
    network = grid("quirks")
    less, more = (
        optimum(engine, problem(moved(network, "buses", "demand", 8, direction * step)))
        for step in (-STEP, STEP)
    )
    price = (less.prices.demand[8] + more.prices.demand[8]) / 2 / direction
    assert price.real == pytest.approx((more.objective - less.objective) / (2 * STEP), rel=1e-3)


@pytest.mark.parametrize("margin", [0.1, -0.05])
def test_a_flow_margin_comes_off_the_rate(engine, margin):
    network = grid("example")
    added = extension(network, extra=[(margin, margin)], margins={(0, CONGESTED): 0, (1, CONGESTED): 0})
    found = optimum(engine, problem(network, extension=added))
    expected = optimum(engine, problem(moved(network, "branches", "rate", CONGESTED, -margin)))
    assert found.objective == pytest.approx(expected.objective, rel=1e-6)
    assert found.prices.flow == pytest.approx(expected.prices.flow, rel=1e-3, abs=1e-2)
    assert found.prices.flow.max() > 1


def test_a_margin_applies_to_the_nominal_network_alone(engine):
    network = grid("example")
    added = extension(network, extra=[(0.2, 0.2)], margins={(0, CONGESTED): 0})
    posed = problem(network, scenarios=(0.04,), extension=added)
    flows = pypower_flows(posed, optimum(engine, posed).dispatch)
    nominal, scenario = flows.values[:, Limits(network).block["flow_from"]][:, CONGESTED]
    assert nominal == pytest.approx(network.branches.rate[CONGESTED] - 0.2, abs=1e-6)
    assert scenario > nominal + 1e-3


def test_extension_rows_act_as_bounds_and_have_their_prices(engine):
    network = grid("example")
    at = columns(network)
    rows = [
        ({at["pg"] + 1: 2.0}, -np.inf, 1.6),
        ({at["pg"] + 4: 1.0}, 0.7, 5.0),
        ({at["vm"]: 1.0, at["extra"]: -1.0}, 0.0, 0.0),
        ({at["qg"]: 1.0}, -np.inf, np.inf),
    ]
    found = optimum(engine, problem(network, extension=extension(network, extra=[(0.9, 1.01)], rows=rows)))
    gen = network.case.gen.copy()
    gen[1, idx_gen.PMAX], gen[4, idx_gen.PMIN] = 80, 70
    expected = optimum(engine, problem(moved(edited(network, gen=gen), "buses", "vmax", 0, -0.04)))
    assert found.objective == pytest.approx(expected.objective, rel=1e-6)
    assert found.extra == pytest.approx([1.01])
    prices = expected.prices
    assert found.row_price == pytest.approx(
        [prices.pg[1] / 2, prices.pg[4], prices.vm[0], 0], rel=1e-3, abs=1e-2
    )
    assert found.row_price[0] > 1 > -1 > found.row_price[1]


def test_extension_costs_and_damping(engine):
    network = grid("example")
    at = columns(network)
    shares = [at["participation"] + generator for generator in range(5)]
    damping = {at["extra"]: (4.0, 1.5)} | dict.fromkeys(shares, (1000.0, 0.0))
    added = extension(network, extra=[(-np.inf, np.inf)], cost={at["extra"]: 2.0}, damping=damping)
    found = optimum(engine, problem(network, decide_shares=True, extension=added))
    assert found.extra == pytest.approx([1.0], abs=1e-5)
    assert found.dispatch.participation == pytest.approx([0.2] * 5, abs=1e-5)
    assert found.objective - optimum(engine, problem(network)).objective == pytest.approx(102.5, abs=1e-2)


def test_a_warm_start_reaches_the_same_optimum_and_a_near_one_sooner(engine):
    network = grid("case118_ieee")
    far, near, posed = (
        problem(network, scenarios=scenarios, decide_shares=True)
        for scenarios in ((0.01,), (0.01, -0.01), (0.01, -0.01, 0.011))
    )
    cold = optimum(engine, posed)
    from_far, from_near = (optimum(engine, replace(posed, start=optimum(engine, old))) for old in (far, near))
    assert [from_far.objective, from_near.objective] == pytest.approx([cold.objective] * 2, rel=1e-6)
    assert 0 < from_near.iterations < cold.iterations


def test_a_transformer_that_shifts_by_150_degrees(engine):
    branch = grid("example").case.branch.copy()
    branch[13, [idx_brch.SHIFT, idx_brch.ANGMIN, idx_brch.ANGMAX]] = 150, 0, 0  # the only way to its bus
    shifted = optimum(engine, problem(edited(grid("example"), branch=branch)))
    assert shifted.objective == pytest.approx(optimum(engine, problem(grid("example"))).objective, rel=1e-6)


def test_infeasible(engine):
    branch = grid("example").case.branch.copy()
    branch[13, idx_brch.RATE_A] = 20  # the only way to a load of 40 MW
    assert engine.solve(problem(edited(grid("example"), branch=branch))).status == "infeasible"


def test_out_of_time_still_gives_a_point(engine):
    solution = engine.solve(problem(grid("example"), seconds=0.0))
    assert solution.status == "out_of_time"
    assert np.isfinite(solution.dispatch.vm).all()
