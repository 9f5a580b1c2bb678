"""Missing limits, and the low-voltage solutions that they let in."""

from dataclasses import replace

import numpy as np
import pytest

from ddsopf import InputError, evaluate, read_network, solve_opf
from ddsopf.grid.collapse import on_low_voltage_branch, refuse_collapse
from ddsopf.grid.solved import dispatch_from_case
from ddsopf.grid.unlimited import Unlimited, count_unlimited, require_limits
from grid_cases import tiny

ENDLESS = "mpc.gen(1,9) = Inf; mpc.gen(2,10) = -9999; mpc.gencost(:,5) = 0;"
UNRATED = "mpc.branch(:,[6 12 13]) = 0;"


def test_generators_that_would_trade_without_end_are_named(read):
    with pytest.raises(InputError, match=r"gen row 1 has no upper .*PMAX.*gen row 2 no lower"):
        require_limits(read(tiny(ENDLESS + UNRATED)))


@pytest.mark.parametrize(
    "statements",
    [ENDLESS, ENDLESS + UNRATED + "mpc.gencost(1,5) = 0.1;", ENDLESS + UNRATED + "mpc.gencost(1,6) = 20;"],
    ids=["ratings", "a rising price", "equal prices"],
)
def test_unbounded_generators_that_something_else_holds_back(read, statements):
    assert require_limits(read(tiny(statements))) is None


@pytest.mark.parametrize(
    ("statement", "words", "evaluates"),
    [
        ("mpc.A = sparse(1, 2, 1);", "user constraints", False),
        ("mpc.if.lims = [1 -5 5];", "interface", False),
        ("mpc.gen(2,11:16) = [10 100 10 60 -20 -10];", "capability curve", False),
        ("mpc.storage = [3 5 0 zeros(1, 13) 1];", "Storage row 1", False),
        ("mpc.N = [1 0];", "user costs", True),
    ],
)
def test_what_the_model_leaves_out_stops_the_answers_that_it_would_change(read, statement, words, evaluates):
    network = read(tiny(statement))
    with pytest.raises(InputError, match=words):
        require_limits(network)
    if evaluates:
        assert evaluate(network, count=5, engine="embedded").risk.samples == 5
    else:
        with pytest.raises(InputError, match=words):
            evaluate(network)


def test_pglib_s_pumps_are_ordinary_generators():
    assert require_limits(read_network("case240_pserc")) is None


def test_options_fill_in_only_the_missing_limits(read):
    network = read(tiny("mpc.branch(1,6) = 0; mpc.bus(2,13) = 0; mpc.bus(3,12) = Inf;"))
    assert count_unlimited(network) == Unlimited(buses=2, branches=1)
    limited = read_network(network, voltage_limits=(0.95, 1.05), branch_rating=70)
    assert limited.case.bus[:, 11:13].tolist() == [[1.1, 0.9], [1.1, 0.95], [1.05, 0.9]]
    assert limited.case.branch[:, 5].tolist() == [70, 100, 100]
    assert count_unlimited(limited) == Unlimited(0, 0)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"voltage_limits": (1.1, 0.9)}, "the lower first"),
        ({"voltage_limits": (90, 110)}, "in p.u."),
        ({"voltage_limits": 0.1}, "two voltages"),
        ({"max_loading": 80}, "a share"),
        ({"max_loading": 1}, "no nameplate rating.*--branch-rating"),
        ({"branch_rating": -1}, "positive"),
    ],
)
def test_bad_options(read, option, message):
    with pytest.raises(InputError, match=message):
        read(tiny("mpc.branch(1,6) = 0;"), **option)


@pytest.mark.parametrize(("p", "q"), [(1.0, 0.2), (4.5, 0.0), (6.5, -2.0)])
def test_the_two_roots_of_a_two_bus_grid_are_told_apart(read, p, q):
    bus = f"1 3 0 0 0 0 1 1 0 230 1 2 0; 2 1 {100 * p} {100 * q} 0 0 1 1 0 230 1 2 0"
    text = tiny(bus=bus, gen="1 0 0 Inf -Inf 1 100 1 Inf 0", branch="1 2 0 0.1 0 0 0 0 0 0 1", gencost=None)
    network = read(text)
    dispatch, _ = dispatch_from_case(network)
    low, high = (
        replace(dispatch, vm=np.array([1, vm]), va=np.array([0, -np.arcsin(0.1 * p / vm)]))
        for vm in np.sqrt(np.sort(np.roots([1, 0.2 * q - 1, 0.01 * (p * p + q * q)])))
    )
    assert on_low_voltage_branch(network, low)
    assert not on_low_voltage_branch(network, high)
    with pytest.raises(InputError, match="collapses at bus 2"):
        refuse_collapse(network, low)


def test_an_optimum_that_seeks_losses_is_not_returned_at_a_collapsed_voltage(read):
    paid_to_run = "mpc.gencost(:,5:6) = [0 -10; 0 -10]; mpc.gen(:,[4 9]) = Inf; mpc.gen(:,5) = -Inf;"
    network = read(tiny(paid_to_run + UNRATED + "mpc.bus(:,13) = 0;"))
    with pytest.raises(InputError, match=r"collapses .* --voltage-limits"):
        solve_opf(network, engine="embedded")
