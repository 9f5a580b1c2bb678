from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddsopf.errors import InputError
from ddsopf.formats.grids.read import read_network
from ddsopf.uncertainty import Gaussian, Renewable, Samples
from ddsopf.uncertainty.split import SplitTable, tables_of
from series import persistent

YEAR = pd.date_range("2021-01-01", periods=8760, freq="h")
WIND = Path(__file__).parents[3] / "shared/data/wind_errors_case73.csv"


def numbered(times, label="p:3", **options):
    """A table of independent values, each with its row's number in its last four digits."""
    noise = np.random.default_rng(0).integers(-900, 900, len(times))
    return Samples(pd.DataFrame({label: 1e4 * noise + np.arange(len(times))}, times), **options)


def rows_for(purpose, source, network):
    model = source.bind(network)
    return model.draw(np.random.default_rng(0), purpose, 0, model.rows(purpose))[:, 0].astype(int) % 10_000


def hourly(values):
    return SplitTable("errors", values[:, None], 3600 * np.arange(len(values)), 0.5, None)


def places(table, purpose):
    """Where in the table a purpose's rows are, if its values are distinct."""
    return np.flatnonzero(np.isin(table.values[:, 0], table.draw(None, purpose, 0, table.rows(purpose))))


def test_whole_days_are_held_out_in_every_month(network):
    held = YEAR[rows_for("certificate", numbered(YEAR), network)]
    assert set(held.normalize().value_counts()) == {24}
    assert held.month.value_counts().between(14 * 24, 16 * 24).all()
    assert set(held[: 24 * 24].month) == set(range(1, 13))


