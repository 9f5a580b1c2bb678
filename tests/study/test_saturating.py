"""Whole studies under the saturating response, judged by an independent power flow."""

from functools import cache

import numpy as np
import pytest

import oracle
import saturating_oracle
from ddsopf import DDSOPF, Gaussian, InputError, Samples, Uniform, evaluate, frontier, load, read_network
from ddsopf.grid import columns as col
from ddsopf.grid.build import build_network
from ddsopf.opf.verdicts import Stuck
from ddsopf.study import study
from engine_cases import edited, grid
from studies import two_islands_case

CORRELATED = Gaussian(0.03, correlation=0.3, constant_power_factor=True)


def run(case="example", **options):
    return DDSOPF(case, **{"response": "saturating", "engine": "embedded"} | options).run()


def outside_risk(result, count):
    entries, changes = oracle.load_samples(result.network, 0.03, count, seed=5)
    found = result._run
    answer = saturating_oracle.power_flows(
        result.network, found.chosen.dispatch, entries, changes, found.rules
    )
    return answer.violated.mean()


@pytest.mark.parametrize("case", ["example", build_network(two_islands_case())], ids=["one island", "two"])
def test_an_independent_power_flow_finds_the_risk_that_was_certified(case):
    result = run(case, risk=0.1)
    assert (result.status, result.response) == ("certified", "saturating")
    assert 0.02 < outside_risk(result, 300) < result.risk.upper_bound + 0.04


@pytest.mark.parametrize(
    ("case", "most"),
    [
        ("case3_lmbd", 1),
        ("case5_pjm", 1),
        ("case14_ieee", 0.5),
        ("case57_ieee", 0.5),
        ("case73_ieee_rts", 0.7),
    ],
)
def test_saturating_is_no_dearer_than_affine(case, most):
    saturating, affine = run(case), run(case, response="affine")
    assert saturating.status == affine.status == "certified"
    assert saturating.premium <= most * affine.premium


def test_no_reactive_margin_is_paid_for_and_no_bus_is_released():
    gen = grid("example").case.gen.copy()
    gen[-1, [col.QMIN, col.QMAX]] = 29.9, 30.1
    result = run(edited(grid("example"), gen=gen), release_voltage=False)
    assert (result.status, result.released_buses) == ("certified", ())
    assert evaluate(result, response="affine", count=1000).risk.estimate > 0.5


def test_an_export_has_the_risk_of_its_result(tmp_path):
    result = run(risk=0.1)
    result.export(tmp_path / "solved.m")
    exported = evaluate(tmp_path / "solved.m", Uniform(0.03), response="saturating")
    assert exported.risk.violations == pytest.approx(evaluate(result).risk.violations, abs=3)


def test_a_tighter_target_starts_afresh_from_the_looser_one():
    loose, tight = frontier("example", [0.1, 0.001], response="saturating", engine="embedded").results
    assert loose.status == tight.status == "certified"
    assert loose.cost < tight.cost
    assert tight.history.upper_bound.notna().sum() == 1


def test_a_table_certifies():
    table = np.random.default_rng(0).normal(0, 2, (4000, 2))
    result = run(uncertainty=Samples(table, ["p:4", "q:7"]), risk=0.05)
    assert result.status == "certified"
    future = Gaussian(covariance=4 * np.eye(2), columns=["p:4", "q:7"])
    assert evaluate(result, future).risk.estimate <= result.risk.upper_bound


def test_the_affine_design_steps_in_where_the_saturating_one_is_stuck(monkeypatch):
    def stuck(context, designer, state, watcher):
        state.stage, state.memory = designer.begin(state.stage)
        return Stuck.because("solver", "It gave up.").diagnosis

    affine = run(response="affine")
    monkeypatch.setattr(study, "iterate", stuck)
    result = run()
    assert (result.status, result.cost) == ("certified", affine.cost)
    assert result.risk.upper_bound <= 1e-3 and result.risk != affine.risk


@pytest.mark.parametrize("options", [{"preset": "paper"}, {"ranking": "hybrid"}, {"enhancement": "lasso"}])
def test_the_papers_design_is_refused(options):
    with pytest.raises(InputError, match="saturating"):
        run(**options)


@cache
def infeasible(response):
    return run("case57_ieee", uncertainty=CORRELATED, response=response)


@pytest.mark.parametrize("response", ["affine", "saturating"])
def test_a_fallback_is_far_safer_than_the_plain_optimum_and_keeps_its_bound(response, tmp_path):
    result = infeasible(response)
    assert (result.status, result.cost, result.risk) == ("infeasible", None, None)
    bound = result.fallback.risk.upper_bound
    assert evaluate(result, count=40_000, seed=1).risk.estimate <= bound < 0.05
    result.save(tmp_path / "study.h5")
    assert load(tmp_path / "study.h5").fallback.risk == result.fallback.risk


def test_easing_the_limit_that_is_named_helps():
    result = infeasible("saturating")
    worst = result.unmet_limits.iloc[0]
    assert (worst.kind, worst.side) == ("voltage", "min") and "lower the min voltage" in result.message
    assert ".." not in result.message
    bus = read_network("case57_ieee").case.bus.copy()
    bus[bus[:, 0] == worst.number, col.VMIN] -= 1.5 * worst.shortfall
    assert run(edited(grid("case57_ieee"), bus=bus), uncertainty=CORRELATED).status == "certified"
