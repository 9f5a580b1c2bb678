"""What the designers of scenarios share with the loop."""

from dataclasses import dataclass
from typing import Any, Protocol

from ddsopf.opf.setup import Setup, Stage
from ddsopf.risk.certificate import Plan
from ddsopf.risk.checker import Batch
from ddsopf.risk.measures import Measure
from ddsopf.risk.montecarlo import MonteCarlo, Tally


@dataclass(frozen=True, eq=False)
class Settings:
    """A study's options, checked. docs/api.md gives their meanings."""

    risk: float
    confidence: float
    measure: Measure
    preset: str | None
    ranking: str | None
    enhancement: str
    formulation: str
    participation: Any
    participants: Any
    reserve_price: Any
    release_voltage: bool
    samples_per_iteration: int
    scenarios_per_iteration: int
    max_iterations: int
    max_scenarios: int | None
    time_limit: float | None
    seed: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Context(Setup):
    monte_carlo: MonteCarlo
    settings: Settings

    def covering(self, stage: Stage) -> MonteCarlo:
        """Monte Carlo on the intact grid and the outages that the stage secures."""
        return self.monte_carlo.covering(self.secured(stage))


@dataclass(frozen=True, eq=False)
class Review:
    """What a designer makes of a stage."""

    stage: Stage  # with the reserves that its own dispatch needs
    memory: Any  # all that the designer has learnt; a resumed run needs nothing else besides the stage
    iteration: int
    plan: Plan
    batch: Batch  # solved in the intact grid
    tally: Tally  # of that batch, after the riskiest outages too
    risk: float  # its best estimate
    ready: bool  # worth an attempt at a certificate
    findings: Any = None  # whatever else its next step needs


class Designer(Protocol):
    """It keeps no state: each step takes what it uses, and returns what it makes."""

    def begin(self, stage: Stage) -> tuple[Stage, Any]:
        """From the deterministic stage: the first one to review, and the first memory."""

    def review(self, stage: Stage, memory: Any, iteration: int, plan: Plan) -> Review: ...

    def learn(self, review: Review, failed: Tally | None, plan: Plan) -> Review:
        """A certificate failed. Its samples are withheld if the next attempt needs them again."""

    def improve(self, review: Review) -> tuple[Stage, Any]:
        """Design scenarios from the review, and solve again."""

    def safer(self, review: Review, solves: int) -> Stage:
        """Where the target cannot be met: a stage that comes nearer to it, after `solves` others."""

    def priced(self, stage: Stage) -> Stage:
        """The stage with the prices of all its binding limits, for the result."""
