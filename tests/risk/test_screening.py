import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from ddsopf import DDSOPF, Gaussian, Sampler, Samples, Uniform, read_network
from ddsopf.engines.embedded import EmbeddedEngine
from ddsopf.grid import columns as col
from ddsopf.grid.build import build_network
from ddsopf.risk.montecarlo import MonteCarlo
from ddsopf.risk.screening import pilot
from ddsopf.risk.screening.gauges import Gauges
from ddsopf.study.rules import resolve_rules
from ddsopf.uncertainty.columns import labels


@pytest.fixture(autouse=True)
def screen_small_problems(monkeypatch):
    monkeypatch.setattr("ddsopf.risk.montecarlo._MOST_UNSCREENED_WORK", 0)


@pytest.fixture(scope="module")
def grid():
    """Its dispatch has limits right at their margins, and little reserve once a generator is lost."""
    network = read_network("case39_epri")
    return network, DDSOPF(network, engine="embedded").run()._run.chosen.dispatch


def survivable(network, dispatch, uncertainty, *, rating=1.2, band=0.15, **options):
    """A Monte Carlo over the outages that the dispatch survives without errors."""
    rules = resolve_rules(network, outages="all", outage_rating=rating, outage_voltage_band=band)
    model = uncertainty.bind(network)
    runner = MonteCarlo(EmbeddedEngine(), network, model, seed=0, measure="joint", rules=rules, **options)
    nominal = runner.solve(dispatch, np.zeros((len(runner.states), model.loading.shape[1])), runner.states)
    return runner.covering(runner.states[~nominal.violated])


def errors(network, law):
    loaded = network.buses.load.real > 0
    load, buses = network.buses.load.real[loaded] * network.base_mva, network.buses.number[loaded].tolist()

    def heavy_tails(rng, count):
        return 0.008 * load * rng.standard_t(3, (count, len(load)))

    def rare_jumps(rng, count):
        shape = count, len(load)
        return load * (0.005 * rng.standard_normal(shape) + 0.3 * (rng.random(shape) < 2e-4))

    own = {"heavy tails": Sampler(heavy_tails, buses), "rare jumps": Sampler(rare_jumps, buses)}
    return (own | {"uniform": Uniform(0.03), "correlated": Gaussian(0.015, correlation=0.3)})[law]


def both(network, dispatch, uncertainty, count, **options):
    return (
        survivable(network, dispatch, uncertainty, screening=screening, **options).tally(
            dispatch, 1, count, "all"
        )
        for screening in (True, False)
    )


def assert_same(one, other):
    for name in ("samples", "violations", "failures", "state_violations", "limit", "hits"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))
    np.testing.assert_allclose(one.worst_excess, other.worst_excess, atol=1e-7)


@pytest.mark.parametrize("law", ["uniform", "correlated", "heavy tails", "rare jumps"])
def test_the_screen_finds_every_violation_and_skips_most_pairs(grid, law):
    screened, full = both(*grid, errors(grid[0], law), 6000)
    assert_same(screened, full)
    assert full.state_violations[1:].sum() > 100 and full.assumptions == ()
    assert screened.screened.near < 6000 * 5
    (words,) = screened.assumptions
    assert f"{screened.screened.near:,} were solved" in words and "widened" not in words
    assert f"audit solved {screened.screened.audited:,} " in words and screened.screened.audited > 5000


def test_a_table_s_few_wild_rows_are_found_wherever_they_stand(grid):
    network, dispatch = grid
    model, rng = Gaussian(0.003).bind(network), np.random.default_rng(0)
    rows = network.base_mva * model.changes(model.draw(rng, "all", 0, 4000))
    rows[rng.choice(4000, 40, replace=False), rng.integers(rows.shape[1], size=40)] = rng.normal(0, 200, 40)
    screened, full = both(network, dispatch, Samples(rows, labels(network, model.entries)), 4000)
    assert_same(screened, full)
    assert screened.rows.tolist() == full.rows.tolist() and len(full.rows) > 20 and screened.assumptions


def test_without_uncertainty_no_pair_is_near(grid):
    tally = survivable(*grid, Uniform(0)).tally(grid[1], 0, 600, "all")
    assert tally.assumptions and (tally.violations, tally.screened.near) == (0, 0)


