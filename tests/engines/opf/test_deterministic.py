import signal
from dataclasses import replace

import numpy as np
import pytest

from ddsopf import EngineError, InputError, solve_opf
from ddsopf.engines.embedded import EmbeddedEngine
from ddsopf.engines.embedded.opf_program import ScenarioProgram
from ddsopf.grid import columns as col
from engine_cases import edited, grid, problem
from pglib import published


@pytest.mark.parametrize("case", published(most_buses=200), ids=lambda case: case.name)
def test_pglibs_published_objective(case):
    assert solve_opf(case.name, engine="embedded").cost == pytest.approx(case.objective, rel=1e-4)


def test_generators_at_one_bus_share_reactive_output_by_range():
    optimum = solve_opf("case24_ieee_rts", engine="embedded")
    generators = optimum.network.generators
    fraction = (optimum.dispatch.qg - generators.qmin) / (generators.qmax - generators.qmin)
    for bus in optimum.network.generator_buses:
        assert np.ptp(fraction[generators.bus == bus]) < 1e-12


def test_two_units_without_reactive_limits_at_one_bus_share_equally():
    def with_range(end):
        gen = grid("example").case.gen.copy()
        gen[1:3, [col.QMIN, col.QMAX]] = -end, end
        return solve_opf(edited(grid("example"), gen=gen), engine="embedded")

    unlimited, wide = with_range(np.inf), with_range(9999)
    assert unlimited.network.generators.bus[1] == unlimited.network.generators.bus[2]
    assert unlimited.cost == pytest.approx(wide.cost, rel=1e-7)
    np.testing.assert_allclose(unlimited.dispatch.qg, wide.dispatch.qg, atol=1e-4)


def test_an_overloaded_leaf_names_its_line():
    network = grid("example")
    ends = np.concatenate([network.branches.from_bus, network.branches.to_bus])
    leaf = np.flatnonzero((np.bincount(ends) == 1) & (network.buses.load.real > 0))[0]
    row = np.flatnonzero(ends == leaf)[0] % len(network.branches)
    branch = network.case.branch.copy()
    branch[row, col.RATE_A] = 50 * network.buses.load[leaf].real
    optimum = solve_opf(edited(network, branch=branch), engine="embedded")
    assert (optimum.status, optimum.cost, optimum.dispatch) == ("infeasible", None, None)
    assert f"branch {row + 1} " in optimum.message


def test_a_failed_solver_is_not_called_infeasible():
    class GivesUp(EmbeddedEngine):
        def solve(self, problem):
            solution = super().solve(problem)
            return solution if problem.extension else replace(solution, status="failed", message="gave up")

    with pytest.raises(EngineError, match=r"solver failed.*gave up.*does not show"):
        solve_opf("example", engine=GivesUp())


def test_a_case_without_costs_says_so():
    with pytest.raises(InputError, match="no cost table"):
        solve_opf(edited(grid("example"), gencost=None), engine="embedded")


def test_ctrl_c_inside_ipopt_reaches_the_caller(monkeypatch):
    hessian = ScenarioProgram.hessian

    def interrupted(self, *arguments):
        signal.raise_signal(signal.SIGINT)
        return hessian(self, *arguments)

    monkeypatch.setattr(ScenarioProgram, "hessian", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            EmbeddedEngine().solve(problem(grid("example")))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
