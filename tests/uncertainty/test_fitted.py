import pickle

import numpy as np
import pytest
from scipy import stats

from ddsopf.errors import InputError
from ddsopf.uncertainty.split import SplitTable, join

CORRELATION = np.array([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]])


def fitted(values, **options):
    return SplitTable("errors", values, None, 0.5, None, fit=True, **options)


def drawn(table, count=200_000):
    return table.draw(np.random.default_rng(1), "certificate", 0, count)


@pytest.mark.parametrize("freedom", [4, np.inf])
def test_the_tails_and_their_dependence_are_kept_beyond_the_rows(freedom):
    truth = stats.multivariate_t(shape=CORRELATION, df=freedom, seed=0)
    draws, future = drawn(fitted(truth.rvs(8000))), truth.rvs(200_000)
    for weights in [1, 0, 0], [0, -1, 0], [1, 1, 1], [1, -1, 0]:
        spread = np.sqrt(weights @ CORRELATION @ weights)
        risk = stats.t.sf(np.quantile(draws @ weights, 0.999) / spread, freedom)
        assert 0.0002 < risk < 0.0016

    def both_large(rows):
        return np.mean((rows[:, :2] > np.quantile(rows[:, :2], 0.99, axis=0)).all(axis=1))

    assert both_large(draws) == pytest.approx(both_large(future), rel=0.25)


def test_a_skewed_column_keeps_its_body_and_a_rare_jump_its_size():
    rng = np.random.default_rng(0)
    draws = drawn(fitted(np.column_stack([5 + rng.gamma(2, size=6000), 80.0 * (rng.random(6000) < 0.01)])))
    assert stats.kstest(draws[:, 0], stats.gamma(2, loc=5).cdf).statistic < 0.03
    assert 0.006 < np.mean(draws[:, 1] >= 79) < 0.015
    assert draws[:, 1].min() == 0


def test_a_tail_that_the_rows_cut_off_is_short_but_has_no_end():
    draws = drawn(fitted(np.random.default_rng(0).uniform(-1, 1, (8000, 1))))
    assert 1 < np.quantile(draws, 0.9999) < draws.max() < 1.05


def test_shares_of_one_series_stay_in_step_and_a_constant_stays():
    draws = drawn(fitted(np.random.default_rng(0).laplace(size=(400, 1)) * [3, -1, 0] + [0, 0, 7]), 5000)
    assert draws[:, 0] == pytest.approx(-3 * draws[:, 1], abs=1e-5)
    assert (draws[:, 2] == 7).all()


def test_the_fit_never_sees_the_held_out_rows_and_survives_pickling():
    values = np.random.default_rng(0).normal(size=(900, 2))
    table = fitted(values)
    held = table.draw(None, "held_out", 0, table.rows("held_out"))
    other = fitted(np.where(np.isin(values, held), 99.0, values))
    assert (table.rows("certificate"), len(held)) == (None, 450)
    assert (drawn(pickle.loads(pickle.dumps(other)), 50) == drawn(table, 50)).all()


def test_draws_keep_a_capacity_through_a_join():
    values = np.random.default_rng(0).normal(size=(900, 1))
    clipped = fitted(values).clipped(values, np.array([-3.5]), np.array([1.0]))
    draws = drawn(join(clipped, fitted(values)))
    assert (draws[:, 0].min(), draws[:, 0].max()) == (-3.5, 1.0)
    assert draws[:, 1].max() > 3.5


@pytest.mark.parametrize(
    ("shape", "message"),
    [((60, 1), "at least 50 rows"), ((1, 1), "single block"), ((200, 2001), "2,000 columns")],
)
def test_tables_that_cannot_be_fitted(shape, message):
    with pytest.raises(InputError, match=message):
        fitted(np.random.default_rng(0).normal(size=shape))


@pytest.mark.parametrize("spread", [1, 2, 3, 5])
def test_errors_in_whole_megawatts_keep_their_tails(spread):
    errors = np.random.default_rng(0).normal(0, spread, (4000, 20)).round()
    draws = drawn(fitted(errors), 50_000)
    assert np.isfinite(draws).all()
    passed = 2 * stats.norm.sf(np.floor(np.quantile(abs(draws), 0.999, axis=0)) + 0.5, scale=spread)
    assert passed.mean() < 0.001
