import json
from dataclasses import replace

import numpy as np
import pytest

import saturating_oracle
from ddsopf import DDSOPF, Gaussian, InputError, Result, Uniform, evaluate, read_network
from ddsopf.grid import columns as col
from ddsopf.grid.build import build_network
from ddsopf.grid.dispatch import Entries
from ddsopf.grid.limits import Limits
from ddsopf.opf.verdicts import Unsecurable
from ddsopf.results.records import Fallback, OutageOutcome
from ddsopf.risk.drivers import find_drivers
from ddsopf.study.rules import resolve_rules


@pytest.fixture(scope="module")
def result():
    return DDSOPF("example", risk=0.05, engine="embedded").run()


@pytest.fixture(scope="module")
def partial(result):
    """A result that secured two of its three outages."""
    outages = [{"branches": [2]}, {"branches": [5]}, {"generators": [2]}]
    rules = resolve_rules(result.network, outages=outages, outage_rating=1.4, outage_voltage_band=0.02)
    secured = OutageOutcome(None, 0.0, None, 0.0, 0.0, 0.0)
    given_up = replace(secured, unsecurable=Unsecurable(2, None, 0.0, alone=True, without_errors=True))
    return Result(replace(result._run, status="partial", rules=rules, outages=(secured, given_up, secured)))


def test_without_uncertainty_it_is_a_contingency_analysis(result):
    network, dispatch = result.network, result._run.chosen.dispatch
    found, rules = evaluate(result, Uniform(0), outages="all"), resolve_rules(network, outages="all")
    nothing, states = Entries(np.zeros(0, dtype=int), np.zeros(0, dtype=bool)), rules.outage_states
    truth = saturating_oracle.power_flows(
        network, dispatch, nothing, np.zeros((len(states), 0)), rules, states
    )
    assert found.outages.risk.tolist() == truth.violated.tolist() and 0 < truth.violated.mean() < 1
    limits = Limits(network, rules)
    for row, values in zip(found.to_dict()["outages"], truth.values, strict=True):
        passed = [limits.label(at).text for at in np.flatnonzero(limits.excess(values, 1) > 1e-4)]
        assert row["limit"] in (passed or ["no power flow solution" if row["risk"] else None])
        assert "status" not in row
    assert (found.risk.samples, found.risk.estimate, found.risk.upper_bound) == (1, 1, 1)
    words = found.summary()
    assert f"After {truth.violated.sum()} of {len(states)} outages" in words
    assert "confidence" not in words and "of samples" not in words
    json.dumps(found.to_dict(), allow_nan=False)


def test_a_secure_dispatch_without_uncertainty_has_no_risk(result):
    found = evaluate(
        result, Gaussian(0), outages=[{"branches": [9]}], outage_rating=9, outage_voltage_band=0.5
    )
    assert found.risk.upper_bound == 0 and found.limits.empty


def test_what_an_outage_takes_away_is_in_megawatts():
    result = DDSOPF("case14_ieee", uncertainty=Uniform(0.001), risk=0.2, engine="embedded").run()
    # Bus 14 hangs on branches 17 and 20, and the generator at bus 1 on branches 1 and 2.
    outages = [{"branches": [17, 20]}, {"branches": [1, 2]}, {"generators": [1]}, {"branches": [3]}]
    table, output = evaluate(result, Uniform(0), outages=outages).outages, result.generators.p_mw[1]
    assert table.lost_load_mw.tolist() == pytest.approx([14.9, 0, 0, 0])
    assert table.lost_generation_mw.tolist() == pytest.approx([0, output, output, 0], abs=1e-3)
    assert table.branches.tolist() == [[17, 20], [1, 2], [], [3]]


def test_each_outage_has_its_own_risk_and_the_summary_says_what_is_covered(result):
    options = {"count": 500, "outage_rating": 1.2, "outage_voltage_band": 0.05}
    found = evaluate(result, Gaussian(0.1), outages="branches", **options)
    row = found.outages[found.outages.risk.between(0.01, 0.99)].iloc[0]
    alone = evaluate(result, Gaussian(0.1), outages=[{"branches": row.branches}], **options)
    assert alone.outages.risk[0] == row.risk <= alone.risk.estimate <= found.risk.estimate
    own = found.limits[found.limits.outage == row["name"]]
    assert own.limit.iloc[0] == f"{row.limit} after outage {row['name']}"
    assert f"the intact grid and {len(found.outages)} outages jointly" in found.summary()
    assert "intact grid alone, under the affine response" in evaluate(result, count=10).summary()


