from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import oracle
from ddsopf import solve_opf
from ddsopf.engines.embedded.opf_layout import Layout
from ddsopf.engines.embedded.opf_program import ScenarioProgram
from ddsopf.grid.limits import Limits
from ddsopf.grid.sensitivity import Linearisation, nominal_values
from ddsopf.opf.extension import ExtensionBuilder
from engine_cases import grid, problem

STEP = 1e-6


def program_with_everything():
    network = grid("quirks")
    costs = network.costs
    network = replace(
        network,
        costs=replace(
            costs,
            polynomial=np.pad(costs.polynomial, ((0, 0), (0, 2)), constant_values=3.0),
            segment_output=np.array([1, 1]),
            segment_slope=np.array([100.0, 300.0]),
            segment_intercept=np.array([0.0, -50.0]),
        ),
    )
    limits = Limits(network)
    builder = ExtensionBuilder(network, limits)
    ends = np.array([limits.block["flow_from"].start + 4, limits.block["flow_to"].start])
    builder.flow_margins(ends, builder.variables(np.zeros(2), 0.0, 1.0, cost=7.0))
    builder.damping[builder.vm] = 50
    posed = problem(network, scenarios=(0.02, -0.03), decide_shares=True, extension=builder.build())
    return ScenarioProgram(Layout(posed))


def differences(program, x, function):
    def at(point):
        program.move_to(point)
        return function()

    return np.array([(at(x + step) - at(x - step)) / (2 * STEP) for step in STEP * np.eye(len(x))]).T


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_the_opfs_derivatives_match_finite_differences(seed):
    program, rng = program_with_everything(), np.random.default_rng(seed)
    x = rng.normal(0, 0.2, len(program.lower))
    x[program.layout.vm] += 1
    price = rng.normal(0, 1, len(program.row_lower))

    def jacobian():
        return sparse.coo_array(
            (program.jacobian(), program.jacobian_pattern), (len(price), len(x))
        ).toarray()

    slopes = differences(program, x, program.objective)
    rows = differences(program, x, program.constraints)
    curvature = differences(program, x, lambda: 0.7 * program.gradient() + price @ jacobian())
    program.move_to(x)
    hessian = sparse.coo_array((program.hessian(0.7, price), program.hessian_pattern), (len(x), len(x)))
    np.testing.assert_allclose(program.gradient(), slopes, atol=1e-5)
    np.testing.assert_allclose(jacobian(), rows, atol=1e-6)
    np.testing.assert_allclose(hessian.toarray(), np.tril(curvature), atol=1e-5)


@pytest.mark.parametrize("name", ["quirks", "case24_ieee_rts"])
def test_sensitivities_match_differences_of_pypowers_flows(name):
    network = grid(name)
    dispatch = solve_opf(network, engine="embedded").dispatch
    shares, holds = np.arange(len(dispatch.pg)) + 1.0, dispatch.holds_voltage.copy()
    holds[network.generator_buses[-1]] = False
    dispatch = replace(dispatch, participation=shares / shares.sum(), holds_voltage=holds)
    entries, _ = oracle.load_samples(network, 0.01, 1, 0)
    steps = 1e-4 * np.eye(len(entries))
    up, down, still = (
        oracle.power_flows(network, dispatch, entries, s).values for s in (steps, -steps, 0 * steps[:1])
    )
    exact = Linearisation(network, dispatch).sensitivities(np.arange(Limits(network).size), entries)
    np.testing.assert_allclose(exact, (up - down).T / 2e-4, atol=2e-5)
    np.testing.assert_allclose(nominal_values(network, dispatch), still[0], atol=1e-6)
