"""What the designers of scenarios share with the loop."""

import math
import time
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.engines.protocol import Engine, Solution
from ddsopf.grid.limits import Limits
from ddsopf.grid.network import Network
from ddsopf.opf.nominal import bound_prices
from ddsopf.opf.participation import Participation
from ddsopf.opf.verdicts import Stuck
from ddsopf.risk.certificate import Plan
from ddsopf.risk.checker import Batch
from ddsopf.risk.montecarlo import MonteCarlo, Tally
from ddsopf.study.settings import Settings


@dataclass(frozen=True, eq=False)
class Context:
    network: Network
    engine: Engine
    monte_carlo: MonteCarlo
    participation: Participation
    settings: Settings
    deadline: float = math.inf

    @property
    def limits(self) -> Limits:
        return self.monte_carlo.limits

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def cost(self, stage: "Stage") -> float:
        """Generation and priced reserves. The solver's objective also holds penalties and damping."""
        dispatch, count = stage.solution.dispatch, len(self.network.generators)
        reserve = stage.margin[:count] + stage.margin[self.limits.size :][:count]
        return self.network.cost(dispatch.pg, dispatch.qg) + float(self.participation.reserve_price @ reserve)

    @property
    def total_direction(self) -> Floats:
        """Takes factors to the total change in active demand."""
        model = self.monte_carlo.model
        return model.loading.T @ (1.0 * ~model.entries.reactive)


@dataclass(frozen=True, eq=False)
class Stage:
    """One solved scenario OPF."""

    solution: Solution
    scenarios: Floats  # (scenarios, factors), without the nominal case
    scenario_limit: Ints
    # Per limit.
    price: Floats
    margin: Floats  # the room that the scenarios need
    shortfall: Floats  # the part of that room which could not be found

    @classmethod
    def without_scenarios(cls, context: Context, solution: Solution) -> "Stage":
        none = np.zeros((0, context.monte_carlo.model.loading.shape[1]))
        price = bound_prices(context.network, context.limits, solution)
        return cls(solution, none, np.zeros(0, dtype=np.int64), price, 0 * price, 0 * price)


@dataclass(frozen=True, eq=False)
class Review:
    """What a designer makes of a stage."""

    stage: Stage  # with the reserves that its own dispatch needs
    batch: Batch
    risk: float  # its best estimate
    ready: bool  # worth an attempt at a certificate


class Designer(Protocol):
    memory: Any  # all that a resumed run needs besides the stage

    def begin(self, stage: Stage) -> Stage:
        """The first stage to review, from the deterministic one or from another run's last."""

    def review(self, stage: Stage, iteration: int, plan: Plan) -> Review: ...

    def learn(self, failed: Tally | None, plan: Plan) -> None:
        """A certificate failed. Its samples are withheld if the next attempt needs them again."""

    def improve(self, stage: Stage, iteration: int) -> Stage:
        """Design scenarios from the last review, and solve again."""

    def priced(self, stage: Stage) -> Stage:
        """The stage with the prices of all its binding limits, for the result."""


def require_solved(solution: Solution) -> Solution:
    if solution.status == "out_of_time":
        raise out_of_time()
    if solution.status != "optimal":
        raise Stuck.because(
            "solver",
            f"The solver failed ({solution.message}). That does not show the problem to be infeasible: "
            "try another seed or the other engine.",
        )
    return solution


def out_of_time() -> Stuck:
    return Stuck.because("time", "The run reached its time limit. Raise the limit to go on.")