def test_a_held_voltage_that_moves_only_in_rare_samples_is_found(grid):
    """Each set point is its bus's upper limit, and no other limit is near."""
    network, dispatch = grid
    bus, gen = network.case.bus.copy(), network.case.gen.copy()
    bus[:, col.VMAX], bus[:, col.VMIN] = np.where(dispatch.holds_voltage, dispatch.vm, 2), 0.1
    gen[:, col.QMIN], gen[:, col.QMAX] = dispatch.qg * network.base_mva - 25, 1e4
    edgy = build_network(replace(network.case, bus=bus, gen=gen))
    screened, full = both(edgy, dispatch, Gaussian(0.02), 4000, band=0.0, rating=99)
    assert_same(screened, full)
    limits = survivable(edgy, dispatch, Gaussian(0.02)).limits
    assert (full.hits[limits.is_kind(full.limit, "voltage") & (limits.state(full.limit) > 0)] < 5).any()
    assert screened.screened.near < 4000 * 5 and screened.assumptions


def test_a_collapse_that_passes_no_limit_first_is_found(network, dispatch):
    gen = network.case.gen.copy()
    gen[:, col.PMAX], gen[:, col.PMIN] = 1e4, -1e4  # so that the reserve does not end first
    ample = build_network(replace(network.case, gen=gen))
    surges = Sampler(lambda rng, count: rng.normal(0, 45, count), [int(network.buses.number[-1])])
    screened, full = both(ample, dispatch, surges, 2000, rating=99, band=1)
    assert_same(screened, full)
    assert 0 < full.failures < 10 and screened.screened.near < 2000 * 5
    assert full.state_violations[1:].tolist() == full.state_failures[1:].tolist()


@pytest.mark.parametrize("band", [0.0, -0.03])
def test_a_gauge_is_above_zero_exactly_where_a_limit_is_passed(grid, band):
    """The narrowed band puts some set points outside their range."""
    network, dispatch = grid
    rules = replace(resolve_rules(network, outages="all"), voltage_band=band)
    model = Gaussian(0.08, correlation=0.3).bind(network)
    runner = MonteCarlo(EmbeddedEngine(), network, model, seed=0, measure="joint", rules=rules)
    states, limits = np.repeat(runner.states, 10), runner.limits
    batch = runner.solve(dispatch, model.draw(np.random.default_rng(0), "all", 0, len(states)), states)
    gauges, passed = Gauges(network, dispatch, limits), limits.excess(batch.values, 1) > 1e-4
    sides = [
        ("voltage", "max"),
        ("voltage", "min"),
        ("flow_from", "max"),
        ("reserve", "max"),
        ("reserve", "min"),
    ]
    passed[:, limits.of("flow_from", "max")] |= passed[:, limits.of("flow_to", "max")]
    expected = np.hstack([passed[:, limits.of(*side)] for side in sides])
    np.testing.assert_array_equal(gauges.read(batch.values, states)[:, : gauges.count] > 0, expected)
    assert all(passed[:, limits.of(*side)].any() for side in sides[:4])


@pytest.mark.parametrize("error", [3, 1e9])
def test_a_wrong_screen_is_caught_and_the_samples_are_checked_again(grid, monkeypatch, error):
    """Forecasts that are a little too hopeful trip the guard. Useless ones are left to the audit."""
    honest = pilot.build_screen

    def hopeful(*arguments):
        screen = honest(*arguments)
        offset = screen.forecasts.offset - error * screen.forecasts.allowance / 2
        return replace(screen, forecasts=replace(screen.forecasts, offset=offset))

    monkeypatch.setattr(pilot, "build_screen", hopeful)
    screened, full = both(*grid, Uniform(0.03), 3000)
    assert_same(screened, full)
    assert "widened" in screened.assumptions[0] if error == 3 else screened.assumptions == ()


def test_threads_and_processes_change_nothing(grid):
    def run(**options):
        return survivable(*grid, Uniform(0.03), **options).tally(grid[1], 0, 5000, "all")

    alone = run(threads=1)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for other in (run(threads=2), run(executor=pool)):
            assert_same(alone, other)
            assert alone.assumptions == other.assumptions != ()


def test_a_deadline_in_the_pilot_still_gives_a_tally(grid):
    tally = survivable(*grid, Uniform(0.03)).tally(grid[1], 0, 10**9, "all", deadline=time.monotonic())
    assert tally.timed_out and 0 < tally.samples <= 128 and tally.assumptions == ()


def test_a_small_problem_solves_every_pair(grid, monkeypatch):
    monkeypatch.undo()
    assert survivable(*grid, Uniform(0.03)).tally(grid[1], 0, 2000, "all").assumptions == ()
