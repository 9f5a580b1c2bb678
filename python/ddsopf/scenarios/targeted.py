"""The default design: one scenario for each nearly binding limit, pushed as far as the risk target asks."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from ddsopf.arrays import Floats
from ddsopf.engines.protocol import Solution
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import TOLERANCE
from ddsopf.risk.certificate import Plan
from ddsopf.risk.montecarlo import Tally
from ddsopf.scenarios.allocation import allocate, joint_risk, margins_at
from ddsopf.scenarios.context import Context, Review, Stage, Stuck
from ddsopf.scenarios.diagnosis import diagnose_limits
from ddsopf.scenarios.exposure import Exposure
from ddsopf.scenarios.extension import is_kind
from ddsopf.scenarios.guards import guards_for
from ddsopf.scenarios.margins import carried_share, solve_with_margins
from ddsopf.scenarios.tails import PooledTails, Tails, TiltedTails, scores_at

_AIM = 0.85  # of the design risk, which leaves room for the margins to drift in the next solve
_SETTLED = 0.03  # of the premium: a smaller gain is not worth another solve
_PATIENCE = 6  # iterations, after which any dispatch that is safe enough will do
_SHORT_ROUNDS = 4  # solves in a row with a shortfall, after which the problem counts as infeasible
_STREAMS = 1000  # of samples per iteration
import os

DEBUG = os.environ.get("DEBUG")


class TargetedDesigner:
    def __init__(self, context: Context) -> None:
        self._context = context
        model, settings = context.monte_carlo.model, context.settings
        analytic = all(part.law != "empirical" for part in model.parts)
        self._tails: Tails = (
            TiltedTails(model)
            if analytic
            else PooledTails(model, settings.seed, settings.risk / settings.measure.bound)
        )
        # The tails predict probabilities only, and well only for known laws. All else is measured.
        self._measured = not (analytic and settings.measure.is_probability)
        per_limit = np.zeros(len(context.limits.bound))
        self.memory = {
            "calibration": 1 / settings.measure.bound,  # the budget in probability per unit of design risk
            "caution": 1.0,
            "price": per_limit,
            "padding": per_limit.copy(),
            "short_rounds": 0,
            "solves": 0,
            "deterministic": 0.0,
        }

    def begin(self, deterministic: Solution) -> Stage:
        self.memory["deterministic"] = deterministic.objective
        return Stage.without_scenarios(self._context, deterministic)

    def review(self, stage: Stage, iteration: int, plan: Plan) -> Review:
        context, dispatch = self._context, stage.solution.dispatch
        self._stage, self._iteration, self._plan = stage, iteration, plan
        batch = context.monte_carlo.observe(
            dispatch, iteration * _STREAMS, context.settings.samples_per_iteration
        )
        self._batch = batch
        self._expose(dispatch)
        self._blend_prices()
        self._design()
        scores = scores_at(self._exposure.curves, self._exposure.room())
        self._chance = ndtr(-scores)
        predicted = self._combine(scores)
        risk, safe = predicted, self.memory["caution"] * plan.design_risk
        if self._measured:
            risk = self._measure(predicted, safe)
        elif batch.violated.sum() > 3 + 3 * len(batch.violated) * joint_risk(
            scores, self._exposure.correlation
        ):
            risk = max(risk, context.monte_carlo.summarise(batch).estimate)
        settled = self._settled()
        if DEBUG:
            print(
                f"  it {iteration} L {len(self._exposure.limit)} pred {predicted:.2e} risk {risk:.2e} safe {safe:.2e} prem {100 * (self._context.cost(stage) / self.memory['deterministic'] - 1):.5f} ipopt {stage.solution.iterations} short {stage.shortfall.max():.1e} sett {settled} gain {self._gain:.3f} cal {self.memory['calibration']:.2f} held {dispatch.holds_voltage.sum()} sup {(dispatch.participation > 1e-3).sum()}",
                flush=True,
            )
            if DEBUG == "2":
                ex = self._exposure
                for i in np.argsort(-self._chance)[:5]:
                    print(
                        "      ",
                        context.limits.label(ex.limit[i]).text if i < len(ex.limit) else "total",
                        f"{self._chance[i]:.1e} room {ex.room()[i]:.5f} new {self._margin[i]:.5f} sd {ex.deviation[i]:.5f} noise {ex.noise[i]:.5f} price {ex.prices(stage.price)[i]:.1f}",
                        stage.margin[ex.limit[i]] if i < len(ex.limit) else "",
                    )
        return Review(batch, risk, risk <= safe and settled)

    def _expose(self, dispatch: Dispatch) -> None:
        if isinstance(self._tails, PooledTails) and self.memory["caution"] < 1:
            self._tails.extrapolate = True
        rough_score = float(-ndtri(self._budget() * 1e-3))
        self._exposure = exposure = Exposure(self._context, self._tails, dispatch, self._batch, rough_score)
        exposure.curves[: len(exposure.limit)] += self.memory["padding"][exposure.limit, None]
        self._corrected = False

    def _budget(self) -> float:
        design_risk = self._plan.design_risk * self.memory["caution"]
        return float(np.clip(_AIM * design_risk * self.memory["calibration"], 1e-11, 0.5))

    def _blend_prices(self) -> None:
        """Prices follow from margins and margins from prices; a running mean keeps them from swinging."""
        exposure, price = self._exposure, self._stage.price
        worth = exposure.prices(price) @ exposure.deviation
        if worth > 0:
            weight = (
                1.0 if self._iteration < 1 else 0.7 if self._iteration < 2 else 1 / min(self._iteration, 4)
            )
            self.memory["price"] = (1 - weight) * self.memory["price"] + weight * price / worth

    def _allocate(self) -> Floats:
        exposure = self._exposure
        if self._context.settings.measure.name == "individual":
            priced = exposure.prices(self.memory["price"]) * exposure.deviation > 1e-3
            return -ndtri(np.where(priced, 1.0, 0.1) * self._budget())
        price = exposure.prices(self.memory["price"])
        return allocate(exposure.curves, price, exposure.correlation, self._budget(), self._leeway())

    def _leeway(self) -> Floats:
        return np.pad(np.full(len(self._exposure.limit), TOLERANCE), (0, 2), constant_values=TOLERANCE)

    def _design(self) -> None:
        self._scores = self._allocate()
        self._scenarios = self._tails.scenarios(self._exposure.directions, self._scores)
        if not self._corrected:
            self._exposure.correct(self._scenarios)
            self._corrected = True
        self._margin = margins_at(self._exposure.curves, self._scores)

    def _combine(self, scores: Floats) -> float:
        if self._context.settings.measure.name == "individual":
            return float(ndtr(-scores.min()))
        return joint_risk(scores, self._exposure.correlation)

    def _measure(self, predicted: float, safe: float) -> float:
        """Sample the risk, and learn how it compares with the predicted probability."""
        context, dispatch = self._context, self._stage.solution.dispatch
        table = context.monte_carlo.model.rows("design")
        enough = 300 * context.settings.measure.bound
        tally = context.monte_carlo.tally(
            dispatch,
            self._iteration * _STREAMS + 1,
            table or 2 * self._plan.samples,
            "design",
            stop_above=None if table else min(enough, 10 * self._plan.allowed + 10),
            deadline=context.deadline,
        )
        if self._iteration and 0.2 < predicted / self._budget() < 5:
            found = (tally.total + 0.5 * tally.total / max(tally.violations, 1)) / tally.samples
            ideal = predicted / max(found, _AIM * safe / 3)
            old = self.memory["calibration"]
            self.memory["calibration"] = float(
                min(old * np.clip(ideal / old, 0.1, 10) ** 0.8, 0.5 / (_AIM * safe))
            )
            self._design()
        return tally.estimate

    def _settled(self) -> bool:
        stage, exposure = self._stage, self._exposure
        premium = max(
            self._context.cost(stage) - self.memory["deterministic"], 1e-7 * abs(self._context.cost(stage))
        )
        price = exposure.prices(stage.price)
        gain = price @ np.minimum(exposure.room() - TOLERANCE - self._margin, self._margin)
        self._gain = gain / premium
        if self._iteration >= _PATIENCE or self.memory["solves"] == 0:
            return True
        return bool(gain < _SETTLED * premium and self.memory["solves"] >= 2)

    def learn(self, failed: Tally | None, plan: Plan) -> None:
        if failed is None:
            self.memory["caution"] *= 0.5
        else:
            expected = np.zeros(len(failed.hits))
            expected[self._exposure.limit] = failed.samples * self._chance[:-2]
            surprising = failed.hits > 2 + 3 * expected
            surprising[is_kind(self._context.limits, np.arange(len(expected)), "active")] = False
            self.memory["padding"] = self.memory["padding"] + np.where(surprising, failed.worst_excess, 0.0)
            self.memory["caution"] *= 0.85 if surprising.any() else 0.7
        self._plan = plan
        self._expose(self._stage.solution.dispatch)
        self._design()

    def improve(self, stage: Stage, iteration: int) -> Stage:
        context = self._context
        if context.settings.release_voltage:
            self._release_voltages()
        premium = self._exposure.prices(stage.price) @ self._margin
        premium = min(premium, 0.01 * abs(self.memory["deterministic"]))
        damping = premium * (0.0 if iteration < 2 else min(0.05 * 3.0 ** (iteration - 2), 100))
        guards = guards_for(
            context,
            stage,
            self._tails,
            self._exposure,
            self._scores,
            self._scenarios,
            self._margin,
            iteration,
        )
        guards = replace(guards, damping=damping)
        solved = solve_with_margins(context, guards, stage)
        self.memory["solves"] += 1
        unmet = np.flatnonzero(solved.shortfall > TOLERANCE)
        self.memory["short_rounds"] = self.memory["short_rounds"] + 1 if len(unmet) else 0
        if self.memory["short_rounds"] >= _SHORT_ROUNDS:
            share = carried_share(context, guards, solved)
            raise Stuck(diagnose_limits(context.limits, unmet, solved.shortfall[unmet], share))
        return self._with_scenarios(solved)

    def _release_voltages(self) -> None:
        """Put the buses that are short of reactive range on fixed output; their neighbours then take more."""
        limits, stage = self._context.limits, self._stage
        short = self._exposure.short_of_range(self._margin)
        if self.memory["short_rounds"] >= 2:
            unmet = np.flatnonzero(stage.shortfall > TOLERANCE)
            short[limits.element[limits.quantity[unmet[is_kind(limits, unmet, "reactive")]]]] = True
            short[self._context.network.reference] = False
            if (short & self._exposure.dispatch.holds_voltage).any():
                self.memory["short_rounds"] = 1
        while (short & self._exposure.dispatch.holds_voltage).any():
            dispatch = self._exposure.dispatch
            dispatch = replace(dispatch, holds_voltage=dispatch.holds_voltage & ~short)
            self._batch = self._context.monte_carlo.solve(dispatch, self._batch.factors)
            self._expose(dispatch)
            self._design()
            short = self._exposure.short_of_range(self._margin)

    def _with_scenarios(self, solved: Stage) -> Stage:
        """Keep the scenarios that hold the cost up; the others changed nothing."""
        exposure, limits = self._exposure, self._context.limits
        count, cost = len(self._context.network.generators), solved.price * solved.margin
        dearest = [side + int(cost[side : side + count].argmax()) for side in (0, limits.size)]
        limit = np.concatenate([exposure.limit, dearest])
        kept = cost[limit] > 1e-4 * cost.sum()
        return replace(solved, scenarios=self._scenarios[kept], scenario_limit=limit[kept])

    def priced(self, stage: Stage) -> Stage:
        return stage
