from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import ddsopf
import oracle
from ddsopf import DDSOPF, CustomMeasure, Gaussian, Sampler, Samples, Uniform, WeightedSum, evaluate, frontier
from ddsopf.grid import columns as col
from engine_cases import edited, grid

SHARED = Path(__file__).parents[3] / "shared" / "data"


@cache
def default(case):
    return run(case)


def run(case="example", **options):
    return DDSOPF(case, engine="embedded", **options).run()


def without_timings(result):
    answer = result.to_dict()
    return {
        key: answer[key]
        for key in ("status", "cost", "iterations", "scenarios", "risk", "generators", "buses")
    }


@pytest.mark.parametrize(
    ("case", "premium"), [("case24_ieee_rts", 2e-4), ("case73_ieee_rts", 2e-4), ("case118_ieee", 13e-4)]
)
def test_the_default_certifies_cheaply(case, premium):
    result = default(case)
    assert result.status == "certified"
    assert 0 < result.premium <= premium
    risk = result.risk
    assert (
        stats.beta.ppf(0.95, risk.violations + 1, risk.samples - risk.violations) <= risk.upper_bound <= 1e-3
    )


def test_pypower_finds_the_risk_that_was_certified():
    result = run(risk=0.1)
    entries, changes = oracle.load_samples(result.network, 0.03, 1000, seed=5)
    answer = oracle.power_flows(result.network, result._run.chosen.dispatch, entries, changes)
    assert 0.05 < answer.violated.mean() < result.risk.upper_bound + 0.02


def test_one_thread_and_two_give_the_same_result():
    one, two = (without_timings(run("case118_ieee", seed=3, threads=threads)) for threads in (1, 2))
    assert one == two
    assert one != without_timings(default("case118_ieee"))


def test_a_library_user_hears_nothing_unless_they_ask(capfd):
    steps = []
    result = DDSOPF("example", engine="embedded").run(callback=steps.append)
    assert capfd.readouterr() == ("", "")
    assert [step.iteration for step in steps] == list(range(result.iterations + 1))
    DDSOPF("example", engine="embedded").run(progress=True)
    out, err = capfd.readouterr()
    assert (out, len(err.splitlines())) == ("", len(steps))


@pytest.mark.parametrize("uncertainty", [Uniform(0.03), Gaussian(0.02)], ids=["uniform", "gaussian"])
def test_a_looser_target_is_cheaper(uncertainty):
    curve = frontier("case118_ieee", [0.001, 0.1, 0.01], uncertainty=uncertainty, engine="embedded")
    table = curve.table
    assert table["target"].tolist() == [0.1, 0.01, 0.001]
    assert (table["status"] == "certified").all()
    assert (table["cost"].diff().dropna() > 0).all()
    assert (table["risk_estimate"][:2] > table["target"][:2] / 2).all()
    alone = run("case118_ieee", uncertainty=uncertainty, risk=0.01)
    assert curve.results[1].premium == pytest.approx(alone.premium, rel=0.05)


@pytest.mark.parametrize(
    "measure",
    ["individual", "largest", WeightedSum({"flow": 2, "reactive": 1}), CustomMeasure(lambda found: 0.5, 1)],
    ids=["individual", "largest", "weighted", "custom"],
)
def test_each_measure_certifies_and_holds_on_further_samples(measure):
    target = 0.002 if measure == "largest" else 0.02
    result = run(measure=measure, risk=target)
    assert result.status == "certified"
    assert evaluate(result, measure=measure, count=50_000, engine="embedded").risk.estimate <= target


def test_a_heavy_tailed_sampler():
    sampler = Sampler(lambda rng, count: 2 * rng.standard_t(4, (count, 2)), ["p:4", "p:7"])
    result = run(uncertainty=sampler, risk=0.01)
    assert result.status == "certified"
    assert 0.002 < evaluate(result, sampler, count=50_000, engine="embedded").risk.estimate <= 0.01


def test_lasso_directions_come_close_to_exact_ones():
    result = run("case24_ieee_rts", enhancement="lasso")
    assert result.status == "certified"
    assert result.premium == pytest.approx(default("case24_ieee_rts").premium, rel=0.1)


