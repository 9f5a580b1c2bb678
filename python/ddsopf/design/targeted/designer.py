"""The default design: one scenario for each nearly binding limit, pushed as far as the risk target asks."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr, ndtri

from ddsopf.arrays import Flags, Floats
from ddsopf.design.context import Context, Review, Stage
from ddsopf.design.targeted.allocation import allocate, joint_risk, margins_at
from ddsopf.design.targeted.curves import scores_at
from ddsopf.design.targeted.exposure import Exposure
from ddsopf.design.targeted.guards import guards_for
from ddsopf.design.targeted.predicted import PredictedExposure
from ddsopf.design.targeted.sampled import SampledExposure
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import TOLERANCE
from ddsopf.opf.diagnosis import diagnose_limits
from ddsopf.opf.extension import is_kind, reactive_buses
from ddsopf.opf.margins import Guards, carried_share, solve_with_margins
from ddsopf.opf.verdicts import Stuck
from ddsopf.risk.certificate import Plan
from ddsopf.risk.montecarlo import Tally

_AIM = 0.85  # of the design risk, which leaves room for the margins to drift in the next solve
_TABLE_CAUTION = 0.7
_SETTLED = 0.03  # of the premium: a smaller gain is not worth another solve
_PATIENCE = 6  # iterations, after which safety counts for more than the last bit of cost
_SHORT_ROUNDS = 4  # solves in a row with a shortfall, after which the problem counts as infeasible
_MOST_MISSES = 2  # after which sampling takes over from prediction
_MOST_PENALTY = 1e3


@dataclass(eq=False)
class Lessons:
    """What the iterations so far have shown."""

    calibration: float  # the budget of probability per unit of risk
    caution: float  # the share of the design risk that counts as safe; each failed certificate cuts it
    price: Floats  # per limit, then for the total reserve up and down
    # Per limit.
    padding: Floats  # for those that broke more often than predicted
    watched: Flags  # those that were once at risk
    costs: list[float] = field(default_factory=list)  # of each stage, the deterministic one first
    misses: int = 0  # how often samples showed the predicted risk to be far too low
    short_rounds: int = 0
    penalty: float = 1.0


class TargetedDesigner:
    def __init__(self, context: Context) -> None:
        self._context, count = context, len(context.limits.bound)
        # A table's large errors come in clusters, so its rows tell less than their number suggests.
        caution = 1.0 if context.monte_carlo.model.rows("design") is None else _TABLE_CAUTION
        calibration = 1 / context.settings.measure.bound
        self.memory = Lessons(
            calibration, caution, np.zeros(count + 2), np.zeros(count), np.zeros(count, dtype=bool)
        )

    def begin(self, stage: Stage) -> Stage:
        self.memory.costs = self.memory.costs or [self._context.cost(stage)]
        return stage

    def review(self, stage: Stage, iteration: int, plan: Plan) -> Review:
        monte_carlo, dispatch = self._context.monte_carlo, stage.solution.dispatch
        self._stage, self._iteration, self._plan = stage, iteration, plan
        self._batch = batch = monte_carlo.observe(
            dispatch, 2 * iteration, self._context.settings.samples_per_iteration
        )
        self._design(dispatch, new_prices=True)
        scores = scores_at(self._exposure.curves, self._exposure.room())
        self._chance, joint = ndtr(-scores), joint_risk(scores, self._exposure.correlation)
        if iteration:
            self.memory.watched[self._exposure.limit] |= self._chance[:-2] > self._budget() / 100
        measure = self._context.settings.measure
        if not measure.is_probability:
            risk = self._measure(joint)
        elif measure.name == "individual":
            risk = float(self._chance.max())
        else:
            risk = max(joint, self._exposure.seen_risk)
            if self._exposure.seen_risk > max(joint, self._safe_risk()) and joint < 2 * self._budget():
                self._recalibrate(_AIM * self._safe_risk() / self._exposure.seen_risk)
        if batch.violated.sum() > 3 + 3 * max(joint, self._exposure.seen_risk) * len(batch.violated):
            risk = max(risk, monte_carlo.summarise(batch).estimate)
            self.memory.misses += 1
        return Review(self._with_reserves(stage), batch, risk, risk <= self._safe_risk() and self._settled())

    def learn(self, failed: Tally | None, plan: Plan) -> None:
        if failed is None:
            self.memory.caution *= 0.5
        else:
            expected = np.zeros(len(failed.hits))
            expected[self._exposure.limit] = failed.samples * self._chance[:-2]
            surprising = failed.hits > 2 + 3 * expected
            surprising &= ~is_kind(self._context.limits, np.arange(len(expected)), "active")
            self.memory.padding += np.where(surprising, failed.worst_excess, 0.0)
            self.memory.caution *= 0.85 if surprising.any() else 0.7
            self.memory.misses += int(surprising.any())
            self.memory.watched |= surprising
        self._plan = plan
        self._design(self._stage.solution.dispatch)

    def improve(self, stage: Stage, iteration: int) -> Stage:
        context = self._context
        if context.settings.release_voltage:
            self._release_voltages()
        guards = self._guards(stage, iteration)
        try:
            solved = solve_with_margins(context, guards, stage, penalty=self.memory.penalty)
        except Stuck as stuck:
            # Margins that are hopelessly large can defeat the solver. The share that fits is easier to find.
            if stuck.diagnosis.cause == "solver":
                share, unmet, shortfall = carried_share(context, guards, stage)
                if share < 0.9:
                    raise Stuck(diagnose_limits(context.limits, unmet, shortfall, share)) from None
            raise
        self.memory.costs.append(context.cost(solved))
        self._check_shortfall(guards, solved)
        return self._with_scenarios(solved)

    def priced(self, stage: Stage) -> Stage:
        return stage

    def _guards(self, stage: Stage, iteration: int) -> Guards:
        """Margins move with the dispatch. Growing damping, and at last some excess, make the two agree."""
        margin, damping = self._margin, 0.0
        if iteration >= 2 and not self.memory.short_rounds:
            premium = min(
                float(self._exposure.prices(stage.price) @ margin), 0.01 * abs(self.memory.costs[0])
            )
            damping = premium * 0.05 * 3.0 ** min(iteration - 2, 7)
            margin = margin * (1 + 0.005 * max(iteration - _PATIENCE, 0))
        guards = guards_for(self._context, stage, self._exposure, self._scores, self._scenarios, margin)
        return replace(guards, damping=damping)

    def _safe_risk(self) -> float:
        return self._plan.design_risk * self.memory.caution

    def _budget(self) -> float:
        return float(np.clip(_AIM * self._safe_risk() * self.memory.calibration, 1e-11, 0.5))

    def _design(self, dispatch: Dispatch, *, new_prices: bool = False) -> None:
        context, watched = self._context, self.memory.watched
        known_laws = all(part.law != "empirical" for part in context.monte_carlo.model.parts)
        exposure: Exposure
        if known_laws and self.memory.misses < _MOST_MISSES:
            exposure = PredictedExposure(
                context, dispatch, self._batch, -ndtri(self._budget() * 1e-3), watched
            )
        else:
            exposure = SampledExposure(context, dispatch, self._batch, watched)
        self._exposure = exposure
        exposure.curves[: len(exposure.limit)] += self.memory.padding[exposure.limit, None]
        if new_prices:
            self._blend_prices()
        self._push()

    def _push(self) -> None:
        exposure = self._exposure
        price = self.memory.price[np.append(exposure.limit, [-2, -1])]
        if self._context.settings.measure.name == "individual":
            # Many limits right at the target would rarely all pass, so those that cost little stay below it.
            self._scores = -ndtri(np.where(price * exposure.deviation > 1e-3, 1.0, 0.1) * self._budget())
        else:
            self._scores = allocate(exposure.curves, price, exposure.correlation, self._budget())
        self._scenarios = exposure.scenarios(self._scores)
        self._margin = margins_at(exposure.curves, self._scores)

    def _blend_prices(self) -> None:
        """Prices follow from margins and margins from prices; a running mean keeps them from swinging."""
        price, reserve_price = self._stage.price.copy(), self._context.participation.reserve_price
        for side in (0, self._context.limits.size):
            price[side : side + len(reserve_price)] += reserve_price
        by_row = self._exposure.prices(price)
        worth, price = by_row @ self._exposure.deviation, np.append(price, by_row[-2:])
        if worth > 0:
            weight = (1.0, 0.7, 0.5, 0.35, 0.25)[min(self._iteration, 4)]
            self.memory.price = (1 - weight) * self.memory.price + weight * price / worth

    def _measure(self, joint: float) -> float:
        """Sample a measure that is no probability, and learn how much probability its target allows."""
        context, aim = self._context, _AIM * self._safe_risk()
        table = context.monte_carlo.model.rows("design")
        tally = context.monte_carlo.tally(
            self._stage.solution.dispatch,
            2 * self._iteration + 1,
            table or self._plan.samples,
            "design",
            stop_above=None if table else 5 * (self._plan.allowed + context.settings.measure.bound),
            deadline=context.deadline,
        )
        overshoot = joint / self._budget()
        if self._iteration and overshoot < 5:
            self._recalibrate(max(overshoot, 0.7) * aim / max(tally.estimate, aim / 100))
        return tally.estimate

    def _recalibrate(self, change: float) -> None:
        calibration = self.memory.calibration * float(np.clip(change, 0.1, 20)) ** 0.8
        self.memory.calibration = min(calibration, 0.5 / (_AIM * self._safe_risk()))
        self._push()

    def _settled(self) -> bool:
        costs = self.memory.costs
        if len(costs) == 1 or self._iteration >= 2 * _PATIENCE:
            return True
        if self.memory.short_rounds:
            # That solve paid any price to close its shortfall. New shares of the risk may do it for less.
            return self.memory.short_rounds >= _SHORT_ROUNDS - 1
        small = _SETTLED * max(costs[-1] - costs[0], 1e-7 * abs(costs[0]))
        small *= 5 if self._iteration >= _PATIENCE else 1
        spare = np.minimum(self._exposure.room() - TOLERANCE - self._margin, self._margin)
        gain = self._exposure.prices(self._stage.price) @ spare
        stalled = abs(costs[-1] - costs[-2]) < small / 3 and self._context.settings.measure.is_probability
        return len(costs) > 2 and bool(gain < small or stalled)

    def _release_voltages(self) -> None:
        """Put the buses that are short of reactive range on fixed output; their neighbours then take more."""
        context = self._context
        short = self._exposure.short_of_range(self._margin)
        if self.memory.short_rounds >= 2:
            # These buses lack range too, or take the room that the unmet limits lack.
            stage = self._stage
            blocking = stage.price * stage.margin > 0.1 * (stage.price @ stage.shortfall.clip(0))
            unmet = np.flatnonzero(blocking | (stage.shortfall > TOLERANCE))
            stuck = reactive_buses(context.network, context.limits, unmet)
            stuck &= self._exposure.dispatch.holds_voltage
            if stuck.any():
                short, self.memory.short_rounds = short | stuck, 1
        while short.any():
            dispatch = self._exposure.dispatch
            dispatch = replace(dispatch, holds_voltage=dispatch.holds_voltage & ~short)
            self._batch = context.monte_carlo.solve(dispatch, self._batch.factors)
            self._design(dispatch)
            short = self._exposure.short_of_range(self._margin)

    def _check_shortfall(self, guards: Guards, solved: Stage) -> None:
        unmet = np.flatnonzero(solved.shortfall > TOLERANCE / 2)
        self.memory.short_rounds = self.memory.short_rounds + 1 if len(unmet) else 0
        if self.memory.short_rounds < _SHORT_ROUNDS:
            return
        share, _, _ = carried_share(self._context, guards, solved)
        if share < 0.999 or self.memory.penalty >= _MOST_PENALTY:
            raise Stuck(diagnose_limits(self._context.limits, unmet, solved.shortfall[unmet], share))
        # The margins can be found; they only cost more than the penalty for doing without.
        self.memory.penalty *= 32
        self.memory.short_rounds = 1

    def _with_reserves(self, stage: Stage) -> Stage:
        """The solve held reserves for the factors that it started from, and the first solve held none."""
        limits, exposure, margin = self._context.limits, self._exposure, stage.margin.copy()
        balance = is_kind(limits, exposure.limit, "balance")
        margin[exposure.limit[balance]] = self._margin[:-2][balance]
        shares = exposure.dispatch.participation
        margin[: len(shares)], margin[limits.size :][: len(shares)] = np.outer(self._margin[-2:], shares)
        return replace(stage, margin=np.minimum(margin, np.maximum(exposure.slack, 0)))

    def _with_scenarios(self, solved: Stage) -> Stage:
        """Keep the scenarios that hold the cost up; the others changed nothing."""
        count, cost = len(self._context.network.generators), solved.price * solved.margin
        dearest = [side + int(cost[side : side + count].argmax()) for side in (0, self._context.limits.size)]
        limit = np.concatenate([self._exposure.limit, dearest])
        kept = cost[limit] > 1e-4 * cost.sum()
        return replace(solved, scenarios=self._scenarios[kept], scenario_limit=limit[kept])
