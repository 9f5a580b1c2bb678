"""The deterministic AC optimal power flow."""

from dataclasses import dataclass
from typing import Any, Literal

from ddsopf.engines import choose_engine
from ddsopf.engines.protocol import Engine
from ddsopf.formats.grids.read import read_network
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import Limits
from ddsopf.grid.network import Network
from ddsopf.grid.outages import AFFINE, Rules
from ddsopf.opf.diagnosis import diagnose_nominal
from ddsopf.opf.nominal import nominal_problem, solve_tidily
from ddsopf.results.records import OutageOutcome


@dataclass(frozen=True, eq=False)
class Optimum:
    """`cost` and `dispatch` are None if the case is infeasible, and `message` then says why."""

    status: Literal["optimal", "partial", "infeasible"]
    cost: float | None
    engine: str
    network: Network
    dispatch: Dispatch | None
    message: str
    _rules: Rules = AFFINE
    _outages: tuple[OutageOutcome, ...] = ()


def solve_opf(case: Any, *, engine: str | Engine = "auto") -> Optimum:
    """Solve the ordinary AC-OPF of anything that `read_network` takes. A failed solver raises."""
    network, solver = read_network(case), choose_engine(engine)
    problem = nominal_problem(network)
    solution = solve_tidily(solver, problem)
    if solution.status != "optimal":
        diagnosis = diagnose_nominal(solver, problem, Limits(network), solution)
        return Optimum("infeasible", None, solver.name, network, None, diagnosis.message)
    dispatch = solution.dispatch
    return Optimum("optimal", network.cost(dispatch.pg, dispatch.qg), solver.name, network, dispatch, "")