@pytest.mark.skipif(not SHARED.exists(), reason="needs the shared data")
def test_wind_errors_give_scenarios_that_are_rows_of_the_table():
    table = SHARED / "wind_errors_case73.csv"
    result = run("case73_ieee_rts", uncertainty=Samples(table), risk=0.05)
    assert result.status == "certified"
    assert result.premium <= 6e-4
    rows = np.loadtxt(table, delimiter=",", skiprows=1, usecols=range(1, 5))
    for scenario in result.designed_scenarios[["p:122", "p:303", "p:309", "p:317"]].to_numpy():
        assert np.abs(rows - scenario).max(axis=1).min() < 1e-9


@pytest.mark.skipif(not SHARED.exists(), reason="needs the shared data")
def test_a_grid_at_the_edge_of_feasibility_still_gets_cheaper_with_the_target():
    tight, loose = (run(SHARED / "RTS_GMLC.m", risk=risk) for risk in (0.005, 0.01))
    assert (tight.status, loose.status) == ("certified", "certified")
    assert loose.cost < tight.cost
    assert 307 in loose.released_buses


def test_a_short_table_says_what_it_can_certify():
    result = run(uncertainty=Samples(np.random.default_rng(0).normal(size=(400, 2)), [4, 7]))
    assert result.status == "uncertified"
    assert "at least 3,688 held-out rows" in result.message
    assert result.risk.upper_bound > 0.001


def test_reserves_cover_the_shares():
    table = default("case73_ieee_rts").generators
    assert table["participation"].sum() == pytest.approx(1)
    assert (table["participation"] >= 0).all()
    generators = default("case73_ieee_rts").network.generators
    assert (table["p_mw"] + table["reserve_up_mw"] <= 100 * generators.pmax + 1e-3).all()
    assert (table["p_mw"] - table["reserve_down_mw"] >= 100 * generators.pmin - 1e-3).all()
    assert (
        table["reserve_up_mw"].sum()
        > 3 * 0.03 * np.linalg.norm(grid("case73_ieee_rts").buses.load.real) * 100 / 3**0.5
    )


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"participation": "equal"}, [0.2] * 5),
        ({"participation": "equal", "participants": [1, 4]}, [0.5, 0, 0, 0.5, 0]),
        ({"participation": {1: 3, 5: 1}}, [0.75, 0, 0, 0, 0.25]),
        ({"participants": [4]}, [0, 0, 0, 1, 0]),
        ({"reserve_price": {1: 500, 2: 500, 3: 500, 5: 500}}, [0, 0, 0, 1, 0]),
    ],
)
def test_given_factors_and_priced_reserves(options, expected):
    result = run(risk=0.05, **options)
    assert result.status == "certified"
    np.testing.assert_allclose(result.generators["participation"], expected, atol=1e-4)


def test_factors_by_range_and_from_the_file():
    network = grid("example")
    span = network.generators.pmax - network.generators.pmin
    np.testing.assert_allclose(
        run(participation="range", risk=0.05).generators["participation"], span / span.sum()
    )
    gen = np.pad(network.case.gen, ((0, 0), (0, max(21 - network.case.gen.shape[1], 0))))
    gen[:, col.APF] = 2, 0, 0, 1, 1
    shares = run(edited(network, gen=gen), participation="file", risk=0.05).generators["participation"]
    assert shares.tolist() == [0.5, 0, 0, 0.25, 0.25]


def test_the_marginal_price_is_the_cost_of_more_demand():
    network, result = grid("example"), run(risk=0.05, uncertainty=Uniform(0.03, [7]))
    bus = network.case.bus.copy()
    bus[3, col.PD] += 0.5
    more = run(edited(network, bus=bus), risk=0.05, uncertainty=Uniform(0.03, [7]))
    assert result.buses["marginal_price"].iloc[3] == pytest.approx((more.cost - result.cost) / 0.5, rel=0.01)


def test_no_uncertainty_costs_nothing():
    result = run(uncertainty=Uniform(0))
    assert (result.status, result.premium, result.iterations) == ("certified", 0, 0)


def test_every_public_name_loads():
    assert all(getattr(ddsopf, name).__doc__ for name in ddsopf.__all__)


def test_independent_studies_run_on_an_executor():
    studies = [DDSOPF("example", risk=risk, engine="embedded", threads=1) for risk in (0.1, 0.01)]
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        remote = list(pool.map(DDSOPF.run, studies))
    assert [without_timings(each) for each in remote] == [without_timings(each.run()) for each in studies]
