"""A Result's figures, tables, JSON and summary."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from ddsopf import DDSOPF, Result, solve_opf
from ddsopf.grid import columns as col
from ddsopf.grid.build import build_network
from ddsopf.results.tables import TABLES
from studies import NAMES, awkward_case, solved


@pytest.mark.parametrize("name", NAMES)
def test_the_json_is_strict_and_has_the_same_keys_for_every_status(name):
    content, certified = solved(name).to_dict(), solved("certified").to_dict()
    assert json.loads(json.dumps(content, allow_nan=False)) == content
    assert content.keys() == certified.keys()
    assert content["risk"].keys() == certified["risk"].keys()


def test_the_json_has_the_promised_keys():
    content = solved("certified").to_dict()
    promised = {"status", "engine", "cost", "deterministic_cost", "iterations", "scenarios", "reference_bus"}
    assert promised <= content.keys()
    assert {"samples", "violations", "estimate", "upper_bound", "confidence"} <= content["risk"].keys()
    assert {"row", "bus", "p_mw", "q_mvar", "participation"} <= content["generators"][0].keys()
    assert {"bus", "vm_pu", "va_deg", "holds_voltage"} <= content["buses"][0].keys()
    assert content["buses"][0]["holds_voltage"] is True


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("table", sorted(TABLES.keys() - {"designed_scenarios"}))
def test_tables_have_the_same_columns_for_every_status(name, table):
    assert getattr(solved(name), table).columns.equals(getattr(solved("certified"), table).columns)


def test_tables_use_the_files_numbers_and_leave_out_what_is_out_of_service():
    result, case = solved("certified"), awkward_case()
    assert result.generators["row"].tolist() == [2, 3, 4, 5, 6]
    assert result.generators["bus"].tolist() == case.gen[1:, col.GEN_BUS].tolist()
    assert result.buses["bus"].tolist() == case.bus[1:, col.BUS_I].tolist()
    assert result.branches.loc[2, ["from_bus", "to_bus"]].tolist() == case.branch[1, :2].tolist()
    assert result.buses.loc[993, "name"] == "=1+1"
    assert result.reference_bus == 993


def test_the_cost_follows_from_the_outputs_in_mw():
    result, gencost = solved("certified"), awkward_case().gencost
    for cost, column in ((result.cost, "p_mw"), (result.deterministic_cost, "deterministic_p_mw")):
        outputs = result.generators[column].items()
        assert sum(np.polyval(gencost[row - 1, col.COST :], p) for row, p in outputs) == pytest.approx(cost)
    assert result.premium == pytest.approx(result.cost / result.deterministic_cost - 1)


def test_counts_agree_with_the_tables():
    result = solved("certified")
    assert result.iterations == result.history["iteration"].iloc[-1] > 0
    assert result.scenarios == len(result.designed_scenarios) + 1 > 1


def cost_after(table, row, column, change):
    case = awkward_case()
    edited = getattr(case, table).copy()
    edited[row, column] += change
    return solve_opf(build_network(replace(case, **{table: edited})), engine="embedded").cost


def test_prices_match_finite_differences():
    result = DDSOPF(build_network(awkward_case()), max_iterations=0, engine="embedded").run()
    per_mw = (cost_after("bus", 4, col.PD, 0.05) - cost_after("bus", 4, col.PD, -0.05)) / 0.1
    assert result.buses.loc[972, "marginal_price"] == pytest.approx(per_mw, rel=1e-3)
    line = result.binding.query("element == 'branch'").iloc[0]
    eased, tightened = (cost_after("branch", line["number"] - 1, col.RATE_A, step) for step in (0.05, -0.05))
    assert line["price"] == pytest.approx((tightened - eased) / 0.1, rel=1e-3)


def test_the_binding_limits_account_for_the_premium():
    result = solved("certified")
    binding = result.binding
    extra = result.cost - result.deterministic_cost
    assert (binding["price"] * binding["margin"]).sum() == pytest.approx(extra, rel=0.1)
    assert binding["added_cost"].sum() == pytest.approx(extra, rel=0.1)


def test_the_parts_of_the_premium_never_pass_the_whole():
    result = solved("certified")
    steep = replace(result._run.binding, price=10 * result._run.binding.price)
    parts = Result(replace(result._run, binding=steep)).binding["added_cost"]
    assert parts.sum() == pytest.approx(result.cost - result.deterministic_cost)
    assert parts.tolist() == pytest.approx(result.binding["added_cost"], rel=0.1)


@pytest.mark.parametrize(("base", "cost", "premium"), [(0.0, 5.0, None), (-100.0, -90.0, 0.1)])
def test_a_premium_over_a_cost_that_is_not_positive(base, cost, premium):
    run = solved("certified")._run
    chosen, deterministic = replace(run.chosen, cost=cost), replace(run.deterministic, cost=base)
    result = Result(replace(run, chosen=chosen, deterministic=deterministic))
    assert result.premium == premium
    assert f"{cost:.2f} per hour" in result.summary()


def test_the_summary_tells_cost_risk_and_limits():
    result = solved("mixed")
    facts = (f"{result.cost:,.2f}", result.risk.words(), result.binding["limit"][0])
    for fact in ("Certified", *facts, *result.risk.assumptions, *result.notes):
        assert fact in result.summary()
    assert repr(result).startswith("<Result example: certified, cost ")


def test_the_summary_names_released_buses():
    result = Result(replace(solved("certified")._run, released=np.array([1, 4])))
    assert result.released_buses == (986, 965)
    assert "fixed reactive output, for lack of range:\n  986, 965" in result.summary()


@pytest.mark.parametrize("name", ["infeasible", "overloaded"])
def test_an_infeasible_result_says_why_and_has_no_dispatch(name):
    result = solved(name)
    assert (result.status, result.cost, result.risk, result.premium) == ("infeasible", None, None, None)
    assert result.generators.empty and result.buses.empty and result.branches.empty
    assert (result.unmet_limits["shortfall"] > 0).all()
    assert result.message in result.summary()
    assert result.unmet_limits["limit"][0] in result.summary()


def test_the_summary_and_the_json_need_no_pandas(tmp_path):
    solved("certified").save(tmp_path / "study.h5")
    code = (
        "import sys, ddsopf; result = ddsopf.load(sys.argv[1]); result.summary(); result.to_dict(); "
        "sys.exit('pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code, tmp_path / "study.h5"], timeout=60).returncode == 0
