from statistics import NormalDist

import numpy as np
import pytest

import oracle
import rivals
from ddsopf.grid.limits import TOLERANCE, Limits
from ddsopf.grid.sensitivity import nominal_values
from ddsopf.risk.sampling import Stream
from paper_runs import CASES, Case, judge
from rivals_methods import analytical_margins, deterministic, random_scenarios

CASE = CASES[24]


def design_flows(dispatch, count):
    model = CASE.uncertainty.bind(CASE.network)
    stream = Stream(model, 0, "design", 0, count)
    factors = np.vstack([stream.draw(chunk) for chunk in stream.chunks])
    return oracle.power_flows(CASE.network, dispatch, model.entries, model.changes(factors))


@pytest.mark.parametrize("options", [{}, {"preset": "paper"}])
def test_random_scenarios_are_all_kept_by_an_independent_power_flow(runs, options):
    outcome = runs.method(CASE, 0, random_scenarios, count=10, **options)
    assert outcome.scenarios == 11
    assert not design_flows(outcome.dispatch, 10).violated.any()
    assert design_flows(runs.method(CASE, 0, deterministic).dispatch, 10).violated.any()


def test_margins_are_the_quantile_times_the_sampled_deviation(runs):
    outcome = runs.method(CASE, 0, analytical_margins, risk=0.05, joint=False)
    limits = Limits(CASE.network)
    deviation = design_flows(outcome.dispatch, 300).values.std(axis=0)[limits.quantity]
    slack = -limits.excess(nominal_values(CASE.network, outcome.dispatch))
    varying = deviation > 10 * TOLERANCE
    assert outcome.status == "solved"
    assert (slack[varying] / deviation[varying]).min() == pytest.approx(NormalDist().inv_cdf(0.95), rel=0.15)


def test_only_the_bonferroni_level_keeps_the_joint_risk(runs):
    each, joint = (runs.method(CASE, 0, analytical_margins, risk=0.05, joint=it) for it in (False, True))
    assert each.cost < joint.cost
    assert judge(CASE, joint.dispatch).estimate < 0.05 < judge(CASE, each.dispatch).estimate


def test_margins_that_cannot_be_met_give_no_dispatch():
    outcome = analytical_margins(Case("example", 0.9), 0, risk=0.001, joint=True)
    assert (outcome.status, outcome.dispatch) == ("infeasible", None)


def test_the_table_has_a_row_for_each_method(runs, capsys):
    rivals.main(["--cases", "24", "--seeds", "1", "--samples", "2000", "--out", str(runs.folder)])
    cells = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines() if " | " in line]
    rows = {row[0]: row[1:] for row in cells[1:]}
    assert list(rows) == list(rivals.contenders(runs, CASE, 1))
    assert (rows["deterministic OPF"][0], rows["deterministic OPF"][2]) == ("0.0000%", "0 of 1")
    assert float(rows["default"][0].rstrip("%")) < float(rows["`paper` preset"][0].rstrip("%"))
