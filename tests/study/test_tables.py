"""Whole studies on tables whose rows are close in time."""

import numpy as np
import pandas as pd
import pytest

from ddsopf import DDSOPF, Gaussian, Renewable, Samples, evaluate, frontier, load
from series import persistent

HOURS = pd.date_range("2025-01-01", periods=4380, freq="h")
ERRORS = pd.DataFrame(2 * persistent(np.random.default_rng(0), len(HOURS), 0.9, 2), HOURS, ["p:4", "p:7"])
FUTURE = Gaussian(covariance=4 * np.eye(2), columns=ERRORS.columns)


def run(uncertainty, risk, **options):
    return DDSOPF("example", uncertainty=uncertainty, risk=risk, threads=1, **options).run()


@pytest.mark.parametrize(("fit", "target"), [(False, 0.05), (True, 0.001)])
def test_half_a_year_certifies_and_the_bound_holds_on_fresh_samples(fit, target, tmp_path):
    result = run(Samples(ERRORS, fit=fit), target, checkpoint=tmp_path / "checkpoint")
    assert result.status == "certified" and (result.risk.held_out or result.risk).block > 1
    assert evaluate(result, FUTURE, count=40_000, threads=1).risk.estimate <= result.risk.upper_bound
    result.save(tmp_path / "result.h5")
    stored = load(tmp_path / "result.h5")
    assert stored.risk == result.risk
    assert evaluate(stored, threads=1).risk == evaluate(result, Samples(ERRORS, fit=fit), threads=1).risk


def test_each_point_of_a_frontier_is_found_without_the_verdict_of_the_one_before():
    options = {"uncertainty": Samples(ERRORS), "threads": 1}
    tight = frontier("example", [0.2, 0.1], **options).results[1]
    assert tight.cost == DDSOPF("example", risk=0.1, seed=1, **options).run().cost


def test_a_target_beyond_the_rows_is_uncertified():
    result = run(Samples(ERRORS), 0.005)
    assert result.status == "uncertified" and "days of history" in result.message


def test_a_model_that_the_held_out_rows_contradict_is_not_certified():
    held = np.arange(len(HOURS))[:, None] // 24 % 2
    result = run(Samples(ERRORS * (1 + held), fit=True), 0.001)
    assert result.status == "uncertified" and "contradict" in result.message
    assert result.risk.contradicted and result.risk.upper_bound <= 0.001


def test_a_plant_keeps_its_capacity_under_a_fitted_distribution():
    result = run(Renewable(4, forecast=5, capacity=8, error=Samples(ERRORS, fit=True)), 0.005)
    assert result.status == "certified"
    assert result.designed_scenarios["p:4"].between(-3.0001, 5.0001).all()
