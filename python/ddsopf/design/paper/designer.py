"""The paper's design: rank the violating samples, enhance the best few, and add them to the scenarios.

Its memory is the samples that the scenarios came from, before they were enhanced.
"""

from dataclasses import dataclass, replace

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.design.context import Context, Review
from ddsopf.design.paper.enhancement import enhance, find_directions
from ddsopf.design.paper.selection import select
from ddsopf.grid.limits import TOLERANCE
from ddsopf.opf.diagnosis import diagnose_limits
from ddsopf.opf.elastic import carried_share, solve_with_margins
from ddsopf.opf.extension import reactive_buses
from ddsopf.opf.formulations import measure_guards, solve_by_margins, solve_full
from ddsopf.opf.setup import Stage
from ddsopf.opf.verdicts import Stuck
from ddsopf.risk.certificate import Plan
from ddsopf.risk.checker import Batch
from ddsopf.risk.montecarlo import Tally

_PUSHES = (1.0, 0.5, 0.25)  # how far towards the enhanced scenarios to go, until the OPF is feasible
_EXTRA_STREAM = 10**6  # beyond any iteration's own
_EXTRA_VIOLATIONS = 100  # kept from a longer search: plenty for a ranking to choose five from


@dataclass(frozen=True, eq=False)
class RankedDesigner:
    context: Context

    def begin(self, stage: Stage) -> tuple[Stage, Floats]:
        if self.context.participation.standing_reserve:
            # There is nothing to return before this solve, so the time limit does not cut it short.
            stage = insist(replace(self.context, deadline=np.inf), stage)
        return stage, stage.scenarios

    def review(self, stage: Stage, memory: Floats, iteration: int, plan: Plan) -> Review:
        monte_carlo, settings = self.context.monte_carlo, self.context.settings
        batch = monte_carlo.observe(stage.solution.dispatch, iteration, settings.samples_per_iteration)
        tally = monte_carlo.summarise(batch)
        # The paper stops at a clean batch; a loose target need not wait for one.
        tau = 0.0 if settings.preset == "paper" else plan.design_risk / 2
        ready = tally.estimate <= tau or self._room(stage) == 0
        return Review(stage, memory, iteration, plan, batch, tally, tally.estimate, ready)

    def learn(self, review: Review, failed: Tally | None, plan: Plan) -> Review:
        return replace(review, plan=plan)

    def improve(self, review: Review) -> tuple[Stage, Floats]:
        context, stage = self.context, review.stage
        if self._room(stage) == 0:
            most = context.settings.max_scenarios
            raise Stuck.because(
                "scenarios", f"The run reached its limit of {most} scenarios. Raise it to go on."
            )
        samples, pushed, limit = self._design(stage, self._with_violations(review))
        memory = np.vstack([review.memory, samples])
        grown = replace(stage, scenario_limit=np.append(stage.scenario_limit, limit))
        for push in (*(_PUSHES if (pushed != samples).any() else ()), 0.0):
            scenarios = np.vstack([stage.scenarios, samples + push * (pushed - samples)])
            if solved := _solve(context, replace(grown, scenarios=scenarios)):
                return solved, memory
        return insist(context, replace(grown, scenarios=memory)), memory

    def safer(self, review: Review, solves: int) -> Stage:
        """Add the batch's worst samples as they are, and let their margins give way where they must."""
        stage = review.stage
        samples, _, limit = self._design(stage, review.batch)
        scenarios, limit = np.vstack([stage.scenarios, samples]), np.append(stage.scenario_limit, limit)
        grown, context = replace(stage, scenarios=scenarios, scenario_limit=limit), self.context
        return solve_by_margins(context, context.monte_carlo, grown, stage.solution.dispatch.holds_voltage)

    def priced(self, stage: Stage) -> Stage:
        """Full copies spread a limit's price over the scenarios; one solve with margins gathers it."""
        context, dispatch = replace(self.context, deadline=np.inf), stage.solution.dispatch
        if context.settings.formulation != "full":
            return stage
        try:
            guards, _ = measure_guards(context, context.monte_carlo, stage, dispatch)
            gathered = solve_with_margins(context, guards, stage)
        except Stuck:
            return stage
        return replace(gathered, solution=replace(gathered.solution, dispatch=dispatch))

    def _room(self, stage: Stage) -> int:
        settings = self.context.settings
        left = np.inf if settings.max_scenarios is None else settings.max_scenarios - 1 - len(stage.scenarios)
        return int(np.clip(left, 0, settings.scenarios_per_iteration))

    def _with_violations(self, review: Review) -> Batch:
        """The last batch. If it was clean and the certificate failed, add violations from a longer search."""
        monte_carlo, dispatch = self.context.monte_carlo, review.stage.solution.dispatch
        if review.batch.violated.any():
            return review.batch
        found = monte_carlo.tally(
            dispatch,
            _EXTRA_STREAM + review.iteration + 1,
            review.plan.samples,
            "design",
            keep=_EXTRA_VIOLATIONS,
            deadline=self.context.deadline,
        )
        return monte_carlo.solve(dispatch, np.vstack([review.batch.factors, found.kept]))

    def _design(self, stage: Stage, batch: Batch) -> tuple[Floats, Floats, Ints]:
        """The selected samples, their enhanced forms, and each one's worst limit."""
        context, limits = self.context, self.context.limits
        excess = np.nan_to_num(limits.excess(batch.values), nan=-np.inf, neginf=-np.inf)
        limit = np.flatnonzero((excess > TOLERANCE).any(axis=0))
        relative = np.where(excess[:, limit] > TOLERANCE, excess[:, limit] / limits.scale[limit], 0.0)
        assert context.settings.ranking
        chosen = select(relative, batch.violated, context.settings.ranking, max(self._room(stage), 1))
        samples, relative = batch.factors[chosen], relative[chosen]
        worst = (excess[chosen] / limits.scale).argmax(axis=1)
        wanted = relative.any(axis=0)
        if context.settings.enhancement == "none" or not wanted.any():
            return samples, samples, worst
        directions = find_directions(context, stage.solution.dispatch, batch, limit[wanted])
        pushed = [
            enhance(
                context.monte_carlo.model,
                sample,
                directions[np.argsort(-own)[: np.count_nonzero(own)]],
                batch.factors,
            )
            for sample, own in zip(samples, relative[:, wanted], strict=True)
        ]
        return samples, np.array(pushed), worst


def insist(context: Context, stage: Stage) -> Stage:
    """Solve with scenarios that cannot be eased: release voltages if that helps, or say what is short."""
    if solved := _solve(context, stage):
        return solved
    holds_voltage = stage.solution.dispatch.holds_voltage
    while True:
        closest = solve_by_margins(context, context.monte_carlo, stage, holds_voltage)
        unmet = closest.shortfall.above(TOLERANCE)
        if not len(unmet):
            return closest
        short = reactive_buses(context.network, context.limits, unmet) & holds_voltage
        if not (context.settings.release_voltage and short.any()):
            guards, _ = measure_guards(context, context.monte_carlo, closest, closest.solution.dispatch)
            share, _, _ = carried_share(context, guards, closest)
            raise Stuck(diagnose_limits(context.limits, unmet, closest.shortfall[unmet], share))
        holds_voltage = holds_voltage & ~short


def _solve(context: Context, stage: Stage) -> Stage | None:
    holds_voltage = stage.solution.dispatch.holds_voltage
    if context.settings.formulation == "full":
        return solve_full(context, context.monte_carlo.model, stage, holds_voltage)
    solved = solve_by_margins(context, context.monte_carlo, stage, holds_voltage)
    return None if len(solved.shortfall.above(TOLERANCE)) else solved
