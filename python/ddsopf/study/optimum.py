"""The deterministic AC optimal power flow, with or without outages."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from threadpoolctl import threadpool_limits

from ddsopf.engines import choose_engine
from ddsopf.engines.protocol import Engine, Solution
from ddsopf.errors import EngineError
from ddsopf.formats.grids.read import read_network
from ddsopf.grid.currents import derated_at
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import Limits
from ddsopf.grid.network import Network
from ddsopf.grid.outages import AFFINE, Rules
from ddsopf.opf.diagnosis import diagnose_nominal
from ddsopf.opf.movers import with_first_shares
from ddsopf.opf.nominal import nominal_problem, solve_tidily
from ddsopf.opf.participation import optimised
from ddsopf.opf.security import secure_without_errors
from ddsopf.opf.setup import Setup
from ddsopf.opf.verdicts import Stuck
from ddsopf.results.outages import given_up_words, outage_columns
from ddsopf.results.records import OutageOutcome
from ddsopf.study.currents import derated_for_outages
from ddsopf.study.outage_outcomes import outage_outcomes
from ddsopf.study.rules import resolve_rules
from ddsopf.study.settings import progress_printer, thread_count

if TYPE_CHECKING:
    from pandas import DataFrame

_PRECISION = 2e-6  # of the cost: about what the solver's own tolerance leaves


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

    @property
    def outages(self) -> DataFrame:
        """A row for each outage, as in `Result.outages`."""
        from pandas import DataFrame

        return DataFrame(outage_columns(self.network, self._rules, self._outages))


def solve_opf(
    case: Any,
    *,
    engine: str | Engine = "auto",
    outages: Any = None,
    outage_rating: str | float | None = None,
    outage_voltage_band: float | None = None,
    progress: bool = False,
) -> Optimum:
    """Solve the AC-OPF of anything that `read_network` takes, secure against any `outages`.

    A failed solver raises.
    """
    network, solver = read_network(case), choose_engine(engine)
    rules = resolve_rules(
        network, outages=outages, outage_rating=outage_rating, outage_voltage_band=outage_voltage_band
    )
    optimum = _optimum(network, solver, rules, progress)
    while optimum.dispatch and (
        derated := derated_at(optimum.network, optimum.dispatch)
        or derated_for_outages(solver, optimum.network, rules, optimum.dispatch)
    ):
        optimum = _optimum(derated, solver, rules, progress)
    return optimum


def _optimum(network: Network, solver: Engine, rules: Rules, progress: bool) -> Optimum:
    problem = nominal_problem(network)
    solution = solve_tidily(solver, problem)
    if solution.status != "optimal":
        message = diagnose_nominal(solver, problem, solution).message
        return Optimum("infeasible", None, solver.name, network, None, message, rules)
    if rules.outages:
        setup = Setup(
            network=network,
            limits=Limits(network, rules),
            engine=solver,
            participation=optimised(network, rules),
            threads=thread_count(None),
            say=progress_printer(progress),
        )
        return _secured(setup, solution)
    dispatch = solution.dispatch
    return Optimum("optimal", network.cost(dispatch.pg, dispatch.qg), solver.name, network, dispatch, "")


def _secured(setup: Setup, plain: Solution) -> Optimum:
    first = setup.stage_of(with_first_shares(setup, plain))
    try:
        with threadpool_limits(1, "blas"):
            stage = secure_without_errors(setup, first, _PRECISION)
    except Stuck as stuck:
        raise EngineError(stuck.diagnosis.message) from None
    network, rules, dispatch = setup.network, setup.limits.rules, stage.solution.dispatch
    outcomes = outage_outcomes(setup, stage, first.solution.dispatch)
    status: Literal["optimal", "partial"] = "partial" if stage.given_up else "optimal"
    message = given_up_words(rules, outcomes) or ""
    return Optimum(
        status,
        network.cost(dispatch.pg, dispatch.qg),
        setup.engine.name,
        network,
        dispatch,
        message,
        rules,
        outcomes,
    )
