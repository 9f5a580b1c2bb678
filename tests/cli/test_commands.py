"""Each command's output, streams and exit status."""

import os
from pathlib import Path

import pandas as pd
import pytest

from ddsopf import DDSOPF, EngineError, Uniform, load
from ddsopf.engines import julia
from ddsopf.formats.grids.write import format_case
from grid_cases import BRANCH, tiny
from studies import overloaded_case, solved


def test_solve_prints_progress_and_then_a_summary(ddsopf):
    done = ddsopf("solve example --risk 5% --out study.h5")
    assert done.status == 0
    assert done.err.startswith("iteration 0")
    assert done.out == load("study.h5").summary() + "\n"


def test_solve_gives_the_librarys_answer_as_one_json_object(ddsopf):
    done = ddsopf("solve example --spread 0.02 --loads 3,4,7 --exclude 7 --risk 0.05 --seed 3 --json --quiet")
    uncertainty = Uniform(0.02, [3, 4, 7], [7])
    expected = DDSOPF("example", uncertainty=uncertainty, risk=0.05, seed=3).run().to_dict()
    assert (done.status, done.err) == (0, "")
    assert done.json | {"history": None} == expected | {"history": None}


def test_notes_go_to_standard_error(ddsopf):
    Path("wind.csv").write_text("bus,forecast,capacity,error\n6,20,30,0.1\n")
    done = ddsopf("solve example --renewables wind.csv --risk 0.1")
    assert "note: Renewable forecasts" in done.err
    assert "Renewable forecasts" not in done.out


def test_an_uncertified_run_exits_with_1_and_is_saved(ddsopf):
    done = ddsopf("solve example --max-iterations 0 --json --out study.h5")
    assert (done.status, done.json["status"]) == (1, "uncertified")
    assert done.json["message"] in done.err
    exported = ddsopf("export study.h5 solved.m")
    assert exported.status == 0
    assert "This result is uncertified" in exported.err


@pytest.mark.parametrize("command", ["solve", "opf"])
def test_an_infeasible_case_exits_with_1(ddsopf, command):
    Path("heavy.m").write_text(format_case(overloaded_case()))
    done = ddsopf(f"{command} heavy.m --json")
    assert (done.status, done.json["status"], done.json["cost"]) == (1, "infeasible", None)
    assert done.json["generators"] == done.json["buses"] == []


def test_the_deterministic_optimum_can_be_written_and_evaluated(ddsopf):
    done = ddsopf("opf example --json --out optimum.m")
    assert done.status == 0
    assert done.json["cost"] == pytest.approx(solved("uncertified").deterministic_cost)
    evaluated = ddsopf("evaluate optimum.m --count 5e2 --json")
    assert (evaluated.status, evaluated.json["risk"]["samples"]) == (0, 500)
    assert evaluated.json["risk"]["estimate"] > 0.5


def test_the_reference_bus_can_be_chosen(ddsopf):
    assert ddsopf("opf example --reference-bus 5 --json").json["reference_bus"] == 5


def test_evaluate_uses_a_results_own_uncertainty_unless_given_another(ddsopf):
    solved("mixed").save("study.h5")
    assert "renewable output" in ddsopf("evaluate study.h5").out
    assert "renewable output" not in ddsopf("evaluate study.h5 --spread 0.01").out


def test_exported_scenarios_can_be_evaluated(ddsopf):
    solved("certified").save("study.h5")
    assert ddsopf("export study.h5 table.csv --table scenarios") == (0, "", "")
    done = ddsopf("evaluate study.h5 --samples table.csv --json")
    assert done.json["risk"]["samples"] == solved("certified").scenarios - 1


def test_frontier_lists_each_target(ddsopf):
    done = ddsopf("frontier example --risks 0.1,2% --out curve.csv --json")
    assert done.status == 0
    assert [point["target"] for point in done.json["points"]] == [0.1, 0.02]
    costs = pd.read_csv("curve.csv")["cost"].tolist()
    assert costs == pytest.approx([point["cost"] for point in done.json["points"]])
    assert costs[0] < costs[1]


def test_a_scheduler_gives_the_same_result(ddsopf):
    distributed = pytest.importorskip("distributed")
    local = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        done = ddsopf(f"solve example --risk 0.05 --json --scheduler {cluster.scheduler_address}")
        assert cluster.scheduler.n_tasks > 0
    assert done.status == 0, done.err
    assert done.json["risk"] == ddsopf("solve example --risk 0.05 --json").json["risk"]


