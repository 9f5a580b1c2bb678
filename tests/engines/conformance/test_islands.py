"""Each island has its own reference and balances its own errors, in both the flow and the OPF."""

from dataclasses import replace

import numpy as np
import pytest

import oracle
import saturating_oracle
from engine_cases import assert_same_flows, every_outage, grid, problem, run_flows


@pytest.fixture(scope="module")
def study(engine):
    network = grid("islands")
    dispatch = engine.solve(problem(network, scenarios=(0.04, -0.04), decide_shares=True)).dispatch
    dispatch = replace(dispatch, participation=dispatch.participation.clip(0))  # Ipopt relaxes its bounds
    return network, dispatch, *oracle.load_samples(network, 0.08, 40)


def test_affine_flows(engine, study):
    expected = oracle.power_flows(*study)
    assert 0 < expected.violated.sum() < len(expected.violated)
    assert_same_flows(run_flows(engine, *study), expected)


def test_saturating_flows_and_outages(engine, study):
    rules = every_outage(study[0])
    states = np.r_[rules.outage_states, np.zeros(40 - len(rules.outages), int)]
    assert_same_flows(
        run_flows(engine, *study, rules, states), saturating_oracle.power_flows(*study, rules, states)
    )


@pytest.mark.parametrize("decide_shares", [False, True])
def test_the_optimum_with_scenarios_is_that_of_each_island_alone(engine, decide_shares):
    together, *alone = (
        engine.solve(problem(grid(name), scenarios=(0.02, -0.02), decide_shares=decide_shares))
        for name in ("islands", "example", "case5_pjm")
    )
    assert {solution.status for solution in (together, *alone)} == {"optimal"}
    assert together.objective == pytest.approx(sum(solution.objective for solution in alone), rel=1e-6)
    assert grid("islands").sum_by_island(together.dispatch.participation) == pytest.approx([1, 1])


def test_every_copy_is_a_power_flow_within_limits(study):
    network, dispatch, entries, _ = study
    load = np.where(
        entries.reactive, network.buses.load.imag[entries.bus], network.buses.load.real[entries.bus]
    )
    flows = oracle.power_flows(network, dispatch, entries, np.outer([0, 0.04, -0.04], load))
    assert flows.excess.max() < 1e-6
    assert flows.voltage[0] == pytest.approx(dispatch.voltage, abs=1e-6)
