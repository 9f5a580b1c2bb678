"""Partial results, fallbacks and islands, as every output tells them."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from ddsopf import DDSOPF, Result, Samples, evaluate, load, read_network
from ddsopf.opf.verdicts import Unsecurable
from ddsopf.study.rules import resolve_rules
from studies import OUTAGES, solved


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_outages_are_listed_in_the_files_rows_and_units():
    result = solved("partial")
    content = result.to_dict()
    assert (content["status"], content["response"], content["fallback"]) == ("partial", "saturating", None)
    ring, feeder, spur, double = rows = content["outages"]
    assert [row["name"] for row in rows] == result.outages["name"].tolist() == [it["name"] for it in OUTAGES]
    assert [row["status"] for row in rows] == ["secured", "unsecurable", "secured", "secured"]
    assert (double["branches"], double["generators"]) == ([12], [4])  # branch 1 is out of service
    assert double["lost_generation_mw"] == pytest.approx(result.generators.loc[4, "p_mw"])
    assert (spur["lost_load_mw"], ring["lost_load_mw"]) == (pytest.approx(40), 0)
    assert 0 < ring["risk"] <= result.risk.estimate < feeder["risk"]
    assert 0 < ring["added_cost"] <= 1.001 * (result.cost - result.deterministic_cost)
    assert "branch 12 " in feeder["limit"]
    assert (feeder["bound"], feeder["unit"], feeder["alone"], feeder["without_errors"]) == (
        80,
        "MVA",
        True,
        True,
    )


def test_a_partial_result_says_what_it_covers_and_what_stops_the_rest():
    result = solved("partial")
    text, feeder = result.summary(), result.outages.iloc[1]
    assert text.startswith("Partial: ")
    assert "3 of 4 outages" in text.splitlines()[0]
    assert "3 of 4 outages" in repr(result)
    assert result.message == "1 of 4 outages cannot be secured: =feeder."
    cause = f"=feeder: {feeder['limit']}, 80 MVA, is missed by {feeder['shortfall']:.3g} MVA"
    for words in (
        f"{cause}; it fails alone, even without",
        "40.0 MW, by spur",
        "(plant and tie), some elements are out of service",
    ):
        assert words in text


def test_an_outage_that_collapses_with_others_is_told_so():
    run = solved("partial")._run
    collapsed = replace(run.outages[1], unsecurable=Unsecurable(2, None, np.nan, False, False))
    result = Result(replace(run, outages=(run.outages[0], collapsed, *run.outages[2:])))
    assert (
        "no solution; it fails only together with others, and only with forecast errors" in result.summary()
    )
    assert result.to_dict()["outages"][1]["limit"] == "no power flow solution"


def test_a_certificate_without_outages_says_so_and_counts_missing_limits():
    result = solved("certified")
    assert result.summary().splitlines()[0].endswith("Outages are not covered.")
    assert "no rating on 1 branch\n" in result.summary()
    content = result.to_dict()
    assert (content["unlimited_buses"], content["unlimited_branches"]) == (0, 1)
    assert (content["response"], content["outages"], result.fallback) == ("affine", [], None)


def test_the_table_of_outages_is_a_list_of_outages_again(tmp_path):
    result = solved("partial")
    result.export(tmp_path / "outages.csv")
    assert [row["name"] for row in read_csv(tmp_path / "outages.csv")][:2] == ["<i>$ring$</i>", "'=feeder"]
    expected = [(it.branches, it.generators) for it in result._run.rules.outages]
    for form in (tmp_path / "outages.csv", result.outages, result.to_dict()["outages"]):
        found = resolve_rules(result.network, outages=form).outages
        assert [(it.branches, it.generators) for it in found] == expected


def test_a_fallback_leaves_the_other_keys_as_they_were():
    result = solved("infeasible")
    content, fallback = result.to_dict(), result.fallback
    assert (content["status"], content["cost"], content["generators"]) == ("infeasible", None, [])
    assert content["risk"]["upper_bound"] is None
    assert content["fallback"] == {key: fallback.to_dict()[key] for key in content["fallback"]}
    assert list(content["fallback"]) == ["cost", "reference_bus", "risk", "generators", "buses"]
    assert (fallback.status, fallback.fallback) == ("uncertified", None)
    assert fallback.risk.upper_bound > result.settings["risk"]
    assert "not certified" in result.summary().splitlines()[0]
    assert fallback.risk.words() in result.summary()


def test_a_fallback_is_exported_as_not_certified_and_keeps_its_bound(tmp_path):
    result = solved("infeasible")
    result.export(tmp_path / "fallback.m")
    result.export(tmp_path / "generators.csv")
    result.fallback.save(tmp_path / "fallback.h5")
    assert "not certified" in (tmp_path / "fallback.m").read_text().splitlines()[1]
    outputs = result.fallback.generators["p_mw"].tolist()
    assert read_network(tmp_path / "fallback.m").case.gen[:, 1].tolist() == pytest.approx(outputs)
    rows = read_csv(tmp_path / "generators.csv")
    assert [(float(row["p_mw"]), row["dispatch"]) for row in rows] == [
        (p, "fallback, not certified") for p in outputs
    ]
    stored = load(tmp_path / "fallback.h5")
    assert stored.status == "uncertified"
    assert evaluate(stored, count=2000, engine="embedded").risk.estimate < stored.risk.upper_bound + 0.03


def test_each_island_has_its_reference_and_its_own_shares(tmp_path):
    result = solved("islands")
    assert (result.status, result.reference_bus, result.reference_buses) == ("certified", 1, (1, 101))
    assert result.to_dict()["reference_buses"] == [1, 101]
    assert "2 islands, with the reference buses 1, 101" in result.summary()
    assert result.buses["island"].tolist() == [1] * 11 + [2] * 11
    assert result.generators.groupby("island")["participation"].sum().tolist() == pytest.approx([1, 1])
    result.export(tmp_path / "solved.m")
    bus = read_network(tmp_path / "solved.m").case.bus
    assert bus[bus[:, 1] == 3, 0].tolist() == [1, 101]


def test_a_fitted_certificate_says_so_and_is_stored_whole(tmp_path):
    rows = np.random.default_rng(0).normal(0, 2, (600, 1))
    result = DDSOPF(
        "example", uncertainty=Samples(rows, ["p:4"], fit=True), risk=0.05, engine="embedded"
    ).run()
    assert "under the fitted distribution" in result.summary().splitlines()[0]
    result.save(tmp_path / "study.h5")
    assert load(tmp_path / "study.h5").risk == result.risk
    assert result.risk.held_out.samples > 0