@pytest.mark.parametrize(
    ("options", "response", "names", "words"),
    [
        ({}, "saturating", ["branch 2", "generator 2"], "1 unsecurable outage (branch 5)"),
        (
            {"outage_rating": 2},
            "saturating",
            ["branch 2", "generator 2"],
            "2 times rateA, and voltages keep the case's limits, widened by 0.02",
        ),
        ({"outages": [{"branches": [5]}]}, "saturating", ["branch 5"], "1.4 times rateA"),
        ({"outages": "none"}, "saturating", [], "intact grid alone"),
        ({"response": "affine"}, "affine", [], "outages are left out"),
    ],
)
def test_a_result_brings_its_own_rules_unless_told_otherwise(partial, options, response, names, words):
    found = evaluate(partial, count=20, **options)
    assert found.to_dict()["response"] == response
    assert [row["name"] for row in found.to_dict()["outages"]] == found.outages.name.tolist() == names
    assert words in found.summary()


def test_an_infeasible_result_s_fallback_is_evaluated(result):
    run = result._run
    fallen = replace(
        run, status="infeasible", chosen=None, risk=None, fallback=Fallback(run.chosen, run.risk)
    )
    found = evaluate(Result(fallen), count=500)
    assert found.risk == evaluate(result, count=500).risk
    assert any("fallback" in note for note in found.notes)


def test_drivers_after_an_outage_are_those_of_the_grid_without_the_branch(result):
    """With one generator taking the signal and none at a limit, both responses are the same."""
    network, case = result.network, result.network.case
    gen, branch = case.gen.copy(), case.branch.copy()
    gen[:, [col.QMAX, col.QMIN, col.PMAX, col.PMIN]] = 1e4, -1e4, 1e4, -1e4
    ample = build_network(replace(case, gen=gen))
    dispatch = replace(
        result._run.chosen.dispatch, participation=network.as_shares(1.0 * network.at_reference)
    )
    chosen = replace(result._run.chosen, dispatch=dispatch)
    source = Result(replace(result._run, network=ample, chosen=chosen))
    found = evaluate(source, Uniform(0.01), outages=[{"branches": [5]}], outage_rating=0.7, count=50)

    branch[4, col.BR_STATUS] = 0
    without = build_network(replace(case, gen=gen, branch=branch))
    still = Entries(np.zeros(0, dtype=int), np.zeros(0, dtype=bool))
    rules = resolve_rules(without, response="saturating")
    (voltage,) = saturating_oracle.power_flows(without, dispatch, still, np.zeros((1, 0)), rules).voltage
    solved, limits = replace(dispatch, vm=abs(voltage), va=np.angle(voltage)), Limits(without)
    rows = [row for row in found.to_dict()["limits"][:10] if row["outage"] and row["kind"] == "flow_from"]
    assert any(row["drivers"] for row in rows)
    for row in rows:
        limit = limits.of("flow_from", "max")[without.branches.row == row["number"] - 1]
        (expected,) = find_drivers(without, solved, Uniform(0.01).bind(without), limit)
        for driver, right in zip(row["drivers"][:1], expected[:1], strict=True):
            assert (driver["bus"], driver["direction"]) == (right.bus, right.direction)
            assert driver["share"] == pytest.approx(right.share, abs=0.02)


def test_two_islands_share_one_risk(result, tmp_path):
    result.export(tmp_path / "one.m")
    case = read_network(tmp_path / "one.m").case
    bus, gen, branch = case.bus.copy(), case.gen.copy(), case.branch.copy()
    bus[:, 0] += 100
    gen[:, 0] += 100
    branch[:, :2] += 100
    doubled = {"bus": bus, "gen": gen, "branch": branch}
    doubled = {name: np.vstack([getattr(case, name), table]) for name, table in doubled.items()}
    twins = build_network(replace(case, gencost=None, **doubled))
    found = evaluate(twins, Uniform(0), outages="branches")
    assert (
        found.outages.risk.tolist()
        == 2 * evaluate(result, Uniform(0), outages="branches").outages.risk.tolist()
    )
    assert "2 islands" in found.summary()
    for row in evaluate(twins, Uniform(0.1), count=300).to_dict()["limits"]:
        own = row["number"] > {"bus": 100, "generator": len(gen), "branch": len(branch)}[row["element"]]
        assert row["drivers"] and all((driver["bus"] > 100) == own for driver in row["drivers"])


@pytest.mark.parametrize("option", [{"response": "droop"}, {"screening": "no"}, {"outage_rating": 1.3}])
def test_bad_options_are_named(result, option):
    with pytest.raises(InputError, match=next(iter(option))):
        evaluate(result, **option)
