"""What the iterations so far have shown, and how each new finding changes it."""

from dataclasses import dataclass, field, replace

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.design.context import Context
from ddsopf.design.targeted import tuning
from ddsopf.design.targeted.exposure import Exposure
from ddsopf.opf.per_limit import PerLimit
from ddsopf.opf.setup import Stage
from ddsopf.risk.certificate import Plan
from ddsopf.risk.montecarlo import Tally


@dataclass(frozen=True, eq=False)
class Lessons:
    calibration: float  # the budget of probability per unit of risk
    caution: float  # the share of the design risk that counts as safe; each failed certificate cuts it
    costs: Floats  # of each stage, the deterministic one first
    reserve_price: Floats  # of each island's total reserve, up and then down
    price: PerLimit = field(default_factory=PerLimit)
    padding: PerLimit = field(default_factory=PerLimit)  # for limits that broke more often than predicted
    watched: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))  # those once at risk
    misses: int = 0  # how often samples showed the predicted risk to be far too low
    short_rounds: int = 0  # solves in a row whose margins did not all fit
    penalty: float = 1.0  # multiplies the price of a margin that does not
    cheapest_safe: Stage | None = None  # of those that seemed safe since the last failed certificate

    @classmethod
    def first(cls, context: Context, deterministic: Stage) -> "Lessons":
        caution = 1.0 if context.monte_carlo.model.rows("design") is None else tuning.TABLE_CAUTION
        costs, unpriced = (
            np.array([context.cost(deterministic)]),
            np.zeros(2 * len(context.network.references)),
        )
        return cls(1 / context.settings.measure.bound, caution, costs, unpriced)

    def safe_risk(self, plan: Plan) -> float:
        return plan.design_risk * self.caution

    def budget(self, plan: Plan) -> float:
        """The chance of passing any limit that the design shares out."""
        return float(np.clip(tuning.AIM * self.safe_risk(plan) * self.calibration, *tuning.BUDGET_RANGE))

    def watching(self, limit: Ints) -> "Lessons":
        return replace(self, watched=np.union1d(self.watched, limit))

    def keeping(self, context: Context, safe: Stage) -> "Lessons":
        kept = self.cheapest_safe
        better = kept is None or _rank(context, safe) < _rank(context, kept)
        return replace(self, cheapest_safe=safe) if better else self

    def recalibrated(self, change: float, plan: Plan) -> "Lessons":
        step = float(np.clip(change, *tuning.CALIBRATION_STEP)) ** tuning.CALIBRATION_POWER
        most = tuning.BUDGET_RANGE[1] / (tuning.AIM * self.safe_risk(plan))
        return replace(self, calibration=min(self.calibration * step, most))

    def with_prices(self, context: Context, stage: Stage, exposure: Exposure, iteration: int) -> "Lessons":
        """Blend in a stage's prices, as shares of what all its margins are worth."""
        by_row = exposure.prices(stage.price, context.participation.reserve_price)
        worth = float(by_row @ exposure.deviation)
        if not worth > 0:
            return self
        weight = tuning.NEW_PRICE_WEIGHTS[min(iteration, len(tuning.NEW_PRICE_WEIGHTS) - 1)]
        return replace(
            self,
            price=self.price * (1 - weight) + stage.price * (weight / worth),
            reserve_price=(1 - weight) * self.reserve_price + weight * by_row[exposure.totals] / worth,
        )

    def after_failure(self, context: Context, failed: Tally | None, chance: PerLimit) -> "Lessons":
        """Aim lower, and pad the limits that broke more often than their predicted `chance`."""
        if failed is None:
            return replace(self, caution=self.caution * tuning.CAUTION_BLIND, cheapest_safe=None)
        surprising = is_surprising(failed.hits, failed.samples * chance[failed.limit], tuning.LIMIT_SURPRISE)
        surprising &= ~context.limits.is_kind(failed.limit, "active")
        cut = tuning.CAUTION_EXPLAINED if surprising.any() else tuning.CAUTION_UNEXPLAINED
        return replace(
            self.watching(failed.limit[surprising]),
            padding=self.padding + PerLimit.of(failed.limit, failed.worst_excess * surprising),
            caution=self.caution * cut,
            misses=self.misses + int(surprising.any()),
            cheapest_safe=None,
        )


def _rank(context: Context, stage: Stage) -> tuple[int, float]:
    return len(stage.given_up), context.cost(stage)


def is_surprising(count: Ints | int, expected: Floats | float, rule: tuple[float, float]) -> Flags:
    return np.asarray(count > rule[0] + rule[1] * expected)
