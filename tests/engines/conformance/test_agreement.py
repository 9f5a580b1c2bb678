"""The two engines against each other, and whole studies on each."""

import pytest

import oracle
from ddsopf import DDSOPF
from ddsopf.engines import choose_engine
from engine_cases import assert_same_flows, grid, needs_julia, problem, run_flows


@pytest.fixture
def engines():
    return choose_engine("embedded"), choose_engine("julia")


@needs_julia
@pytest.mark.parametrize("scenarios", [(), (0.01, -0.015)])
@pytest.mark.parametrize("name", ["quirks", "case24_ieee_rts", "case73_ieee_rts", "case118_ieee"])
def test_same_optimum(engines, name, scenarios):
    posed = problem(grid(name), scenarios=scenarios, decide_shares=bool(scenarios))
    embedded, julia = (engine.solve(posed) for engine in engines)
    assert embedded.status == julia.status == "optimal"
    assert julia.objective == pytest.approx(embedded.objective, rel=1e-6)
    assert julia.prices.demand == pytest.approx(embedded.prices.demand, rel=1e-3, abs=1)


@needs_julia
@pytest.mark.parametrize("scenarios", [(), (0.04, -0.05)])
def test_same_set_points_and_prices(engines, scenarios):
    embedded, julia = (engine.solve(problem(grid("quirks"), scenarios=scenarios)) for engine in engines)
    assert julia.dispatch.pg == pytest.approx(embedded.dispatch.pg, abs=1e-5)
    assert julia.dispatch.voltage == pytest.approx(embedded.dispatch.voltage, abs=1e-5)
    for name, expected in vars(embedded.prices).items():
        assert getattr(julia.prices, name) == pytest.approx(expected, rel=1e-3, abs=0.1), name


@needs_julia
@pytest.mark.parametrize("name", ["case118_ieee", "case1354_pegase"])
def test_same_voltages_and_violations(engines, name):
    network = grid(name)
    dispatch = engines[0].solve(problem(network)).dispatch
    entries, changes = oracle.load_samples(network, 0.03, 200)
    changes[::2] *= 1e-4  # some stay within the tolerance of the binding limits
    embedded, julia = (
        run_flows(engine, network, dispatch, entries, changes, threads=2) for engine in engines
    )
    assert 0 < embedded.violated.sum() < len(changes)
    assert_same_flows(julia, embedded)


def test_default_study_certifies(engine):
    result = DDSOPF("case24_ieee_rts", risk=0.01, engine=engine).run()
    assert (result.status, result.engine) == ("certified", engine.name)
    assert 63352.20 < result.cost < 63352.20 * 1.0002


def test_paper_preset_starts_at_the_authors_cost(engine):
    result = DDSOPF("case24_ieee_rts", preset="paper", engine=engine).run()
    assert result.status == "certified"
    assert result._run.steps[0].cost == pytest.approx(65015.87, rel=1e-5)
