from dataclasses import replace

import pytest

import oracle
import paper
import paper_runs
from ddsopf import DDSOPF, evaluate
from ddsopf.grid.limits import Limits
from ddsopf.risk.sampling import Stream
from paper_format import costs, spread
from paper_runs import CASES, Case, Outcome, Runs, Seconds, judge
from rivals_methods import random_scenarios

EXAMPLE = Case("example", 0.03)


@pytest.mark.parametrize(("size", "logged"), [(24, 65_015.87), (73, 194_796.01), (118, 97_910.80)])
def test_the_first_step_costs_what_the_authors_logged(runs, size, logged):
    first = runs.method(CASES[size], 0, random_scenarios, count=0, preset="paper")
    assert first.cost == pytest.approx(logged, rel=1e-5)


def test_the_preset_ends_near_the_papers_result(runs):
    outcome = runs.paper(CASES[24], 0)
    assert outcome.costs[0] == pytest.approx(65_015.87, rel=1e-5)
    assert outcome.cost == pytest.approx(6.502e4, rel=0.003)
    assert outcome.scenarios <= 31
    assert outcome.violating <= 100
    assert 0 < outcome.seconds.solving + outcome.seconds.flows < outcome.seconds.cpu


def test_chosen_tables_show_the_published_value_beside_ours(runs, capsys):
    paper.main(["4", "5", "--cases", "24", "--seeds", "2", "--out", str(runs.folder)])
    printed = capsys.readouterr().out
    assert printed.count("## Table") == 2
    assert "| 33 / **33** | 38 / **38** | 17 / **17** | 17 / **17** | 6.34e4 / **63,352** |" in printed
    assert "6.502e4 / **65,0" in printed


def test_every_other_part_is_built(tmp_path, monkeypatch, capsys):
    small = CASES[24]
    monkeypatch.setattr(paper, "CASES", dict.fromkeys(CASES, small))
    monkeypatch.setattr(paper, "BATCH_SIZES", (5, 10))
    monkeypatch.setattr(paper.published, "TABLE_1", {1: ("a", "b"), 10: ("c", "d")})
    paper.main(["1", "2", "3", "6", "figure", "--seeds", "1", "--out", str(tmp_path)])
    rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("| ")]
    assert len(rows) == 5 + 2 + 3 + 3 + 4 + 2
    assert (tmp_path / "paper_figure2.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("arguments", [["7"], ["--seeds", "0"], ["--cases", "30"]])
def test_bad_arguments_are_refused(arguments, tmp_path):
    with pytest.raises(SystemExit, match="2"):
        paper.main([*arguments, "--out", str(tmp_path)])
    assert not list(tmp_path.iterdir())


def test_a_finished_run_is_read_back_and_not_repeated(runs, monkeypatch):
    first = runs.paper(CASES[24], 0)
    monkeypatch.setattr(paper_runs, "DDSOPF", None)
    again = Runs(runs.folder).paper(CASES[24], 0)
    assert (again.cost, again.seconds) == (first.cost, first.seconds)
    assert again.dispatch.holds_voltage.dtype == bool


def test_a_long_run_goes_on_from_its_checkpoint(runs, tmp_path, monkeypatch, capsys):
    unbroken, case = runs.paper(CASES[24], 0), replace(CASES[24], large=True)
    solve = paper_runs.TimedEngine.solve

    def interrupted(engine, problem):
        if len(problem.scenarios) == unbroken.scenarios - 1:
            raise KeyboardInterrupt
        return solve(engine, problem)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(paper_runs.TimedEngine, "solve", interrupted)
        Runs(tmp_path).paper(case, 0)
    capsys.readouterr()
    resumed = Runs(tmp_path).paper(case, 0)
    assert "iteration 0" not in capsys.readouterr().err
    assert resumed.costs == pytest.approx(unbroken.costs, rel=1e-9)
    assert [path.suffix for path in tmp_path.iterdir()] == [".json"]


def test_the_check_is_that_of_evaluate():
    result = DDSOPF("example", risk=0.2, engine="embedded").run()
    violations = judge(EXAMPLE, result._run.chosen.dispatch).violations
    assert 0 < violations == evaluate(result, engine="embedded").risk.violations


def test_the_largest_violation_is_relative_to_its_limit(runs, monkeypatch):
    monkeypatch.setattr(paper, "_PAPER_SAMPLES", 64)
    case = CASES[24]
    dispatch = runs.method(case, 0, random_scenarios, count=0, preset="paper").dispatch
    model, limits = case.uncertainty.bind(case.network), Limits(case.network)
    changes = model.changes(Stream(model, 0, "all", 0, 64).draw(0))
    values = oracle.power_flows(case.network, dispatch, model.entries, changes).values
    reactive = limits.block["reactive"]  # the limits that this dispatch passes by most
    expected = (values[:, reactive] / limits.upper[reactive]).max() - 1
    assert paper.largest_violation(case, dispatch) == pytest.approx(expected, rel=1e-5)


def test_a_mean_shows_its_range_and_names_the_runs_it_lacks():
    assert spread([1.0, 2.0, None, 6.0], ".1f", "%") == "3.0% (1.0 to 6.0)"
    assert spread([1.01, 1.02], ".1f") == "1.0"
    assert costs([Outcome("infeasible", None, Seconds())]) == "-; 1 of 1 infeasible"
