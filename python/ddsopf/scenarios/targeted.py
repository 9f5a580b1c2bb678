"""The default design: one scenario for each nearly binding limit, pushed as far as the risk target asks."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import TOLERANCE
from ddsopf.risk.certificate import Plan
from ddsopf.risk.montecarlo import Tally
from ddsopf.scenarios.allocation import allocate, joint_risk, margins_at
from ddsopf.scenarios.context import Context, Review, Stage, Stuck
from ddsopf.scenarios.diagnosis import diagnose_limits
from ddsopf.scenarios.exposure import Exposure
from ddsopf.scenarios.extension import is_kind, reactive_buses
from ddsopf.scenarios.guards import guards_for
from ddsopf.scenarios.margins import Guards, carried_share, solve_with_margins
from ddsopf.scenarios.tails import PooledTails, Tails, TiltedTails, scores_at

_AIM = 0.85  # of the design risk, which leaves room for the margins to drift in the next solve
_SETTLED = 0.03  # of the premium: a smaller gain is not worth another solve
_PATIENCE = 6  # iterations, after which any dispatch that is safe enough will do
_SHORT_ROUNDS = 4  # solves in a row with a shortfall, after which the problem counts as infeasible
_MOST_PENALTY = 1e3
import os

DEBUG = os.environ.get("DEBUG")


class TargetedDesigner:
    def __init__(self, context: Context) -> None:
        self._context = context
        model, settings = context.monte_carlo.model, context.settings
        analytic = all(part.law != "empirical" for part in model.parts)
        probability = settings.risk / settings.measure.bound
        self._tails: Tails = (
            TiltedTails(model) if analytic else PooledTails(model, settings.seed, probability)
        )
        # The tails predict probabilities only, and well only for known laws. All else is measured.
        self._measured = not (analytic and settings.measure.is_probability)
        self.memory: dict = {
            "calibration": 1 / settings.measure.bound,  # the budget of probability per unit of risk
            "caution": 1.0,  # falls with each failed certificate
            "price": np.zeros(len(context.limits.bound)),
            "padding": np.zeros(len(context.limits.bound)),  # for limits that broke more often than predicted
            "costs": [],  # of each stage, the deterministic one first
            "short_rounds": 0,
            "penalty": 1.0,
        }

    def begin(self, stage: Stage) -> Stage:
        self.memory["costs"] = self.memory["costs"] or [self._context.cost(stage)]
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
        risk = float(self._chance.max()) if self._context.settings.measure.name == "individual" else joint
        if self._measured:
            risk = self._measure(risk)
        elif batch.violated.sum() > 3 + 3 * joint * len(batch.violated):
            risk = max(risk, monte_carlo.summarise(batch).estimate)
        if DEBUG:
            context = self._context
            print(
                f"  it {iteration} L {len(self._exposure.limit)} pred {joint:.2e} risk {risk:.2e} safe {self._safe_risk():.2e} prem {100 * (context.cost(stage) / self.memory['costs'][0] - 1):.5f} ipopt {stage.solution.iterations} short {stage.shortfall.max():.1e} sett {self._settled()} cal {self.memory['calibration']:.2f} held {dispatch.holds_voltage.sum()} sup {(dispatch.participation > 1e-3).sum()} nc {(~batch.converged).sum()}",
                flush=True,
            )
            if DEBUG == "2":
                ex = self._exposure
                for i in np.argsort(-self._chance)[:4]:
                    print(
                        "      ",
                        context.limits.label(ex.limit[i]).text if i < len(ex.limit) else "total",
                        f"{self._chance[i]:.1e} room {ex.room()[i]:.5f} new {self._margin[i]:.5f} sd {ex.deviation[i]:.5f} noise {ex.noise[i]:.5f} price {ex.prices(stage.price)[i]:.1f}",
                        round(stage.margin[ex.limit[i]], 5) if i < len(ex.limit) else "",
                    )
        return Review(batch, risk, risk <= self._safe_risk() and self._settled())

    def learn(self, failed: Tally | None, plan: Plan) -> None:
        if failed is None:
            self.memory["caution"] *= 0.5
        else:
            expected = np.zeros(len(failed.hits))
            expected[self._exposure.limit] = failed.samples * self._chance[:-2]
            surprising = failed.hits > 2 + 3 * expected
            surprising &= ~is_kind(self._context.limits, np.arange(len(expected)), "active")
            self.memory["padding"] = self.memory["padding"] + np.where(surprising, failed.worst_excess, 0.0)
            self.memory["caution"] *= 0.85 if surprising.any() else 0.7
        self._plan = plan
        self._design(self._stage.solution.dispatch)

    def improve(self, stage: Stage, iteration: int) -> Stage:
        context = self._context
        if context.settings.release_voltage:
            self._release_voltages()
        # Margins move with the dispatch. Growing damping, and at last some excess, make the two agree.
        premium = min(self._exposure.prices(stage.price) @ self._margin, 0.01 * abs(self.memory["costs"][0]))
        damping = premium * min(0.05 * 3.0 ** (iteration - 2), 100) if iteration >= 2 else 0.0
        margin = self._margin * (
            1 + 0.005 * max(iteration - _PATIENCE, 0) * (not self.memory["short_rounds"])
        )
        guards = guards_for(
            context, stage, self._tails, self._exposure, self._scores, self._scenarios, margin, iteration
        )
        guards = replace(guards, damping=0.0 if self.memory["short_rounds"] else damping)
        solved = solve_with_margins(context, guards, stage, penalty=self.memory["penalty"])
        self.memory["costs"] = [*self.memory["costs"], context.cost(solved)]
        self._check_shortfall(guards, solved)
        return self._with_scenarios(solved)

    def priced(self, stage: Stage) -> Stage:
        return stage

    def _safe_risk(self) -> float:
        return self._plan.design_risk * self.memory["caution"]

    def _budget(self) -> float:
        return float(np.clip(_AIM * self._safe_risk() * self.memory["calibration"], 1e-11, 0.5))

    def _design(self, dispatch: Dispatch, *, new_prices: bool = False) -> None:
        if isinstance(self._tails, PooledTails) and self.memory["caution"] < 1:
            self._tails.extrapolate = True
        far_score = float(-ndtri(self._budget() * 1e-3))
        self._exposure = exposure = Exposure(self._context, self._tails, dispatch, self._batch, far_score)
        exposure.curves[: len(exposure.limit)] += self.memory["padding"][exposure.limit, None]
        if new_prices:
            self._blend_prices()
        self._push()
        exposure.correct(self._scenarios)
        self._margin = margins_at(exposure.curves, self._scores)

    def _push(self) -> None:
        exposure = self._exposure
        price = exposure.prices(self.memory["price"])
        if self._context.settings.measure.name == "individual":
            # Many limits right at the target would rarely all pass, so those that cost little stay below it.
            self._scores = -ndtri(np.where(price * exposure.deviation > 1e-3, 1.0, 0.1) * self._budget())
        else:
            self._scores = allocate(exposure.curves, price, exposure.correlation, self._budget())
        self._scenarios = self._tails.scenarios(exposure.directions, self._scores)
        self._margin = margins_at(exposure.curves, self._scores)

    def _blend_prices(self) -> None:
        """Prices follow from margins and margins from prices; a running mean keeps them from swinging."""
        worth = self._exposure.prices(self._stage.price) @ self._exposure.deviation
        if worth > 0:
            weight = (1.0, 0.7, 0.5, 0.35, 0.25)[min(self._iteration, 4)]
            self.memory["price"] = (1 - weight) * self.memory["price"] + weight * self._stage.price / worth

    def _measure(self, predicted: float) -> float:
        """Sample the risk, and learn how it compares with the predicted probability."""
        context = self._context
        table = context.monte_carlo.model.rows("design")
        tally = context.monte_carlo.tally(
            self._stage.solution.dispatch,
            2 * self._iteration + 1,
            table or 2 * self._plan.samples,
            "design",
            stop_above=None if table else 5 * self._plan.allowed + 5 * context.settings.measure.bound,
            deadline=context.deadline,
        )
        if 0.2 < predicted / self._budget() < 5 or (tally.estimate < self._safe_risk() and self._iteration):
            aim = _AIM * self._safe_risk()
            found = tally.estimate * (1 + 0.5 / max(tally.violations, 1))  # few violations prove little
            change = float(
                np.clip(np.clip(predicted / self._budget(), 0.7, 5) * aim / max(found, aim / 1e3), 0.1, 10)
            )
            if tally.violations < 3 and context.settings.measure.is_probability:
                change = min(change, max(1.0, min(aim * tally.samples / 3, 3.0)))
            self.memory["calibration"] = min(self.memory["calibration"] * change**0.8, 0.5 / aim)
            self._push()
        return tally.estimate

    def _settled(self) -> bool:
        costs = self.memory["costs"]
        if len(costs) == 1 or self._iteration >= _PATIENCE:
            return True
        small = _SETTLED * max(costs[-1] - costs[0], 1e-7 * abs(costs[0]))
        spare = np.minimum(self._exposure.room() - TOLERANCE - self._margin, self._margin)
        gain = self._exposure.prices(self._stage.price) @ spare
        stalled = abs(costs[-1] - costs[-2]) < small / 3 and not self._measured
        return len(costs) > 2 and bool(gain < small or stalled)

    def _release_voltages(self) -> None:
        """Put the buses that are short of reactive range on fixed output; their neighbours then take more."""
        context = self._context
        short = self._exposure.short_of_range(self._margin)
        if self.memory["short_rounds"] >= 2:
            unmet = np.flatnonzero(self._stage.shortfall > TOLERANCE)
            stuck = (
                reactive_buses(context.network, context.limits, unmet) & self._exposure.dispatch.holds_voltage
            )
            if stuck.any():
                short, self.memory["short_rounds"] = short | stuck, 1
        while short.any():
            dispatch = self._exposure.dispatch
            dispatch = replace(dispatch, holds_voltage=dispatch.holds_voltage & ~short)
            self._batch = context.monte_carlo.solve(dispatch, self._batch.factors)
            self._design(dispatch)
            short = self._exposure.short_of_range(self._margin)

    def _check_shortfall(self, guards: Guards, solved: Stage) -> None:
        unmet = np.flatnonzero(solved.shortfall > TOLERANCE / 2)
        self.memory["short_rounds"] = self.memory["short_rounds"] + 1 if len(unmet) else 0
        if self.memory["short_rounds"] < _SHORT_ROUNDS:
            return
        share = carried_share(self._context, guards, solved)
        if share < 0.999 or self.memory["penalty"] >= _MOST_PENALTY:
            raise Stuck(diagnose_limits(self._context.limits, unmet, solved.shortfall[unmet], share))
        # The margins can be found; they only cost more than the penalty for doing without.
        self.memory["penalty"] *= 32
        self.memory["short_rounds"] = 1

    def _with_scenarios(self, solved: Stage) -> Stage:
        """Keep the scenarios that hold the cost up; the others changed nothing."""
        count, cost = len(self._context.network.generators), solved.price * solved.margin
        dearest = [side + int(cost[side : side + count].argmax()) for side in (0, self._context.limits.size)]
        limit = np.concatenate([self._exposure.limit, dearest])
        kept = cost[limit] > 1e-4 * cost.sum()
        return replace(solved, scenarios=self._scenarios[kept], scenario_limit=limit[kept])
