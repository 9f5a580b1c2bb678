"""Each formulation and solver that a JuliaEngine can be given, against the embedded engine."""

import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pypower import idx_brch

from ddsopf import DDSOPF, JuliaEngine
from ddsopf.engines import julia
from ddsopf.engines.embedded import EmbeddedEngine
from ddsopf.errors import InputError
from engine_cases import columns, edited, extension, grid, needs_julia, problem
from julia_cases import two_islands

pytestmark = needs_julia


@pytest.fixture(params=["condensed", "polar", "rectangular"])
def engine(request, tmp_path):
    """A customisation, even one that does nothing, gets PowerModels' own polar equations."""
    if request.param == "polar":
        (tmp_path / "nothing.jl").write_text("customise!(pm) = nothing")
        return JuliaEngine(customise=tmp_path / "nothing.jl")
    return JuliaEngine(model_type="ACRPowerModel" if request.param == "rectangular" else "ACPPowerModel")


def extended():
    network = grid("quirks")
    at = columns(network)
    rows = [({at["va"] + 3: 1.0, at["va"] + 1: -1.0}, -0.03, np.inf), ({at["vm"]: 1.0}, -np.inf, 1.02)]
    added = extension(network, extra=[(0.05, 0.05)], rows=rows, margins={(0, 4): 0, (1, 4): 0})
    return problem(network, extension=added)


def turned_past_half_a_turn():
    branch = grid("example").case.branch.copy()
    branch[13, [idx_brch.SHIFT, idx_brch.ANGMIN, idx_brch.ANGMAX]] = 179, 150, 210
    return problem(edited(grid("example"), branch=branch))


def islands():
    network = two_islands()
    shares = network.as_shares(1.0 * (network.generators.pmax > network.generators.pmin))
    changes = np.where(network.island == 0, 0.04, -0.05) * network.buses.load
    return replace(
        problem(network), participation_min=shares, participation_max=shares, scenarios=changes[None]
    )


PROBLEMS = {
    "quirks": lambda: problem(grid("quirks")),
    "scenarios": lambda: problem(grid("quirks"), scenarios=(0.04, -0.05)),
    "extended": extended,
    "turned past half a turn": turned_past_half_a_turn,
    "islands": islands,
}


def assert_same_optimum(found, expected):
    assert found.status == expected.status == "optimal"
    assert found.objective == pytest.approx(expected.objective, rel=1e-6)
    assert found.dispatch.va == pytest.approx(expected.dispatch.va, abs=1e-4)
    assert found.dispatch.vm == pytest.approx(expected.dispatch.vm, abs=1e-4)
    assert found.row_price == pytest.approx(expected.row_price, rel=1e-3, abs=0.1)
    for name, prices in vars(expected.prices).items():
        assert getattr(found.prices, name) == pytest.approx(prices, rel=1e-3, abs=0.1), name


@pytest.mark.parametrize("name", PROBLEMS)
def test_each_form_has_the_same_optimum_and_prices(engine, name):
    posed = PROBLEMS[name]()
    assert_same_optimum(engine.solve(posed), EmbeddedEngine().solve(posed))


def test_multipliers_shorten_a_warm_start(engine):
    posed = problem(grid("case118_ieee"), scenarios=(0.01,), decide_shares=True)
    first = engine.solve(posed)
    forgetful = replace(first, warm={name: first.warm[name] for name in ("vm", "va")})
    warm, without = (engine.solve(replace(posed, start=start)) for start in (first, forgetful))
    assert [warm.objective, without.objective] == pytest.approx([first.objective] * 2, rel=1e-6)
    assert warm.iterations < without.iterations


def test_the_kept_structure_follows_an_edit_to_the_grid():
    network = grid("example")
    branch = network.case.branch.copy()
    branch[2, idx_brch.BR_X] *= 3
    for posed in (problem(network), problem(edited(network, branch=branch)), problem(network)):
        assert_same_optimum(JuliaEngine().solve(posed), EmbeddedEngine().solve(posed))


def test_a_rectangular_study_costs_the_same():
    found, expected = (
        DDSOPF("case24_ieee_rts", engine=engine).run()
        for engine in (JuliaEngine(model_type="ACRPowerModel"), "embedded")
    )
    assert found.status == "certified"
    assert found.cost == pytest.approx(expected.cost, rel=1e-5)


def require(package):
    project = tomllib.loads(Path(julia.status()["project"], "Project.toml").read_text("utf-8"))
    if package not in project["deps"]:
        pytest.skip(f"needs {package} in Julia's project")


@pytest.mark.parametrize("model_type", ["ACPPowerModel", "ACRPowerModel"])
def test_a_solver_without_multipliers_still_gives_prices(model_type):
    require("NLopt")
    options = {"algorithm": ":LD_SLSQP", "xtol_rel": 1e-9, "ftol_rel": 1e-12, "constrtol_abs": 1e-8}
    engine = JuliaEngine(model_type=model_type, optimizer="NLopt.Optimizer", optimizer_options=options)
    posed = problem(grid("case5_pjm"))
    assert_same_optimum(engine.solve(posed), EmbeddedEngine().solve(posed))
    assert "NLopt.jl" in engine.versions()


def test_a_study_on_a_solver_that_takes_arguments():
    require("AmplNLWriter")
    if not shutil.which("ipopt"):
        pytest.skip("needs the program ipopt")
    engine = JuliaEngine(
        optimizer='AmplNLWriter.Optimizer("ipopt")', optimizer_options={"print_level": 0, "sb": "yes"}
    )
    found, expected = (DDSOPF("example", engine=each).run() for each in (engine, "embedded"))
    assert found.status == "certified"
    assert found.cost == pytest.approx(expected.cost, rel=1e-5)


def test_options_reach_the_solver():
    solution = JuliaEngine(optimizer_options={"max_iter": 2}).solve(problem(grid("example")))
    assert (solution.status, solution.iterations) == ("failed", 2)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"model_type": "DCPPowerModel"}, "cannot be built as .*DCPPowerModel.*use ACPPowerModel or ACR"),
        ({"model_type": "IVRPowerModel"}, "cannot be built as .*IVRPowerModel"),
        ({"model_type": "Polar"}, "has no model type Polar"),
        ({"optimizer": "NoSuchSolver.Optimizer"}, "has no package NoSuchSolver"),
        ({"optimizer": "JuMP.Optimiser"}, "JuMP.Optimiser makes no JuMP optimizer"),
    ],
)
def test_a_choice_that_cannot_work_gets_a_message(choice, message):
    with pytest.raises(InputError, match=message):
        JuliaEngine(**choice).solve(problem(grid("example")))


def test_a_model_type_of_the_users_own(tmp_path):
    (tmp_path / "lossless.jl").write_text("""
        using JuMP, PowerModels
        mutable struct Lossless <: AbstractACPModel PowerModels.@pm_fields end
        function PowerModels.constraint_ohms_yt_to(pm::Lossless, n::Int, f_bus, t_bus, from, to, _...)
            @constraint(pm.model, var(pm, n, :p, to) == -var(pm, n, :p, from))
            @constraint(pm.model, var(pm, n, :q, to) == -var(pm, n, :q, from))
        end
        customise!(pm) = nothing
    """)
    network = grid("case5_pjm")
    solution = JuliaEngine(customise=tmp_path / "lossless.jl", model_type="Lossless").solve(problem(network))
    assert solution.status == "optimal"
    assert solution.dispatch.pg.sum() == pytest.approx(network.buses.demand.real.sum())
