"""What fresh samples prove about a dispatch."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context
from typing import TYPE_CHECKING, Any

from ddsopf.risk.bounds import boundary, clopper_pearson, hoeffding_bentkus
from ddsopf.risk.contradiction import contradicts
from ddsopf.uncertainty.dependence import rare_together
from ddsopf.uncertainty.split import is_fitted, spell_of, tables_of

if TYPE_CHECKING:
    from ddsopf.grid.dispatch import Dispatch
    from ddsopf.risk.measures import Measure
    from ddsopf.risk.montecarlo import MonteCarlo, Tally
    from ddsopf.uncertainty.model import ErrorModel, Purpose

_FEWEST_SAMPLES = 20_000
# Under a fitted tail, margins grow fast with rarity, so it pays to prove a dispatch nearer to the target.
_FITTED_VIOLATIONS, _FITTED_SAMPLES = 100, 100_000  # samples enough for that many at the target, up to this
_PASS_RATE = 0.9
_PASSING_SHARE = 0.3  # of the target: a dispatch this risky should pass at _PASS_RATE
_CUT_SHORT = "The time limit cut the check short; the bound takes that moment as unrelated to the samples."
_SUBJECTS = {
    "joint": "the probability of violating any limit",
    "individual": "each limit's own probability of being violated",
    "largest": "the mean of the largest relative violation",
    "weighted": "the weighted sum of the limits' violation probabilities",
    "custom": "the mean of the custom measure",
}


@dataclass(frozen=True)
class Risk:
    """With the stated confidence, the expected violation measure is at most `upper_bound`."""

    samples: int
    violations: int
    estimate: float
    upper_bound: float
    confidence: float
    measure: str = "joint"
    assumptions: tuple[str, ...] = ()
    block: int = 1  # how many neighbouring rows of a table the bound counts as one sample
    held_out: Risk | None = None  # if the samples are a fitted distribution's: what the real rows show
    contradicted: bool = False  # whether those rows refute the bound, which then certifies nothing

    def to_dict(self) -> dict[str, Any]:
        held_out = self.held_out and self.held_out.to_dict()
        return vars(self) | {"assumptions": list(self.assumptions), "held_out": held_out}

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Risk:
        """Undo `to_dict`, also that of a release with fewer fields."""
        held_out = fields.get("held_out")
        nested = {
            "assumptions": tuple(fields["assumptions"]),
            "held_out": held_out and cls.from_dict(held_out),
        }
        return cls(**{**fields, **nested})

    def words(self) -> str:
        """The bound in a sentence, and in another what held-out rows show beside a fitted distribution."""
        claim = (
            f"{100 * self.confidence:.10g}% confidence, {_SUBJECTS[self.measure]} is at most "
            f"{bound_words(self.upper_bound, self.measure)} "
            f"({self.violations:,} of {self.samples:,} samples violated a limit)."
        )
        if (rows := self.held_out) is None:
            return f"With {claim}"
        verdict = "contradicts that distribution, and " if self.contradicted else ""
        return (
            f"Under the fitted distribution and with {claim} Of the {rows.samples:,} held-out rows, "
            f"{rows.violations:,} violated a limit, which {verdict}by itself bounds the risk at "
            f"{bound_words(rows.upper_bound, self.measure)}."
        )


def bound_words(bound: float, measure: str) -> str:
    """A bound, rounded up so that it stays true: a percentage, unless the measure has the user's units."""
    rounded = Context(prec=3, rounding=ROUND_CEILING).create_decimal(str(bound))
    return f"{float(rounded):g}" if measure in ("weighted", "custom") else f"{float(100 * rounded):g}%"


@dataclass(frozen=True)
class Plan:
    """One attempt at a certificate, fixed before any of its samples is seen."""

    samples: int
    error: float  # the chance that this attempt's bound is wrong
    allowed: float  # the largest total that passes; -1 if none does
    design_risk: float  # the largest true risk that passes nine times in ten; 0 if none does
    reachable: bool  # whether clean samples would pass


def plan(
    measure: Measure,
    target: float,
    confidence: float,
    attempt: int,
    rows: int | None,
    block: int = 1,
    fewest: int = 0,
) -> Plan:
    """Plan attempt 1, 2, ... on a table's `rows` held-out rows, or on as many samples as it needs."""
    error = attempt_error(confidence, attempt)
    if rows is not None:
        return _plan_on(measure, target, error, rows, block)
    samples = max(_FEWEST_SAMPLES, fewest, _clean_samples_needed(measure, target, error))
    should_pass = _PASSING_SHARE * min(target, measure.bound)
    while (chosen := _plan_on(measure, target, error, samples, 1)).design_risk < should_pass:
        samples = 1000 * math.ceil(1.05 * samples / 1000)
    return chosen


def plan_for(monte_carlo: MonteCarlo, target: float, confidence: float, attempt: int) -> Plan:
    measure, model = monte_carlo.measure, monte_carlo.model
    fewest = (
        min(_FITTED_SAMPLES, round(_FITTED_VIOLATIONS * measure.bound / target)) if is_fitted(model) else 0
    )
    return plan(
        measure,
        target,
        confidence,
        attempt,
        model.rows("certificate"),
        spell_of(model, "certificate"),
        fewest,
    )


