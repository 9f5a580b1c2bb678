import time
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import oracle
from ddsopf.risk.measures import CustomMeasure, WeightedSum
from ddsopf.risk.sampling import Stream
from ddsopf.uncertainty import Gaussian, Sampler, Samples, Uniform

FEW_VIOLATE, MOST_VIOLATE = Uniform(0.0002), Uniform(0.2)


@pytest.mark.parametrize(("uncertainty", "screened"), [(FEW_VIOLATE, True), (MOST_VIOLATE, False)])
def test_tally_agrees_with_pypower(monte_carlo, network, dispatch, uncertainty, screened):
    runner = monte_carlo(uncertainty)
    batch = runner.observe(dispatch, 3, 300)
    truth = oracle.power_flows(network, dispatch, runner.model.entries, runner.model.changes(batch.factors))
    excess = runner.limits.excess(truth.values)
    tally = runner.tally(dispatch, 3, 300, "design", keep=5)
    assert (truth.violated.mean() < 0.4) == screened
    np.testing.assert_allclose(batch.values, truth.values, atol=1e-6)
    assert (tally.samples, tally.violations, tally.failures) == (300, truth.violated.sum(), 0)
    np.testing.assert_array_equal(tally.limit, np.flatnonzero((excess > 1e-4).any(axis=0)))
    np.testing.assert_array_equal(tally.hits, (excess > 1e-4).sum(axis=0)[tally.limit])
    np.testing.assert_allclose(tally.worst_excess, excess.max(axis=0)[tally.limit], atol=1e-6)
    np.testing.assert_array_equal(tally.kept, batch.factors[truth.violated][:5])
    assert len(tally.kept) == 5
    assert runner.summarise(batch).estimate == tally.estimate


@pytest.mark.parametrize("measure", ["joint", "individual", "largest", WeightedSum(), CustomMeasure(len, 7)])
def test_a_failed_power_flow_scores_the_bound(monte_carlo, network, dispatch, measure):
    bus = int(network.buses.number[np.argmax(network.buses.load.real)])
    collapse = Sampler(lambda rng, count: 1e6 * (rng.random(count) < 0.2), [bus])
    runner = monte_carlo(collapse, measure=measure)
    tally = runner.tally(dispatch, 0, 300, "all")
    assert 30 < tally.failures == tally.violations < 90
    assert tally.total == tally.failures * runner.measure.bound
    assert not tally.hits.any()


def test_seed_purpose_stream_and_chunk_all_give_other_samples(network):
    base = Stream(Uniform().bind(network), 0, "design", 0, 5000)
    streams = [base, replace(base, seed=1), replace(base, number=1)]
    streams += [replace(base, purpose=purpose) for purpose in ("certificate", "all")]
    drawn = np.concatenate([stream.draw(chunk)[:, 0] for stream in streams for chunk in stream.chunks])
    assert len(np.unique(drawn)) == len(drawn) == 5 * 5000


@pytest.mark.parametrize("count", [1, 127, 128, 129, 2176, 2177])
def test_chunks_hold_the_count_exactly(monte_carlo, dispatch, count):
    assert monte_carlo().tally(dispatch, 0, count, "all").samples == count


@pytest.mark.parametrize("uncertainty", [Uniform(), Gaussian(correlation=0.5), Uniform() + Gaussian()])
def test_the_quick_map_is_the_model_s(network, uncertainty):
    model = uncertainty.bind(network)
    factors = Stream(model, 0, "all", 0, 50).draw(0)
    np.testing.assert_allclose(model.changes(factors), factors @ model.loading.toarray().T, atol=1e-15)


def test_streams_take_different_rows_from_all_over_a_table(network):
    bus = int(network.buses.number[0])
    model = Samples(np.arange(4000.0)[:, None], [bus]).bind(network)
    rows = model.rows("design")

    def drawn(number, count):
        stream = Stream(model, 0, "design", number, count)
        return np.concatenate([stream.draw(chunk)[:, 0] for chunk in stream.chunks])

    everything = drawn(0, 10**6)
    assert len(set(everything)) == len(everything) == rows
    first, second = drawn(0, 301), drawn(1, 301)
    assert len(set(first) | set(second)) == 602
    assert np.histogram(first, np.quantile(everything, np.linspace(0, 1, 11)))[0].min() >= 24
    assert len(set(drawn(5, rows - 1))) == rows - 1


def test_it_stops_once_the_total_is_too_high(monte_carlo, dispatch):
    tally = monte_carlo(MOST_VIOLATE).tally(dispatch, 0, 10**9, "all", stop_above=1000)
    assert 1000 < tally.total <= tally.samples < 5000
    assert not tally.timed_out


def test_it_stops_at_the_deadline(monte_carlo, dispatch):
    tally = monte_carlo().tally(dispatch, 0, 10**9, "all", deadline=time.monotonic())
    assert tally.timed_out and tally.samples == 128


def test_no_uncertainty_means_no_violations(monte_carlo, dispatch):
    tally = monte_carlo(Uniform(0)).tally(dispatch, 0, 500, "all", keep=3)
    assert (tally.samples, tally.violations, len(tally.kept)) == (500, 0, 0)


def test_no_array_outlives_its_chunk(monte_carlo, dispatch):
    runner = monte_carlo(threads=1)
    runner.tally(dispatch, 0, 5000, "all")
    peaks = []
    for count in (7000, 70_000):
        tracemalloc.start()
        runner.tally(dispatch, 0, count, "all", keep=10)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
