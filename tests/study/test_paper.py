import pytest

import oracle
from ddsopf import DDSOPF, Gaussian, Uniform, evaluate


def run(case="example", **options):
    return DDSOPF(case, engine="embedded", **options).run()


@pytest.mark.parametrize(
    ("case", "first_cost", "end_cost"),
    [
        ("case24_ieee_rts", 65_015.87, 6.502e4),
        ("case73_ieee_rts", 194_796.01, 1.948e5),
        ("case118_ieee", 97_910.80, 9.802e4),
    ],
)
def test_the_papers_costs(case, first_cost, end_cost):
    result = run(case, preset="paper")
    assert result.status == "certified"
    assert result.history["cost"].iloc[0] == pytest.approx(first_cost, rel=1e-5)
    assert result.cost == pytest.approx(end_cost, rel=3e-3)
    assert result.scenarios <= 31
    assert evaluate(result, engine="embedded").risk.estimate <= 0.01


def test_the_papers_first_step_on_1354_buses():
    uncertainty = Uniform(0.02, loads="leaves", exclude=[7132])
    result = run("case1354_pegase", uncertainty=uncertainty, preset="paper", max_iterations=0)
    assert result.cost == pytest.approx(1_261_982.74, rel=1e-5)
    assert (result.generators["participation"] > 0).sum() == 242


@pytest.mark.parametrize("formulation", ["full", "margins"])
@pytest.mark.parametrize(
    ("ranking", "enhancement"),
    [("max_violation", "lasso"), ("count", "sensitivity"), ("hybrid", "lasso"), ("random", "none")],
)
def test_every_scenario_keeps_every_limit(formulation, ranking, enhancement):
    result = run(risk=0.02, ranking=ranking, enhancement=enhancement, formulation=formulation)
    found = result._run
    assert result.status == "certified"
    answer = oracle.power_flows(
        found.network, found.chosen.dispatch, found.scenarios.entries, found.scenarios.changes
    )
    assert len(answer.violated)
    assert not answer.violated.any()


@pytest.mark.parametrize("case", ["case24_ieee_rts", "case118_ieee"])
def test_margins_cost_what_full_copies_cost(case):
    # After one iteration both have designed the same scenarios, from the same first dispatch.
    full, margins = (
        run(case, ranking="hybrid", formulation=formulation, max_iterations=1)
        for formulation in ("full", "margins")
    )
    assert full.designed_scenarios.equals(margins.designed_scenarios)
    assert margins.history["cost"].iloc[1] == pytest.approx(full.history["cost"].iloc[1], rel=1e-4)


def test_a_push_that_goes_too_far_is_taken_back():
    result = run("case118_ieee", uncertainty=Gaussian(0.03), ranking="hybrid", risk=0.05)
    assert result.status == "certified"


def test_the_cap_on_scenarios_ends_the_run():
    result = run("case118_ieee", preset="paper", enhancement="none", max_scenarios=4)
    assert (result.status, result.scenarios) == ("uncertified", 4)
    assert "limit of 4 scenarios" in result.message
