import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ddsopf.design.targeted.allocation import allocate, joint_risk, margins_at
from ddsopf.design.targeted.curves import SCORES, interpolate_rows, read_curves, scores_at
from ddsopf.design.targeted.tilting import Tails
from ddsopf.grid.limits import TOLERANCE

quick = settings(max_examples=15, deadline=None, derandomize=True)


def tails(direction, uniform):
    return Tails(np.array([direction], dtype=float), np.broadcast_to(uniform, len(direction)), np.zeros(1))


def test_normal_factors_give_the_normal_quantile():
    np.testing.assert_allclose(tails([3, -4], False).curves()[0], 5 * SCORES, atol=1e-9)


@pytest.mark.parametrize("terms", [1, 2, 5, 12])
@pytest.mark.parametrize("score", [1.0, 2.5, 3.5])
def test_equal_uniform_factors_give_the_irwin_hall_tail(terms, score):
    reach = read_curves(tails([1] * terms, True).curves(), np.array([score]))[0]
    assert stats.irwinhall(terms).sf((reach + terms) / 2) == pytest.approx(stats.norm.sf(score), rel=0.15)


@quick
@given(st.lists(st.floats(-1, 1).filter(lambda x: abs(x) > 1e-3), min_size=1, max_size=30), st.floats(0.5, 5))
def test_a_scenario_stays_in_the_box_and_reaches_the_curve(direction, score):
    model, scores = tails(direction, True), np.array([score])
    scenario = model.scenarios(scores)[0]
    assert np.abs(scenario).max() <= 1
    assert scenario @ direction == pytest.approx(read_curves(model.curves(), scores)[0], rel=0.02)


@quick
@given(st.integers(0, 2**32))
def test_rows_interpolate_as_numpy_does(seed):
    rng = np.random.default_rng(seed)
    at, x, y = rng.normal(0, 2, (3, 7)), np.sort(rng.normal(size=(3, 5))), rng.normal(size=(3, 5))
    np.testing.assert_allclose(
        interpolate_rows(at, x, y), [np.interp(*row) for row in zip(at, x, y, strict=True)]
    )


@pytest.mark.parametrize("rho", [-0.3, 0.0, 0.7, 0.999])
def test_joint_risk_matches_the_multivariate_normal(rho):
    scores, correlation = np.array([2.0, 2.2, 2.5]), rho + (1 - rho) * np.eye(3)
    exact = 1 - stats.multivariate_normal(cov=correlation, seed=0).cdf(scores)
    assert joint_risk(scores, correlation) == pytest.approx(exact, rel=0.03)


def test_the_budget_is_used_and_goes_to_the_dear_limit():
    curves, price = np.outer([0.1, 0.1, 0.1], SCORES), np.array([100.0, 1.0, 0.0])
    scores = allocate(curves, price, np.eye(3), 1e-3)
    assert scores[0] < scores[1] < scores[2]
    chances = stats.norm.sf(scores_at(curves, margins_at(curves, scores) + TOLERANCE))
    assert chances.sum() == pytest.approx(1e-3, rel=0.03)


def test_limits_that_break_together_each_get_the_whole_budget():
    scores = allocate(np.outer([0.1, 0.2], SCORES), np.array([5.0, 1.0]), np.ones((2, 2)), 1e-3)
    np.testing.assert_allclose(stats.norm.sf(scores), 1e-3, rtol=0.05)