def test_no_block_straddles_a_gap(network):
    times = YEAR[YEAR.dayofyear % 10 < 3]
    held = times[rows_for("certificate", numbered(times, block=timedelta(days=7)), network)]
    assert set(np.diff(np.unique(held.dayofyear // 10))) == {2}


def test_a_missing_hour_does_not_split_its_day(network):
    times = YEAR[YEAR.hour != 12]
    assert set(times[rows_for("design", numbered(times), network)].normalize().value_counts()) == {23}


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    pauses=st.lists(st.sampled_from([0, 1, 1, 1, 2, 30]), min_size=1, max_size=300),
    holdout=st.floats(0.05, 0.95),
    block=st.sampled_from([None, 1, 5, "3h", "day"]),
)
def test_every_row_has_exactly_one_purpose(pauses, holdout, block, network):
    source = numbered(YEAR[0] + pd.to_timedelta(np.cumsum(pauses), "h"), holdout=holdout, block=block)
    design, held = (rows_for(purpose, source, network) for purpose in ("design", "certificate"))
    assert sorted([*design, *held]) == list(range(len(pauses)))
    model = source.bind(network)
    values = model.draw(None, "all", 0, len(pauses))[design]
    assert (model.lower, model.upper) == (values.min(), values.max())


@pytest.mark.parametrize("holdout", [0.2, 0.5, 0.8])
def test_the_share_held_out(holdout, network):
    model = numbered(range(5000), holdout=holdout).bind(network)
    assert model.rows("certificate") == pytest.approx(5000 * holdout, abs=70)


def test_the_split_ignores_the_values(network):
    noise = np.random.default_rng(0).normal(size=900)
    model = Samples(noise, [3]).bind(network)
    held = model.draw(None, "certificate", 0, model.rows("certificate"))[:, 0]
    assert held.tolist() == noise[rows_for("certificate", numbered(range(900)), network)].tolist()


def test_draws_wrap_round(network):
    assert Samples([0, 1, 2, 3], [3]).bind(network).draw(None, "all", 3, 3)[:, 0].tolist() == [3, 0, 1]


def test_one_row_can_be_evaluated_but_not_held_out(network):
    model = numbered(range(1)).bind(network)
    assert (model.rows("all"), model.rows("certificate")) == (1, 0)
    with pytest.raises(InputError, match="single block"):
        model.draw(None, "certificate", 0, 1)


@pytest.mark.parametrize("autocorrelation", [0, 0.9, 0.998])
def test_no_choice_depends_on_the_rows_held_out(autocorrelation):
    values = persistent(np.random.default_rng(0), 4380, autocorrelation)[:, 0]
    table, changed = hourly(values), values.copy()
    held = places(table, "certificate")
    changed[held] = 100 + held
    other = hourly(changed)
    assert other.spell("certificate") == table.spell("certificate")
    assert all((places(other, side) == places(table, side)).all() for side in ("design", "certificate"))


def test_errors_that_outlast_a_day_move_the_two_sides_apart():
    table = hourly(persistent(np.random.default_rng(0), 8760, 0.998)[:, 0])
    design, held = places(table, "design"), places(table, "certificate")
    assert np.median(abs(held[:, None] - design).min(axis=1)) > 4 * 24
    assert (held // 24 % 2 == 1).all()
    assert (
        f"{8760 - len(design) - len(held):,} rows between those are not used"
        in table.premises("certificate")[0]
    )


def test_the_premises_name_the_block_and_hold_out_only_what_is_held_out():
    rng = np.random.default_rng(0)
    assert "rows are independent. The data do not" in hourly(rng.normal(size=900)).premises("certificate")[0]
    assert "too few rows" in hourly(rng.normal(size=12)).premises("all")[0]
    table = hourly(persistent(rng, 4380, 0.9)[:, 0])
    for purpose in "certificate", "all":
        (text,), spell = table.premises(purpose), table.spell(purpose)
        assert f"each block of {spell} rows ({spell} hours) counts as one sample" in text
        assert ("held out" in text) == (purpose == "certificate")


def test_tables_are_joined_by_time(network, drawn):
    source = numbered(YEAR[:300]) + numbered(YEAR[100:500], "p:4")
    errors = drawn(source, purpose="certificate")
    assert errors["p:3"].round() % 10_000 - errors["p:4"].round() % 10_000 == pytest.approx(100)
    model = source.bind(network)
    assert (len(model.parts), model.rows("all")) == (1, 200)
    assert "200 of the 300 rows" in model.notes[0]


def test_a_table_is_found_inside_a_clipped_sum(network):
    table = Samples(persistent(np.random.default_rng(0), 2000, 0.9), [4])
    (found,) = tables_of(Renewable(4, 1, 2, error=table + Gaussian(0.1)).bind(network))
    assert found.spell("certificate") > 1


def test_tables_without_times_are_joined_if_equally_long(network):
    assert len((numbered(range(50)) + numbered(range(50), "p:4")).bind(network).parts) == 1
    model = (numbered(range(50)) + numbered(range(90), "p:4")).bind(network)
    assert (len(model.parts), model.rows("all")) == (2, 50)
    assert "independent of each other" in model.assumptions[-1]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: numbered(YEAR[:50]) + numbered(YEAR[50:100]), "put them in one table"),
        (lambda: numbered(YEAR) + numbered(YEAR, "p:4", holdout=0.3), "same holdout"),
        (lambda: numbered(range(9), block="1d"), "no dates"),
        (lambda: numbered(YEAR, block="1m"), "block must be"),
        (lambda: numbered(YEAR, block=0), "block must be"),
        (lambda: numbered(YEAR, holdout=50), "holdout"),
    ],
)
def test_bad_input(make, message, network):
    with pytest.raises(InputError, match=message):
        make().bind(network)


@pytest.mark.skipif(not WIND.exists(), reason="the wind errors are not beside this checkout")
def test_real_wind_errors(drawn):
    network, frame = read_network("case73_ieee_rts"), pd.read_csv(WIND, index_col="time")
    assert pd.DataFrame(drawn(Samples(WIND), on=network)).to_numpy() == pytest.approx(frame.to_numpy())
    (table,) = tables_of(Samples(WIND).bind(network))
    assert "2,208 are held out for the certificate, in 92 runs" in table.premises("certificate")[0]
    assert 8 <= table.spell("certificate") <= 24
