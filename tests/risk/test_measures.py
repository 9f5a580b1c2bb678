import json

import numpy as np
import pytest

import oracle
from ddsopf.errors import InputError
from ddsopf.grid.limits import Limits
from ddsopf.risk.measures import CustomMeasure, LargestViolation, WeightedSum, as_measure
from ddsopf.uncertainty import Uniform

SPREAD = Uniform(0.2)


@pytest.fixture
def check(monte_carlo, network, dispatch):
    """Return a measure's estimate, and each limit's excess by PYPOWER on the same samples."""

    def run(measure):
        runner = monte_carlo(SPREAD, measure=measure)
        changes = runner.model.changes(runner.observe(dispatch, 0, 60).factors)
        excess = runner.limits.excess(
            oracle.power_flows(network, dispatch, runner.model.entries, changes).values
        )
        return runner.tally(dispatch, 0, 60, "design").estimate, np.where(excess > 1e-4, excess, 0)

    return run


def test_joint_and_individual(check):
    joint, excess = check("joint")
    individual, _ = check("individual")
    assert joint == (excess > 0).any(axis=1).mean()
    assert individual == (excess > 0).mean(axis=0).max()
    assert 0 < individual < joint


def test_largest_violation_is_relative_and_capped(check, network):
    estimate, excess = check(LargestViolation(cap=0.03))
    largest = (excess / Limits(network).scale).max(axis=1)
    assert (largest > 0.03).any() and ((largest > 0) & (largest < 0.03)).any()
    assert estimate == pytest.approx(np.minimum(largest, 0.03).mean(), rel=1e-5)


def test_weighted_sum_is_the_sum_of_probabilities_up_to_its_cap(check):
    estimate, excess = check(WeightedSum(cap=1000))
    assert estimate == pytest.approx((excess > 0).mean(axis=0).sum())
    capped, _ = check(WeightedSum(cap=1.5))
    assert capped == pytest.approx(np.minimum((excess > 0).sum(axis=1), 1.5).mean())
    assert capped < estimate


def test_a_limit_s_weight_overrides_its_kind_s(network):
    limits = Limits(network)
    measure = WeightedSum({("flow", 2): 5, "flow_to": 2, "flow": 1})
    expected = [
        (5 if it.number == 2 else 2 if it.kind == "flow_to" else 1) if it.kind.startswith("flow") else 0
        for it in map(limits.label, range(2 * limits.size))
    ]
    assert measure.weights(limits).tolist() == expected
    assert measure.bound == 50


def test_weights_on_a_few_limits_need_no_cap():
    assert WeightedSum({("flow", 2): 1.5, ("active", 1): 1}).bound == 4


def test_a_function_sees_violations_in_the_file_s_units(check, network):
    def megawatts(violations):
        assert violations
        return sum(each.excess for each in violations if each.unit == "MW")

    estimate, excess = check(CustomMeasure(megawatts, bound=1e4))
    limits = Limits(network)
    active = limits.kind[limits.quantity] < 2
    assert estimate == pytest.approx(excess[:, active].sum(axis=1).mean() * network.base_mva, rel=1e-6)
    assert estimate > 0


@pytest.mark.parametrize("score", [-0.1, 2.5, np.nan, None, "1"])
def test_a_score_outside_the_bound_is_refused(monte_carlo, dispatch, score):
    with pytest.raises(InputError, match="not a number from 0 to 2"):
        monte_carlo(measure=CustomMeasure(lambda _: score, 2)).tally(dispatch, 0, 100, "all")


def test_a_function_that_raises_is_named(monte_carlo, dispatch):
    def broken(violations):
        return 1 / 0

    with pytest.raises(InputError, match="broken raised ZeroDivisionError"):
        monte_carlo(measure=CustomMeasure(broken, 1)).tally(dispatch, 0, 100, "all")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: as_measure("worst"), "one of joint"),
        (lambda: as_measure(["joint"]), "one of joint"),
        (lambda: as_measure(len), "needs its bound"),
        (lambda: LargestViolation(0), "above 0"),
        (lambda: CustomMeasure(len, np.inf), "finite"),
        (lambda: CustomMeasure(1, 1), "needs a function"),
        (lambda: WeightedSum([1, 2]), "must be a dict"),
        (lambda: WeightedSum({"volts": 1}), "kind of limit"),
        (lambda: WeightedSum({("flow", "2"): 1}), "kind of limit"),
        (lambda: WeightedSum({"voltage": -1}), "0 or more"),
        (lambda: WeightedSum({"voltage": 0}), "at least one weight"),
    ],
)
def test_bad_measures_are_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_a_weight_on_a_missing_element_is_refused(monte_carlo):
    with pytest.raises(InputError, match="matches no limit"):
        monte_carlo(measure=WeightedSum({("voltage", 987654): 1}))


@pytest.mark.parametrize(
    "measure", ["joint", "largest", WeightedSum({("flow", np.int64(1)): 2}), CustomMeasure(len, 9)]
)
def test_records_are_json(measure):
    measure = as_measure(measure)
    assert json.loads(json.dumps(measure.record())) == measure.record()
    assert measure.record()["bound"] == measure.bound