def certify(
    monte_carlo: MonteCarlo,
    dispatch: Dispatch,
    target: float,
    confidence: float,
    attempt: int,
    deadline: float | None = None,
) -> tuple[Risk, Tally]:
    """Take one look at fresh samples. The dispatch is certified if the bound is at most the target.

    A table's held-out rows serve every attempt, so only pass or fail may steer the next one.

    Stopping once the total passes `allowed` leaves the bound valid. Take the first chunk at which a
    total above `allowed` could give a bound under the true risk. An earlier stop gives no such bound,
    and a later one implies a total at that chunk that would have given one. So the bound is wrong only
    if it is wrong at that one chunk, which is fixed in advance.
    """
    chosen = plan_for(monte_carlo, target, confidence, attempt)
    endless = monte_carlo.model.rows("certificate") is None
    stop_above = chosen.allowed if endless else None  # a table's first rows do not speak for the rest
    tally = monte_carlo.tally(
        dispatch, attempt, chosen.samples, "certificate", stop_above=stop_above, deadline=deadline
    )
    risk = risk_from(tally, monte_carlo.model, "certificate", chosen.error, confidence)
    return beside_held_out(risk, monte_carlo, dispatch, chosen.error), tally


def risk_from(tally: Tally, model: ErrorModel, purpose: Purpose, error: float, confidence: float) -> Risk:
    measure, block = tally.measure, spell_of(model, purpose)
    premises = tuple(text for table in tables_of(model) for text in table.premises(purpose))
    cut_short = (_CUT_SHORT,) if tally.timed_out else ()
    return Risk(
        tally.samples,
        tally.violations,
        tally.estimate,
        upper_bound(measure, tally.total, tally.samples, error, block),
        confidence,
        measure.name,
        premises + model.assumptions + measure.assumptions + tally.assumptions + cut_short,
        block,
    )


def beside_held_out(risk: Risk, monte_carlo: MonteCarlo, dispatch: Dispatch, error: float) -> Risk:
    """If the risk is a fitted distribution's, check it on the real rows that the fit has not seen.

    No deadline applies: a bound that had skipped this check would certify too easily.
    """
    model = monte_carlo.model
    rows = model.rows("held_out")
    if not rows or not is_fitted(model):
        return risk
    tally = monte_carlo.tally(dispatch, 0, rows, "held_out")
    own = risk_from(tally, model, "held_out", error, risk.confidence)
    chance = clopper_pearson(risk.violations, risk.samples, error)
    return replace(risk, held_out=own, contradicted=contradicts(tally, own.block, risk.upper_bound, chance))


def upper_bound(measure: Measure, total: float, samples: int, error: float, block: int) -> float:
    """A bound on the risk, if each `block` samples in a row are independent of the rest.

    A block's mean score lies between 0 and the measure's bound whatever goes on within it, and the bound on
    such means needs only their total. Rows left over add to that total, but not to the evidence.
    """
    if block == 1:
        return measure.upper_bound(total, samples, error)
    blocks = samples // block
    return measure.bound * (hoeffding_bentkus(total / block / measure.bound, blocks, error) if blocks else 1)


def best_certifiable(measure: Measure, confidence: float, rows: int, block: int = 1) -> float:
    """The lowest target that this many held-out rows can certify: all clean, at the first attempt."""
    return upper_bound(measure, 0.0, rows, attempt_error(confidence, 1), block) if rows else measure.bound


def rows_needed(measure: Measure, target: float, confidence: float, block: int = 1) -> int:
    """The fewest held-out rows that can certify the target: all clean, at the first attempt."""
    return block * _clean_samples_needed(measure, target, attempt_error(confidence, 1))


def attempt_error(confidence: float, attempt: int) -> float:
    """These sum to 1 - confidence over all attempts."""
    return (1 - confidence) / (attempt * (attempt + 1))


def _clean_samples_needed(measure: Measure, target: float, error: float) -> int:
    # With a total of zero, every measure's bound solves (1 - risk / bound) ** samples = error.
    share = target / measure.bound
    return 1 if share >= 1 else math.ceil(math.log(error) / math.log1p(-share))


def _plan_on(measure: Measure, target: float, error: float, samples: int, block: int) -> Plan:
    def passes(total: float) -> bool:
        return upper_bound(measure, total, samples, error, block) <= target

    if samples == 0 or not passes(0.0):
        return Plan(samples, error, -1.0, 0.0, reachable=False)
    most = samples * measure.bound
    allowed = most if passes(most) else boundary(passes, 0.0, most)[0]
    if measure.is_probability:
        allowed = float(math.floor(allowed))
    # Scores of 0 or the bound spread a total the most, so a binomial count is the careful model.
    together = rare_together(block)
    count, chance = math.floor(allowed / measure.bound / together), _PASS_RATE ** (1 / measure.rivals)
    design_risk = measure.bound * clopper_pearson(count, samples // together, chance)
    return Plan(samples, error, allowed, design_risk, reachable=True)
