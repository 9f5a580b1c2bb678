import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import saturating_oracle
from ddsopf import CustomMeasure, Gaussian, LargestViolation, Sampler, Samples, Uniform, WeightedSum
from ddsopf.grid.limits import Limits
from ddsopf.risk.sampling import Stream
from ddsopf.study.rules import resolve_rules

SPREAD, SAMPLES = Gaussian(0.1), 8


@pytest.fixture(scope="module")
def rules(network):
    outages = [{"branches": [2]}, {"branches": [5]}, {"branches": [9]}, {"generators": [2]}]
    return resolve_rules(network, outages=outages, outage_rating=1.1, outage_voltage_band=0.01)


@pytest.fixture(scope="module")
def truth(network, dispatch, rules):
    """By the independent power flow: (states, samples, limits), the excess where a limit is passed."""
    model, limits = SPREAD.bind(network), Limits(network, rules)
    _, changes = Stream(model, 0, "all", 0, SAMPLES).load(0)
    excess = []
    for state in range(len(rules.outages) + 1):
        found = saturating_oracle.power_flows(
            network, dispatch, model.entries, changes, rules, [state] * SAMPLES
        )
        assert found.converged.all()
        excess.append(limits.excess(found.values, state))
    return np.where(np.array(excess) > 1e-4, excess, 0.0)


@pytest.fixture
def tally(monte_carlo, dispatch, rules):
    return lambda measure: monte_carlo(SPREAD, rules=rules, measure=measure).tally(
        dispatch, 0, SAMPLES, "all"
    )


def test_a_sample_violates_if_it_does_in_any_state(tally, truth):
    found, hits = tally("joint"), (truth > 0).sum(axis=1).ravel()
    assert found.violations == truth.any(axis=(0, 2)).sum() > found.state_violations[0]
    assert found.state_violations.tolist() == truth.any(axis=2).sum(axis=1).tolist()
    assert len(set(found.state_violations)) > 2
    assert found.limit.tolist() == np.flatnonzero(hits).tolist()
    assert found.hits.tolist() == hits[found.limit].tolist()
    np.testing.assert_allclose(found.worst_excess, truth.max(axis=1).ravel()[found.limit], atol=1e-6)
    assert found.assumptions == ()


def test_each_measure_scores_a_sample_once_over_all_states(tally, truth, network, rules):
    limits = Limits(network, rules)
    assert tally("individual").total == (truth > 0).sum(axis=1).max()
    flows = (truth[:, :, limits.is_kind(limits.every, "flow_from", "flow_to")] > 0).sum(axis=(0, 2))
    assert flows.min() < 3 < flows.max()
    assert tally(WeightedSum({"flow": 1}, cap=3)).total == np.minimum(flows, 3).sum()
    bounds = abs(limits.bounds(np.arange(truth[:, 0].size))).reshape(len(truth), 1, -1)
    relative = truth / np.where(bounds > 0.01, bounds, limits.scale)
    assert tally(LargestViolation(9)).total == pytest.approx(relative.max(axis=(0, 2)).sum(), abs=1e-5)
    state = 1 + truth[1:].any(axis=2).sum(axis=1).argmax()
    named = CustomMeasure(lambda found: any(it.outage == rules.outages[state - 1].name for it in found), 1)
    assert tally(named).total == truth[state].any(axis=1).sum()


def test_a_view_covers_only_its_states(monte_carlo, dispatch, rules, truth):
    runner = monte_carlo(SPREAD, rules=rules)
    for states in ([], [3, 1]):
        found = runner.covering(states).tally(dispatch, 0, SAMPLES, "all")
        assert found.violations == truth[[0, *states]].any(axis=(0, 2)).sum()
        assert not np.delete(found.state_violations, [0, *states]).any()
    assert runner.states.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("measure", ["individual", WeightedSum(cap=1000)])
def test_a_sample_that_fails_in_one_state_scores_the_bound_once(monte_carlo, network, dispatch, measure):
    bus = int(network.buses.number[np.argmax(network.buses.load.real)])
    surge = Sampler(lambda rng, count: rng.uniform(0, 600, count), [bus])
    runner = monte_carlo(surge, rules=resolve_rules(network, outages="branches"), measure=measure)
    found, factors = runner.tally(dispatch, 0, 40, "all"), Stream(runner.model, 0, "all", 0, 40).draw(0)
    solved = [runner.solve(dispatch, factors, np.full(40, state)) for state in (0, *runner.states)]
    failed = ~np.all([batch.converged for batch in solved], axis=0)
    passed = np.hstack([runner.limits.excess(it.values, at) > 1e-4 for at, it in enumerate(solved)])[~failed]
    assert found.state_failures[0] < found.failures == failed.sum() < 40
    rest = passed.sum(axis=0).max() if measure == "individual" else passed.sum()
    assert found.total == rest + failed.sum() * runner.measure.bound


def test_a_table_s_violating_rows_are_named(monte_carlo, network, dispatch, monkeypatch):
    monkeypatch.setattr("ddsopf.risk.job._PIECE_WORK", 2000)
    table = np.zeros((300, 1))
    table[[3, 130, 299]] = 1e5
    samples = Samples(table, [int(network.buses.number[-1])])
    rules = resolve_rules(network, outages=[{"branches": [9]}], outage_rating=9, outage_voltage_band=0.5)
    assert monte_carlo(samples, rules=rules).tally(dispatch, 0, 300, "all").rows.tolist() == [3, 130, 299]


def test_small_pieces_stop_soon_and_agree_on_any_executor(monte_carlo, dispatch, rules, monkeypatch):
    monkeypatch.setattr("ddsopf.risk.job._PIECE_WORK", 1000)
    monkeypatch.setattr("ddsopf.risk.checker._VIOLATING_PAIRS_AT_ONCE", 7)

    def run(count=400, executor=None, threads=1, **options):
        runner = monte_carlo(SPREAD, rules=rules, measure="largest", executor=executor, threads=threads)
        found = runner.tally(dispatch, 0, count, "all", keep=50, **options)
        return found.samples, found.total, found.hits.tolist(), found.kept.tolist(), found.timed_out

    with ThreadPoolExecutor(2) as pool:
        assert run() == run(threads=2) == run(executor=pool)
    assert run(10**9, stop_above=0)[0] < 50
    samples, *_, timed_out = run(10**9, deadline=time.monotonic())
    assert 0 < samples < 50 and timed_out


def test_a_long_tally_tells_its_progress(monte_carlo, dispatch, rules, monkeypatch):
    lines = []
    runner = monte_carlo(SPREAD, rules=rules, progress=lines.append)
    runner.tally(dispatch, 0, 300, "all")
    lines.clear()  # the first may have waited for the compiler
    runner.tally(dispatch, 0, 300, "all")
    assert lines == []
    monkeypatch.setattr("ddsopf.risk.watch._SECONDS_BETWEEN_LINES", 0)
    found = runner.tally(dispatch, 0, 300, "all")
    assert lines[-1] == f"checked 300 of 300 samples against 4 outages; {found.violations} violate"


def test_memory_does_not_grow_with_the_pairs(monte_carlo, network, dispatch):
    runner = monte_carlo(Uniform(0.1), rules=resolve_rules(network, outages="branches"), threads=1)
    runner.tally(dispatch, 0, 10, "all")
    peaks = []
    for count in (4500, 15_000):
        tracemalloc.start()
        runner.tally(dispatch, 0, count, "all")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
