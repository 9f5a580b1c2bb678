"""What every solve of one study shares, and what each solve gives back."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.engines.protocol import Engine, Solution
from ddsopf.grid.limits import Limits
from ddsopf.grid.network import Network
from ddsopf.grid.outages import survivors
from ddsopf.opf.nominal import bound_prices
from ddsopf.opf.participation import Participation
from ddsopf.opf.per_limit import PerLimit
from ddsopf.opf.verdicts import Stuck, Unsecurable


@dataclass(frozen=True, eq=False)
class Stage:
    """One solved scenario OPF."""

    solution: Solution
    scenarios: Floats  # (scenarios, factors), without the nominal case
    scenario_limit: Ints
    price: PerLimit
    margin: PerLimit = field(default_factory=PerLimit)  # the room that the scenarios need
    shortfall: PerLimit = field(default_factory=PerLimit)  # the part of that room which could not be found
    given_up: tuple[Unsecurable, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup:
    network: Network
    limits: Limits
    engine: Engine
    participation: Participation
    threads: int = 1
    deadline: float = math.inf
    say: Callable[[str], None] = lambda progress: None

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def saturating(self) -> bool:
        return self.limits.rules.saturating

    @cached_property
    def running(self) -> Flags:
        """(states, generators): those that each state leaves in service."""
        rules = self.limits.rules
        return np.array(
            [survivors(self.network, rules, at).generators for at in range(len(rules.outages) + 1)]
        )

    def stage_of(self, solution: Solution, factors: int = 0) -> Stage:
        """The stage of a solve with the nominal case alone."""
        price = PerLimit.of(self.limits.every, bound_prices(self.network, self.limits, solution))
        return Stage(solution, np.zeros((0, factors)), np.zeros(0, dtype=np.int64), price)

    def secured(self, stage: Stage) -> Ints:
        """The outage states that have not been given up."""
        return np.setdiff1d(self.limits.rules.outage_states, [each.state for each in stage.given_up])

    def cost(self, stage: Stage) -> float:
        """Generation and priced reserves. The solver's objective also holds penalties and damping."""
        dispatch, reserve = (
            stage.solution.dispatch,
            stage.margin[self.limits.both_sides("active")].sum(axis=0),
        )
        return self.network.cost(dispatch.pg, dispatch.qg) + float(self.participation.reserve_price @ reserve)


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
