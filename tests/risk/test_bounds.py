import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ddsopf.risk.bounds import clopper_pearson, hoeffding_bentkus
from ddsopf.risk.measures import as_measure


@pytest.mark.parametrize(("count", "samples"), [(0, 1000), (3, 50), (11, 20_000), (499, 500), (7, 7)])
def test_clopper_pearson_matches_scipy(count, samples):
    exact = stats.binomtest(count, samples, alternative="less").proportion_ci(0.95).high
    assert clopper_pearson(count, samples, 0.05) == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize("bound", [clopper_pearson, hoeffding_bentkus])
def test_exact_coverage_of_a_probability(bound):
    counts = np.arange(201)
    bounds = np.array([bound(count, 200, 0.05) for count in counts])
    # Coverage is at its worst just above each bound.
    for risk in bounds[:-1] + 1e-9:
        assert stats.binom.pmf(counts, 200, risk)[bounds < risk].sum() <= 0.05


@pytest.mark.parametrize("chances", [(0.9, 0.07, 0.03), (0.99, 0, 0.01), (0.5, 0.5, 0), (0.1, 0.2, 0.7)])
def test_exact_coverage_of_scores_between_the_ends(chances):
    """Scores are 0, 1/4 or 1, so the law of their total is a convolution."""
    one = np.zeros(5)
    one[[0, 1, 4]] = chances
    law = np.array([1.0])
    for _ in range(150):
        law = np.convolve(law, one)
    bounds = np.array([hoeffding_bentkus(quarters / 4, 150, 0.1) for quarters in range(len(law))])
    assert law[bounds < one @ np.arange(5) / 4].sum() <= 0.1


@pytest.mark.parametrize("together", [False, True])
def test_individual_bound_covers_the_riskiest_limit_without_a_split(together):
    rng, measure = np.random.default_rng(0), as_measure("individual")
    risks = np.array([0.03, 0.03, 0.029, 0.01])
    misses = 0
    for _ in range(2000):
        hits = (rng.random((300, 1 if together else 4)) < risks).sum(axis=0)
        misses += measure.upper_bound(measure.total(0.0, hits, 0), 300, 0.1) < risks.max()
    assert misses <= 0.1 * 2000


def test_clean_samples_give_the_exact_bound_whatever_the_scores():
    assert hoeffding_bentkus(0, 1000, 0.05) == pytest.approx(1 - 0.05 ** (1 / 1000))


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.integers(1, 10**7), st.floats(0, 1), st.floats(0, 1), st.floats(1e-6, 0.5))
def test_bound_rises_with_the_total_and_beats_plain_hoeffding(samples, mean, other, error):
    low, high = sorted([mean, other])
    bound = hoeffding_bentkus(low * samples, samples, error)
    assert low - 1e-12 <= bound <= min(1, low + math.sqrt(-math.log(error) / (2 * samples))) + 1e-9
    assert bound <= hoeffding_bentkus(high * samples, samples, error) + 1e-9