def test_report_writes_a_page(ddsopf):
    solved("certified").save("study.h5")
    assert ddsopf("report study.h5 study.html") == (0, "", "")
    assert f"{solved('certified').cost:,.2f}" in Path("study.html").read_text(encoding="utf-8")


def test_julia_status_says_what_to_run(ddsopf):
    done = ddsopf("julia status")
    assert done.status == 0
    assert "ddsopf julia setup" in done.out
    assert ddsopf("julia status --json").json["set_up"] is False


def test_julia_setup_shows_what_it_installed(ddsopf, monkeypatch):
    installed = julia.status() | {"message": "Ready.", "versions": {"PowerModels": "0.21.3"}}
    monkeypatch.setattr(julia, "setup", lambda: installed)
    assert ddsopf("julia setup").out.startswith("Ready.\n  PowerModels: 0.21.3\n")


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (EngineError("Ipopt gave up"), 1, "error: Ipopt gave up"),
        (KeyboardInterrupt(), 130, "interrupted"),
        (MemoryError(), 1, "out of memory"),
        (ZeroDivisionError("oops"), 1, "DDSOPF_TRACEBACK=1"),
    ],
)
def test_a_run_that_breaks_says_so_in_one_line(ddsopf, monkeypatch, error, status, words):
    def run(self, **options):
        raise error

    monkeypatch.setattr(DDSOPF, "run", run)
    done = ddsopf("solve example --json")
    assert (done.status, done.out, done.err.count("\n")) == (status, "", 1)
    assert words in done.err


def test_ctrl_c_is_recognised_behind_another_error(ddsopf, monkeypatch):
    def run(self, **options):
        try:
            raise KeyboardInterrupt
        finally:
            raise SystemError("a compiled function returned a result with an exception set")

    monkeypatch.setattr(DDSOPF, "run", run)
    assert ddsopf("solve example") == (130, "", "ddsopf: interrupted\n")


def test_a_solvers_chatter_stays_off_standard_output(ddsopf, monkeypatch):
    def run(self, **options):
        print("from Python")
        os.write(1, b"from C\n")
        return solved("certified")

    monkeypatch.setattr(DDSOPF, "run", run)
    done = ddsopf("solve example --json")
    assert done.json["status"] == "certified"
    assert done.err.startswith("from Python\nfrom C\nnote: ")


def test_an_opf_that_gives_an_outage_up_is_partial(ddsopf):
    Path("list.csv").write_text("name,from,to\nring,3,4\nfeeder,4,7\n")
    done = ddsopf("opf example --outages list.csv --json --out secure.m")
    assert (done.status, done.json["status"]) == (1, "partial")
    assert [(row["branches"], row["status"]) for row in done.json["outages"]] == [
        ([6], "secured"),
        ([9], "unsecurable"),
    ]
    assert sum(row["participation"] for row in done.json["generators"]) == pytest.approx(1)
    assert done.json["buses"][0]["holds_voltage"] is True
    assert "cannot be secured: feeder" in done.err
    analysis = ddsopf("evaluate secure.m --outages list.csv --spread 0 --count 1 --json")
    assert [row["risk"] for row in analysis.json["outages"]] == [0, 1]


def test_a_partial_study_exits_with_1(ddsopf, monkeypatch):
    result = solved("partial")
    monkeypatch.setattr(DDSOPF, "_run", lambda *arguments, **options: (result, None))
    for command in ("solve example", "frontier example --risks 0.05"):
        done = ddsopf(f"{command} --outages all --json")
        assert done.status == 1
        assert "partial" in done.err


def test_exporting_a_fallback_warns(ddsopf):
    solved("infeasible").save("study.h5")
    done = ddsopf("export study.h5 solved.m")
    assert done.status == 0
    assert "fallback, which is not certified" in done.err


def test_evaluate_sets_the_limits_that_a_solved_case_lacks(ddsopf):
    ddsopf("solve example --max-iterations 0 --out a.h5")
    assert "a result keeps its own grid" in ddsopf("evaluate a.h5 --branch-rating 1").err
    Path("free.m").write_text(tiny(branch=BRANCH.replace(" 100 ", " 0 ")))
    risks = [
        ddsopf(f"evaluate free.m --count 50 --json {option}").json["risk"]["estimate"]
        for option in ("", "--branch-rating 1")
    ]
    assert risks == [0, 1]
