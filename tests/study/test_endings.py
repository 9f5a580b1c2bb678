from dataclasses import replace

import numpy as np
import pytest

from ddsopf import DDSOPF, Gaussian, InputError, Uniform, frontier
from ddsopf.engines.embedded import EmbeddedEngine
from ddsopf.grid import columns as col
from ddsopf.study import watchers
from engine_cases import edited, grid


def run(case="example", **options):
    return DDSOPF(case, **{"engine": "embedded"} | options).run()


def narrow_condenser():
    """The example's last generator has 0.2 MVAr of range."""
    network = grid("example")
    gen = network.case.gen.copy()
    gen[-1, [col.QMIN, col.QMAX]] = 29.9, 30.1
    return edited(network, gen=gen), int(gen[-1, col.GEN_BUS])


@pytest.mark.parametrize("ranking", [None, "hybrid"])
def test_a_bus_short_of_reactive_range_is_released_and_named(ranking):
    network, bus = narrow_condenser()
    result = run(network, ranking=ranking, risk=0.01)
    assert (result.status, result.released_buses) == ("certified", (bus,))
    assert not result.buses.set_index("bus").loc[bus, "holds_voltage"]


@pytest.mark.parametrize("ranking", [None, "hybrid"])
def test_forbidding_the_release_names_the_limit(ranking):
    network, bus = narrow_condenser()
    result = run(network, release_voltage=False, ranking=ranking)
    assert (result.status, result.cost, result.released_buses) == ("infeasible", None, ())
    assert f"reactive output at bus {bus}" in result.message
    assert result.deterministic_cost > 0


def test_the_share_that_could_be_carried_is_about_right():
    network, _ = narrow_condenser()
    share = run(network, release_voltage=False)._run.diagnosis.carried_share
    less, more = (
        run(network, uncertainty=Uniform(0.03 * share * f), release_voltage=False) for f in (0.8, 1.4)
    )
    assert (less.status, more.status) == ("certified", "infeasible")


def test_a_margin_that_is_dearer_than_the_penalty_is_still_found():
    case = grid("example").case
    gen, gencost = (np.vstack([table, table[-1]]) for table in (case.gen, case.gencost))
    gen[-1, [col.GEN_BUS, col.PMIN, col.PMAX, col.QMIN, col.QMAX]] = 11, 0, 0.5, 0, 0
    gencost[-1, -3:] = 0, 1e5, 0  # load shedding, behind a line that is nearly full
    branch = case.branch.copy()
    branch[-1, col.RATE_A] = 43.3
    result = run(edited(grid("example"), gen=gen, gencost=gencost, branch=branch))
    assert result.status == "certified" and result.generators.p_mw.iloc[-1] > 0.1


def test_errors_that_collapse_the_grid_are_infeasible():
    result = run(uncertainty=Gaussian(1.0))
    assert result.status == "infeasible"
    assert result._run.diagnosis.carried_share < 0.3


@pytest.mark.parametrize(
    ("limit", "words"), [({"max_iterations": 0}, "iterations"), ({"time_limit": 1e-6}, "time limit")]
)
def test_a_limit_returns_the_best_dispatch_uncertified(limit, words):
    result = run(**limit)
    assert (result.status, result.cost) == ("uncertified", result.deterministic_cost)
    assert result.risk.upper_bound > 0.5
    assert words in result.message


def test_a_solver_that_fails_midway_is_not_called_infeasible():
    class Tires(EmbeddedEngine):
        def solve(self, problem):
            solution = super().solve(problem)
            return replace(solution, status="failed", message="tired") if problem.start else solution

    result = run(engine=Tires())
    assert result.status == "uncertified"
    assert "solver failed (tired)" in result.message


@pytest.mark.parametrize("options", [{}, {"preset": "paper"}])
def test_a_run_resumes_past_its_iteration_limit(tmp_path, options):
    options = {"engine": "embedded", "checkpoint": tmp_path / "run.ckpt", **options}
    assert DDSOPF("case118_ieee", max_iterations=1, **options).run().iterations == 1
    steps = []
    resumed = DDSOPF("case118_ieee", **options).run(resume=True, callback=steps.append)
    unbroken = DDSOPF("case118_ieee", **options).run()
    assert steps[0].iteration == 1
    assert (resumed.cost, resumed.risk) == (unbroken.cost, unbroken.risk)
    with pytest.raises(InputError, match="another uncertainty"):
        DDSOPF("case118_ieee", uncertainty=Uniform(0.01), **options).run(resume=True)


def test_a_checkpoint_disk_that_fills_does_not_end_the_run(tmp_path, monkeypatch, capsys):
    def full(path, *_):
        raise InputError(f"{path}: no space left on the device")

    monkeypatch.setattr(watchers, "save_state", full)
    result = DDSOPF("example", checkpoint=tmp_path / "run.ckpt", engine="embedded").run(progress=True)
    assert (result.status, result.cost) == ("certified", run().cost)
    assert sum("no space left" in note for note in result.notes) == 1
    assert capsys.readouterr().err.count("warning: A checkpoint could not be saved") == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"risk": 0}, "risk must be"),
        ({"risk": 5}, "0.001 for 0.1%"),
        ({"risk": float("nan")}, "risk must be"),
        ({"risk": 1e-12}, "too small"),
        ({"confidence": 95}, "0.95 for 95%"),
        ({"ranking": "best"}, "max_violation"),
        ({"preset": 3}, "preset must be"),
        ({"seed": -1}, "seed"),
        ({"threads": 0}, "threads"),
        ({"time_limit": -1}, "time_limit"),
        ({"engine": "fortran"}, "engine must be"),
        ({"uncertainty": 0.03}, "such as Uniform"),
        ({"participation": "most"}, "participation must be"),
        ({"participation": "file"}, "APF"),
        ({"participation": {9: 1}}, "generator 9"),
        ({"participation": {1: -1}}, "generator 1 has -1"),
        ({"participation": {1: 0}}, "above 0"),
        ({"participation": [0.2] * 5}, "dict or Series"),
        ({"participation": {1: 1}, "participants": [2]}, "not among the participants"),
        ({"participants": "12"}, "list of generator rows"),
        ({"reserve_price": "high"}, "reserve_price"),
    ],
)
def test_a_nonsense_option_is_refused_before_any_work(options, words):
    with pytest.raises(InputError, match=words):
        DDSOPF("example", **{"engine": "embedded"} | options)


@pytest.mark.parametrize("options", [{"risks": []}, {"risks": "0.1"}, {"risks": [0.1, 7]}, {"risk": 0.1}])
def test_a_frontier_checks_all_its_targets_first(options):
    with pytest.raises(InputError, match="risk"):
        frontier("example", engine="embedded", **options)
