"""The paper's design: rank the violating samples, enhance the best few, and add them to the scenarios."""

from dataclasses import replace

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.design.context import Context, Review, Stage
from ddsopf.design.paper.enhancement import enhance, find_directions
from ddsopf.design.paper.selection import select
from ddsopf.grid.limits import TOLERANCE
from ddsopf.opf.diagnosis import diagnose_limits
from ddsopf.opf.extension import reactive_buses
from ddsopf.opf.formulations import measure_guards, solve_by_margins, solve_full
from ddsopf.opf.margins import carried_share, solve_with_margins
from ddsopf.opf.verdicts import Stuck
from ddsopf.risk.certificate import Plan
from ddsopf.risk.checker import Batch
from ddsopf.risk.montecarlo import Tally

_PUSHES = (1.0, 0.5, 0.25)  # how far towards the enhanced scenarios to go, until the OPF is feasible
_EXTRA_STREAM = 10**6


class RankedDesigner:
    def __init__(self, context: Context) -> None:
        self._context = context
        # The samples that the scenarios came from.
        self.memory = np.zeros((0, context.monte_carlo.model.loading.shape[1]))

    def begin(self, stage: Stage) -> Stage:
        if not self._context.participation.standing_reserve:
            return stage
        # There is nothing to return before this solve, so the time limit does not cut it short.
        return RankedDesigner(replace(self._context, deadline=np.inf))._insist(stage)

    def review(self, stage: Stage, iteration: int, plan: Plan) -> Review:
        monte_carlo, settings = self._context.monte_carlo, self._context.settings
        self._batch = monte_carlo.observe(stage.solution.dispatch, iteration, settings.samples_per_iteration)
        self._plan, risk = plan, monte_carlo.summarise(self._batch).estimate
        # The paper stops at a clean batch; a loose target need not wait for one.
        tau = 0.0 if settings.preset == "paper" else plan.design_risk / 2
        return Review(stage, self._batch, risk, risk <= tau or self._room(stage) == 0)

    def learn(self, failed: Tally | None, plan: Plan) -> None:
        self._plan = plan

    def improve(self, stage: Stage, iteration: int) -> Stage:
        if self._room(stage) == 0:
            raise Stuck.because(
                "scenarios",
                f"The run reached its limit of {self._context.settings.max_scenarios} scenarios. "
                "Raise it to go on.",
            )
        samples, pushed, limit = self._design(stage, self._with_violations(stage, iteration))
        self.memory = np.vstack([self.memory, samples])
        grown = replace(stage, scenario_limit=np.append(stage.scenario_limit, limit))
        for push in _PUSHES if (pushed != samples).any() else ():
            scenarios = np.vstack([stage.scenarios, samples + push * (pushed - samples)])
            if solved := self._solve(replace(grown, scenarios=scenarios)):
                return solved
        solved = self._solve(replace(grown, scenarios=np.vstack([stage.scenarios, samples])))
        return solved or self._insist(replace(grown, scenarios=self.memory))

    def priced(self, stage: Stage) -> Stage:
        """Full copies spread a limit's price over the scenarios; one solve with margins gathers it."""
        context, dispatch = replace(self._context, deadline=np.inf), stage.solution.dispatch
        if context.settings.formulation != "full":
            return stage
        try:
            gathered = solve_with_margins(context, measure_guards(context, stage, dispatch)[0], stage)
        except Stuck:
            return stage
        return replace(gathered, solution=replace(gathered.solution, dispatch=dispatch))

    def _room(self, stage: Stage) -> int:
        settings = self._context.settings
        left = np.inf if settings.max_scenarios is None else settings.max_scenarios - 1 - len(stage.scenarios)
        return int(min(settings.scenarios_per_iteration, left))

    def _with_violations(self, stage: Stage, iteration: int) -> Batch:
        """The last batch. If it was clean and the certificate failed, add violations from a longer search."""
        monte_carlo, dispatch = self._context.monte_carlo, stage.solution.dispatch
        if self._batch.violated.any():
            return self._batch
        found = monte_carlo.tally(
            dispatch,
            _EXTRA_STREAM + iteration,
            self._plan.samples,
            "design",
            keep=100,
            deadline=self._context.deadline,
        )
        return monte_carlo.solve(dispatch, np.vstack([self._batch.factors, found.kept]))

    def _design(self, stage: Stage, batch: Batch) -> tuple[Floats, Floats, Ints]:
        """The selected samples, their enhanced forms, and each one's worst limit."""
        context, limits = self._context, self._context.limits
        excess = np.nan_to_num(limits.excess(batch.values), nan=-np.inf, neginf=-np.inf)
        limit = np.flatnonzero((excess > TOLERANCE).any(axis=0))
        relative = np.where(excess[:, limit] > TOLERANCE, excess[:, limit] / limits.scale[limit], 0.0)
        assert context.settings.ranking
        chosen = select(relative, batch.violated, context.settings.ranking, self._room(stage))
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

    def _solve(self, stage: Stage) -> Stage | None:
        holds_voltage = stage.solution.dispatch.holds_voltage
        if self._context.settings.formulation == "full":
            return solve_full(self._context, stage, holds_voltage)
        solved = solve_by_margins(self._context, stage, holds_voltage)
        return solved if solved.shortfall.max() <= TOLERANCE else None

    def _insist(self, stage: Stage) -> Stage:
        """Solve with scenarios that cannot be eased: release voltages if that helps, or say what is short."""
        context = self._context
        if solved := self._solve(stage):
            return solved
        holds_voltage = stage.solution.dispatch.holds_voltage
        while True:
            closest = solve_by_margins(context, stage, holds_voltage)
            unmet = np.flatnonzero(closest.shortfall > TOLERANCE)
            if not len(unmet):
                return closest
            short = reactive_buses(context.network, context.limits, unmet) & holds_voltage
            if not (context.settings.release_voltage and short.any()):
                guards, _ = measure_guards(context, closest, closest.solution.dispatch)
                share, _, _ = carried_share(context, guards, closest)
                raise Stuck(diagnose_limits(context.limits, unmet, closest.shortfall[unmet], share))
            holds_voltage = holds_voltage & ~short
