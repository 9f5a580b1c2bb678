import numpy as np
import pytest

from ddsopf.risk.certificate import upper_bound
from ddsopf.risk.measures import as_measure
from ddsopf.uncertainty.split import SplitTable
from series import clustered, persistent


def table_of(values, step=3600, holdout=0.5):
    return SplitTable("errors", values, step and step * np.arange(len(values)), holdout, None)


INDEPENDENT = {
    "normal": lambda rng: rng.normal(size=(3000, 3)),
    "cauchy": lambda rng: rng.standard_cauchy((800, 2)),
    "mostly zero": lambda rng: 50.0 * (rng.random((2000, 2)) < 0.02),
    "wide": lambda rng: rng.uniform(size=(120, 300)),
    "constant and twins": lambda rng: rng.normal(size=(500, 1)) * [0, 1, 1e-200],
    "constant": lambda rng: np.ones((100, 2)),
    "two values": lambda rng: rng.permutation(np.arange(200.0) % 2)[:, None],
}


@pytest.mark.parametrize("kind", INDEPENDENT)
def test_independent_rows_count_one_each(kind):
    tables = [table_of(INDEPENDENT[kind](np.random.default_rng(seed))) for seed in range(8)]
    assert {table.spell(purpose) for table in tables for purpose in ("certificate", "all")} == {1}


def hidden_in_a_difference(rng):
    slow, fast = persistent(rng, 4000, 0.95), 20 * rng.normal(size=(4000, 1))
    return np.hstack([fast + slow, fast - slow])


def one_column_of_many(rng):
    return np.hstack([rng.normal(size=(4000, 60)), 0.01 * persistent(rng, 4000, 0.95)])


def rare_bursts(rng):
    return rng.normal(size=(4000, 1)) + 9 * (np.arange(4000) % 670 < 12)[:, None]


def at_capacity(rng):
    return persistent(rng, 4000, 0.95).clip(-0.5, 0.5)


@pytest.mark.parametrize("make", [hidden_in_a_difference, one_column_of_many, rare_bursts, at_capacity])
def test_dependence_is_found_wherever_it_is(make):
    assert table_of(make(np.random.default_rng(0))).spell("certificate") >= 6


def test_repeating_each_row_adds_no_evidence():
    hours = np.random.default_rng(0).normal(size=(2000, 2))
    assert table_of(hours.repeat(12, axis=0), step=300).spell("certificate") >= 12


@pytest.mark.parametrize(("columns", "decimals"), [(1, 4), (3, 2), (40, 1), (2, 15)])
def test_a_resampled_table_says_how_many_rows_it_rests_on(columns, decimals):
    rng = np.random.default_rng(0)
    record = np.unique(rng.normal(0, 30, (300, columns)).round(decimals), axis=0)
    [premise] = table_of(rng.choice(record, 10_000)).premises("certificate")
    assert f"among the {len(record)} different rows" in premise and "contradict" not in premise


@pytest.mark.parametrize(
    "make",
    [
        *INDEPENDENT.values(),
        lambda rng: rng.normal(0, 8, (9000, 1)).round(),
        lambda rng: rng.standard_t(3, (9000, 2)).round(1) * 0.37,
        lambda rng: rng.normal(size=(3000, 2)) * (rng.random((3000, 1)) < 0.3),
        lambda rng: rng.normal(size=(300, 2)).repeat(12, axis=0),
    ],
)
def test_rows_that_are_alike_by_rounding_or_in_spells_are_no_copies(make):
    assert "copies" not in table_of(make(np.random.default_rng(0))).premises("all")[0]


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda rng, rows: persistent(rng, rows, 0.97), {}),
        (lambda rng, rows: persistent(rng, rows, 0.97), {"holdout": 0.8}),
        (lambda rng, rows: persistent(rng, rows, 0.99), {"step": 900}),
        (lambda rng, rows: persistent(rng, rows, 0.999), {}),
        (clustered, {}),
        (clustered, {"step": None}),
    ],
)
def test_the_bound_covers_a_threshold_fitted_to_the_design_rows(make, options):
    rng, misses = np.random.default_rng(0), 0
    future = make(rng, 500_000)
    for _ in range(60):
        table = table_of(make(rng, 4380), **options)
        design, held = (table.draw(None, side, 0, table.rows(side)) for side in ("design", "certificate"))
        limit = np.quantile(design, 0.98)
        bound = upper_bound(
            as_measure("joint"), np.sum(held > limit), len(held), 0.05, table.spell("certificate")
        )
        misses += np.mean(future > limit) > bound
    assert misses <= 3
