import json
import math
import time

import numpy as np
import pytest
from scipy import stats

from ddsopf.risk.certificate import Risk, best_certifiable, certify, plan, rows_needed, upper_bound
from ddsopf.risk.measures import LargestViolation, WeightedSum, as_measure
from ddsopf.uncertainty import Sampler, Samples, Uniform

JOINT = as_measure("joint")
MEASURES = [JOINT, as_measure("individual"), LargestViolation(0.5), WeightedSum()]


def test_all_attempts_together_spend_the_error_probability():
    errors = [plan(JOINT, 0.01, 0.95, attempt, 1000).error for attempt in range(1, 200)]
    assert 0.0497 < sum(errors) < 0.05


@pytest.mark.parametrize("target", [0.1, 0.001, 1e-5])
@pytest.mark.parametrize("attempt", [1, 6])
def test_a_plan_for_a_probability_is_exact(target, attempt):
    it = plan(JOINT, target, 0.95, attempt, None)
    too_risky = stats.binom(it.samples, target)
    assert too_risky.cdf(it.allowed) <= it.error < too_risky.cdf(it.allowed + 1)
    assert stats.binom.cdf(it.allowed, it.samples, it.design_risk) == pytest.approx(0.9)
    assert it.samples >= 20_000 and 0.3 * target <= it.design_risk < target
    assert it.samples == 20_000 or it.design_risk < 0.36 * target


@pytest.mark.parametrize("measure", MEASURES)
def test_allowed_is_the_largest_total_that_passes(measure):
    it = plan(measure, 0.002, 0.9, 2, None)
    beyond = it.allowed + (1 if measure.is_probability else 1e-6)
    assert measure.upper_bound(it.allowed, it.samples, it.error) <= 0.002
    assert measure.upper_bound(beyond, it.samples, it.error) > 0.002


def test_a_target_above_the_bound_always_passes():
    it = plan(LargestViolation(0.01), 0.5, 0.95, 1, None)
    assert it.allowed == it.samples * 0.01


@pytest.mark.parametrize("block", [1, 13])
@pytest.mark.parametrize("measure", MEASURES)
def test_rows_needed_is_the_fewest_that_can_certify(measure, block):
    rows = rows_needed(measure, 0.001, 0.95, block)
    assert plan(measure, 0.001, 0.95, 1, rows, block).reachable
    assert not plan(measure, 0.001, 0.95, 1, rows - 1, block).reachable
    assert best_certifiable(measure, 0.95, rows, block) <= 0.001
    assert best_certifiable(measure, 0.95, rows - 1, block) > 0.001


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("together", [1, 5, 12, 24])
def test_the_block_bound_holds_exactly_however_much_of_a_block_violates(measure, together):
    """Each of 90 days has, or has not, a spell of rows that score the most."""
    spells = np.arange(91)
    bounds = np.array([upper_bound(measure, k * together * measure.bound, 90 * 24, 0.05, 24) for k in spells])
    for chance in np.geomspace(0.005, 0.99, 200):
        too_low = bounds < measure.bound * chance * together / 24
        assert stats.binom.pmf(spells[too_low], 90, chance).sum() <= 0.05


def test_less_than_a_block_proves_nothing():
    assert upper_bound(JOINT, 0, 23, 0.05, 24) == 1


@pytest.mark.parametrize("risk", np.geomspace(0.005, 0.3, 25))
def test_stopping_early_keeps_exact_coverage(risk):
    """Follow the law of the count chunk by chunk, and add up the stops whose bound is too low."""
    it, chunk = plan(JOINT, 0.01, 0.8, 1, 2000), 100
    running, wrong = np.array([1.0]), 0.0
    for seen in range(chunk, it.samples + 1, chunk):
        running = np.convolve(running, stats.binom.pmf(np.arange(chunk + 1), chunk, risk))
        going_on = int(it.allowed) + 1 if seen < it.samples else 0
        for count in range(going_on, len(running)):
            if JOINT.upper_bound(count, seen, it.error) < risk:
                wrong += running[count]
        running = running[:going_on]
    assert wrong <= it.error


def shocks(network, chance):
    """Nothing happens, or with a known chance a load jumps by enough to violate."""
    bus = int(network.buses.number[np.argmax(network.buses.load.real)])
    return Sampler(lambda rng, count: 50.0 * (rng.random(count) < chance), [bus])


def test_retrying_a_dispatch_that_is_too_risky_rarely_certifies_it(monte_carlo, network, dispatch):
    runs, certified = 30, 0
    for seed in range(runs):
        runner = monte_carlo(shocks(network, 0.01001), seed=seed, threads=1)
        risks = [certify(runner, dispatch, 0.01, 0.8, attempt)[0] for attempt in (1, 2, 3)]
        assert len({risk.upper_bound for risk in risks}) == 3
        certified += any(risk.upper_bound <= 0.01 for risk in risks)
    assert certified <= stats.binom.ppf(0.99, runs, 0.2)


def test_a_safe_dispatch_is_certified(monte_carlo, network, dispatch):
    risk, tally = certify(monte_carlo(shocks(network, 0.003)), dispatch, 0.01, 0.95, 1)
    assert (risk.samples, risk.confidence, risk.violations) == (20_000, 0.95, tally.violations)
    assert risk.estimate == pytest.approx(0.003, abs=0.001)
    assert risk.upper_bound == pytest.approx(
        stats.beta.isf(0.025, risk.violations + 1, 20_000 - risk.violations)
    )
    assert risk.assumptions == ("The Sampler's function returns independent rows.",)


def test_a_hopeless_dispatch_fails_on_few_samples(monte_carlo, dispatch):
    risk, _ = certify(monte_carlo(), dispatch, 0.001, 0.95, 1)
    assert risk.samples == 128 and risk.upper_bound > risk.estimate > 0.1


def test_a_table_is_checked_on_all_its_held_out_rows(monte_carlo, network, dispatch):
    table = np.random.default_rng(0).normal(0, 20, (3000, 1))
    runner = monte_carlo(Samples(table, [int(network.buses.number[-1])]))
    first, second = (certify(runner, dispatch, 0.01, 0.95, attempt)[0] for attempt in (1, 2))
    assert first.samples == runner.model.rows("certificate")
    assert first.violations == second.violations > 0
    assert first.upper_bound < second.upper_bound
    assert first.upper_bound == pytest.approx(
        stats.beta.isf(0.025, first.violations + 1, first.samples - first.violations), rel=1e-12
    )
    assert "rows are independent" in first.assumptions[0]


def test_a_check_cut_short_says_so(monte_carlo, dispatch):
    risk, _ = certify(monte_carlo(Uniform(0)), dispatch, 0.001, 0.95, 1, deadline=time.monotonic())
    assert risk.upper_bound > 0.001 and "time limit" in risk.assumptions[-1]


@pytest.mark.parametrize(("bound", "figure"), [(0.00043812, "0.0439%"), (0.001, "0.1%"), (1.0, "100%")])
def test_words_round_the_bound_up(bound, figure):
    assert Risk(20_000, 3, 1.5e-4, bound, 0.95).words() == (
        f"With 95% confidence, the probability of violating any limit is at most {figure} "
        "(3 of 20,000 samples violated a limit)."
    )


@pytest.mark.parametrize("measure", MEASURES)
def test_every_measure_s_risk_is_json_and_words(monte_carlo, dispatch, measure):
    risk, _ = certify(monte_carlo(measure=measure), dispatch, 0.001, 0.95, 1)
    assert json.loads(json.dumps(risk.to_dict())) == risk.to_dict()
    assert math.isfinite(risk.upper_bound) and risk.words().startswith("With 95% confidence")
