"""The logs here are made up, in the layout that the authors' code and Ipopt print."""

import sys

import pytest

import authors
from authors_logs import LogError, read_loops
from paper_runs import CASES, Seconds
from rivals_methods import random_scenarios

SOLVE = "> COMPUTE ROBUST SOLUTION\n"
SELECT = "> SCENARIO SELECTION\n"


def report(objective, seconds, ending="Optimal Solution Found."):
    return (
        f"Objective...............:   1.0e+00    {objective:e}\n"
        f"Total CPU secs in IPOPT (w/o function evaluations)   =      {seconds - 0.5}\n"
        f"Total CPU secs in NLP function evaluations           =      0.5\n\nEXIT: {ending}\n"
    )


def batch(violating):
    return (
        "> SAMPLING : 200 samples\n"
        f"There are {violating} infeasible PF solutions violating OPF constraints out of 200.\n"
    )


def step(scenarios, violating):
    return f"{SOLVE}\n\n{scenarios} scenarios in scenario set.\n{batch(violating)}"


def cap(scenarios):
    return f"\n\n{scenarios} (=Max!) scenarios in scenario set.\n"


def checkout_with(folder, text):
    (folder / "test_results" / "24ieee").mkdir(parents=True)
    (folder / "test_results" / "24ieee" / "made_up.log").write_text(text)
    return folder


def fake_julia(folder, printed, code=0):
    program = folder / "julia"
    program.write_text(f"#!{sys.executable}\nprint({printed!r})\nraise SystemExit({code})\n")
    program.chmod(0o755)
    return str(program)


def test_reports_that_come_first_are_matched_to_their_solves():
    reports = "".join(report(100 + index, 1 + index) for index in range(4))
    before = f"{SOLVE}Cost of Sample: 99.0\n"
    first = f"{step(1, 180)}{SELECT}{step(6, 0)}{batch(1)}Cost of Sample: 101.5\n"
    one, two = read_loops(reports + before + first + step(1, 0))
    solves = [(solve.objective, solve.seconds, solve.scenarios, solve.violating) for solve in one.solves]
    assert solves == [(101, 2, 1, 0.9), (102, 3, 6, 0)]
    assert (one.cost, one.violating) == (101.5, 0.005)
    assert (two.solves[0].objective, two.cost, two.violating) == (103, None, None)


def test_both_ways_of_meeting_the_cap_on_scenarios():
    within_a_batch = step(1, 200) + SELECT + cap(4) + SOLVE + batch(8)
    after_a_batch = step(1, 200) + SELECT + step(6, 2) + cap(6)
    loops = read_loops(report(1, 1) * 5 + within_a_batch + after_a_batch + step(1, 0))
    assert [[solve.scenarios for solve in loop.solves] for loop in loops] == [[1, 4], [1, 6], [1]]
    assert loops[0].solves[-1].violating == 0.04


def test_a_clean_batch_after_a_failed_solve_is_not_taken_as_a_result(tmp_path):
    reports = report(500, 1) + report(510, 2) + report(3, 4, "Restoration Failed!")
    text = reports + step(1, 200) + SELECT + step(6, 50) + SELECT + step(11, 0) + "Cost of Sample: 3.0\n"
    row = authors.from_logs(checkout_with(tmp_path, text), [24]).splitlines()[-1]
    assert row == "| made_up | 1 | 6 | 510 (objective) | 25.0% | 7.0 | the solve with 11 scenarios failed |"


@pytest.mark.parametrize(("text", "cause"), [("", "no run"), (step(1, 0), "line 1 has no report")])
def test_a_broken_log_is_named(tmp_path, text, cause):
    with pytest.raises(LogError, match=rf"made_up\.log.*{cause}"):
        authors.from_logs(checkout_with(tmp_path, text), [24])


def test_without_julia_the_logs_stand_beside_our_runs(runs, tmp_path, capsys):
    checkout = checkout_with(tmp_path, report(500, 1) + step(1, 0))
    authors.main([str(checkout), "--cases", "24", "--out", str(runs.folder)])
    printed = capsys.readouterr().out
    assert "| made_up | 1 |" in printed
    assert "| case24_ieee_rts | default |" in printed
    assert "authors' code" not in printed


def test_a_wrong_checkout_or_julia_is_refused(tmp_path, capsys):
    with pytest.raises(SystemExit):
        authors.main([str(tmp_path)])
    assert "top folder" in capsys.readouterr().err
    with pytest.raises(SystemExit):
        authors.main([str(checkout_with(tmp_path, "")), "--julia", str(tmp_path / "none")])
    assert "not a program" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in for Julia is a script")
def test_their_set_points_are_judged_by_our_check(runs, tmp_path):
    case = CASES[24]
    network, ours = case.network, runs.method(case, 0, random_scenarios, count=10, preset="paper")
    rows, dispatch, free = network.generators.row + 1, ours.dispatch, ~network.at_reference
    tables = {
        "output": (rows[free], dispatch.pg[free]),
        "share": (rows, dispatch.participation),
        "voltage": (network.buses.number[dispatch.holds_voltage], dispatch.vm[dispatch.holds_voltage]),
    }
    points = [f"@{name} {key} {value}\n" for name in tables for key, value in zip(*tables[name], strict=True)]
    printed = (
        f"{report(1, 9)}{step(1, 7)}@begin\n"
        f"@clock 10 100\n{SOLVE}{report(2, 1)}1 scenarios in scenario set.\n@clock 12 104\n{batch(0)}"
        f"@clock 17 114\n> END\nCost of Sample: 2.5\n{''.join(points)}@end"
    )
    theirs = authors.run_theirs(tmp_path, fake_julia(tmp_path, printed), case, tmp_path)
    assert 0 < theirs.violating == ours.violating
    assert theirs.cost == pytest.approx(ours.cost, rel=1e-7)
    assert (theirs.iterations, theirs.scenarios) == (0, 1)
    assert theirs.seconds == Seconds(wall=14, cpu=7, solving=2, flows=5)
    assert authors.run_theirs(tmp_path, "never started", case, tmp_path).cost == theirs.cost


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in for Julia is a script")
def test_a_julia_that_fails_is_quoted_and_leaves_no_result(tmp_path):
    with pytest.raises(LogError, match="ERROR: a package is missing"):
        authors.run_theirs(
            tmp_path, fake_julia(tmp_path, "ERROR: a package is missing", 1), CASES[24], tmp_path
        )
    assert not list(tmp_path.glob("*.log"))
