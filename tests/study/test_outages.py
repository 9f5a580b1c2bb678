"""N-1 optima and certified dispatches, judged by an independent power flow."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest

import oracle
import saturating_oracle
from ddsopf import DDSOPF, Uniform, evaluate, frontier, solve_opf
from ddsopf.grid.build import build_network
from studies import two_islands_case

EASED = {"outages": "branches", "outage_rating": 1.3, "outage_voltage_band": 0.05}
# A rough N-1 OPF of another make: its options, its cost, and how many outages it gave up.
REFERENCES = {
    "case5_pjm": ({"outages": "branches"}, 22_900.1, 0),
    "case24_ieee_rts": ({"outages": "all"}, 63_365.8, 4),
    "case30_as": (EASED, 816.0, 0),
}


def study(case="example", **options):
    return DDSOPF(case, **{"outages": "branches", "engine": "embedded"} | options)


@cache
def certified(case):
    return study(case, uncertainty=Uniform(0.01), **REFERENCES[case][0]).run()


def secured(found):
    return np.append(0, 1 + np.flatnonzero(found.outages.status == "secured"))


def outside_violations(network, dispatch, rules, states, spread=0.0, count=1):
    """(samples, states)"""
    entries, changes = oracle.load_samples(network, spread, count, seed=5)
    pairs = np.repeat(changes, len(states), axis=0), rules, np.tile(states, count)
    return saturating_oracle.power_flows(network, dispatch, entries, *pairs).violated.reshape(count, -1)


@pytest.mark.parametrize("case", REFERENCES)
def test_the_optimum_withstands_its_outages_at_no_more_than_the_reference_cost(case):
    options, cost, given_up = REFERENCES[case]
    found = solve_opf(case, engine="embedded", **options)
    lost = found.outages[found.outages.status == "unsecurable"]
    assert len(lost) <= given_up and found.status == ("partial" if len(lost) else "optimal")
    assert found.cost <= 1.001 * cost
    states = np.arange(len(found.outages) + 1)
    violated = outside_violations(found.network, found.dispatch, found._rules, states)[0]
    np.testing.assert_array_equal(np.flatnonzero(~violated), secured(found))
    assert all(name in found.message for name in lost.name)


@pytest.mark.parametrize("case", REFERENCES)
def test_a_certified_dispatch_costs_little_more_and_a_full_check_agrees(case):
    (_, cost, given_up), result = REFERENCES[case], certified(case)
    assert result.status in ("certified", "partial") and result.cost <= 1.015 * cost
    assert (result.outages.status == "unsecurable").sum() <= given_up + 2
    further = evaluate(result, count=10_000, seed=1, screening=False).risk
    assert further.estimate <= result.risk.upper_bound <= 1e-3


def test_an_independent_power_flow_finds_the_joint_risk_that_was_certified():
    result = study("case5_pjm", risk=0.2).run()
    found = result._run
    violated = outside_violations(
        result.network, found.chosen.dispatch, found.rules, secured(result), 0.03, 150
    )
    assert 0.05 < violated.any(axis=1).mean() < result.risk.upper_bound + 0.07
    assert violated[:, 1:].any(axis=1).mean() > violated[:, 0].mean()


def test_two_islands_are_secured_as_each_is_alone():
    one, two = (solve_opf(case, outages="all") for case in ("example", build_network(two_islands_case())))
    assert not outside_violations(two.network, two.dispatch, two._rules, secured(two)).any()
    assert len(secured(two)) - 1 >= 2 * (len(secured(one)) - 1) - 1


def small_islands():
    """Buses 1 and 2 with a unit at the first, and bus 3 alone with its own unit."""
    loads = [(1, 3, 0, 0), (2, 1, 20, 5), (3, 3, 10, 2)]
    tables = {
        "bus": [[*load, 0, 0, 1, 1, 0, 100, 1, 1.1, 0.9] for load in loads],
        "gen": [[1, 20, 0, 50, -50, 1, 100, 1, 60, 0], [3, 10, 0, 20, -20, 1, 100, 1, 30, 0]],
        "branch": [[1, 2, 0.01, 0.1, 0, 100, 0, 0, 0, 0, 1, -60, 60]],
        "gencost": [[2, 0, 0, 2, 10, 0]] * 2,
    }
    return {"version": "2", "baseMVA": 100} | {name: np.array(rows) for name, rows in tables.items()}


@pytest.mark.parametrize(
    ("branches", "generators", "status"),
    [([], [1], "unsecurable"), ([], [2], "unsecurable"), ([1], [], "secured"), ([1], [1], "unsecurable")],
)
def test_an_outage_may_leave_a_lone_bus_or_an_island_without_a_generator(branches, generators, status):
    outages = [{"name": "lost", "branches": branches, "generators": generators}]
    optimum = solve_opf(small_islands(), outages=outages, engine="embedded")
    result = study(small_islands(), outages=outages, risk=0.05).run()
    assert [*optimum.outages.status, *result.outages.status] == [status, status]
    assert result.status == ("certified" if status == "secured" else "partial")


def test_a_resumed_run_and_an_executor_repeat_an_unbroken_run(tmp_path):
    options = {"risk": 0.05, "checkpoint": tmp_path / "run.ckpt"}

    def interrupt(step):
        if step.iteration == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        study(**options).run(callback=interrupt)
    steps = []
    with ThreadPoolExecutor(2) as pool:
        resumed = study(executor=pool, **options).run(resume=True, callback=steps.append)
    unbroken = study(risk=0.05, threads=1).run()
    assert steps[0].iteration == 1
    assert (resumed.status, resumed.cost, resumed.risk) == ("partial", unbroken.cost, unbroken.risk)
    assert resumed.outages.equals(unbroken.outages)


def test_a_tighter_target_costs_more():
    loose, tight = frontier("case5_pjm", [0.1, 0.01], outages="branches", engine="embedded").results
    assert loose.status == tight.status == "certified" and loose.cost < tight.cost
