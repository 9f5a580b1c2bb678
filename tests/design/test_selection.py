import numpy as np
import pytest

from ddsopf import Gaussian, Samples, Uniform
from ddsopf.design.lasso import lasso_directions
from ddsopf.design.paper.enhancement import enhance
from ddsopf.design.paper.selection import select
from engine_cases import grid

RELATIVE = np.array(
    [[0, 0, 0, 0], [0.1, 0.1, 0.1, 0.1], [1.0, 0, 0, 0], [0.9, 0, 0, 0], [0.8, 0.1, 0.1, 0], [0, 0.2, 0, 0]]
)


@pytest.mark.parametrize(
    ("ranking", "expected"),
    [("max_violation", [2, 4, 5]), ("count", [1, 4, 2]), ("hybrid", [4, 2, 1]), ("random", [1, 2, 3])],
)
def test_rankings_skip_a_repeated_set_of_limits(ranking, expected):
    assert select(RELATIVE, RELATIVE.any(axis=1), ranking, 3).tolist() == expected


def test_a_failed_power_flow_comes_first():
    assert select(RELATIVE, np.ones(6, dtype=bool), "max_violation", 2).tolist() == [0, 2]


def test_the_lasso_finds_a_sparse_slope_whatever_the_units():
    rng = np.random.default_rng(0)
    factors = rng.uniform(-1, 1, (400, 20)) * np.geomspace(1e-3, 1e3, 20)
    slope = np.zeros(20)
    slope[[0, 19]] = 2e3, -1e-3
    np.testing.assert_allclose(lasso_directions(factors, (factors @ slope + 5)[:, None])[0], slope, rtol=0.02)


def pushed(uncertainty, sample, directions):
    model = uncertainty.bind(grid("example"))
    others = model.draw(np.random.default_rng(0), "design", 0, 200)
    return enhance(model, np.array(sample), np.array(directions, dtype=float), others), others


def test_the_worse_violation_wins_and_weak_entries_stay():
    scenario, _ = pushed(Uniform(0.03, [4, 7]), [0.1, 0.2, 0.3, 0.4], [[1, -1, 0, 1e-4], [-1, 1, -1, 0]])
    assert scenario.tolist() == [1, -1, -1, 0.4]


def test_an_unbounded_entry_is_scaled():
    scenario, _ = pushed(Gaussian(0.03, [4, 7]), [1.0, 2.0, -1.0, 0.5], [[1, -1, -1, 0]])
    assert scenario.tolist() == [1.5, -3.0, -1.5, 0.5]


def test_data_is_pushed_to_one_of_its_own_rows():
    rows = np.outer(np.random.default_rng(1).normal(size=1000), [1, -1])
    scenario, others = pushed(Samples(rows, [4, 7]), [0.0, 0.0], [[2, 1]])
    assert scenario.tolist() == others[others[:, 0].argmax()].tolist()
