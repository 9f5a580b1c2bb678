"""What fresh samples prove about a dispatch."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from decimal import ROUND_CEILING, Context
from typing import TYPE_CHECKING, Any

from ddsopf.risk.bounds import boundary, clopper_pearson

if TYPE_CHECKING:
    from ddsopf.grid.dispatch import Dispatch
    from ddsopf.risk.measures import Measure
    from ddsopf.risk.montecarlo import MonteCarlo, Tally

_FEWEST_SAMPLES = 20_000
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

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"assumptions": list(self.assumptions)}

    def words(self) -> str:
        """The bound in one sentence."""
        figure = bound_words(self.upper_bound, self.measure)
        return (
            f"With {100 * self.confidence:.10g}% confidence, {_SUBJECTS[self.measure]} is at most {figure} "
            f"({self.violations:,} of {self.samples:,} samples violated a limit)."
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


def plan(measure: Measure, target: float, confidence: float, attempt: int, rows: int | None) -> Plan:
    """Plan attempt 1, 2, ... on a table's `rows` held-out rows, or on as many samples as it needs."""
    error = _error(confidence, attempt)
    if rows is not None:
        return _plan_on(measure, target, error, rows)
    samples = max(_FEWEST_SAMPLES, _clean_samples_needed(measure, target, error))
    should_pass = _PASSING_SHARE * min(target, measure.bound)
    while (chosen := _plan_on(measure, target, error, samples)).design_risk < should_pass:
        samples = 1000 * math.ceil(1.05 * samples / 1000)
    return chosen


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
    rows = monte_carlo.model.rows("certificate")
    chosen = plan(monte_carlo.measure, target, confidence, attempt, rows)
    stop_above = chosen.allowed if rows is None else None  # a table's first rows do not speak for the rest
    tally = monte_carlo.tally(
        dispatch, attempt, chosen.samples, "certificate", stop_above=stop_above, deadline=deadline
    )
    return risk_of(tally, chosen.error, confidence, monte_carlo.model.assumptions), tally


def risk_of(tally: Tally, error: float, confidence: float, assumptions: tuple[str, ...]) -> Risk:
    measure = tally.measure
    return Risk(
        tally.samples,
        tally.violations,
        tally.estimate,
        measure.upper_bound(tally.total, tally.samples, error),
        confidence,
        measure.name,
        assumptions + measure.assumptions + ((_CUT_SHORT,) if tally.timed_out else ()),
    )


def best_certifiable(measure: Measure, confidence: float, rows: int) -> float:
    """The lowest target that this many held-out rows can certify: all clean, at the first attempt."""
    return measure.upper_bound(0.0, rows, _error(confidence, 1)) if rows else measure.bound


def rows_needed(measure: Measure, target: float, confidence: float) -> int:
    """The fewest held-out rows that can certify the target: all clean, at the first attempt."""
    return _clean_samples_needed(measure, target, _error(confidence, 1))


def _error(confidence: float, attempt: int) -> float:
    """These sum to 1 - confidence over all attempts."""
    return (1 - confidence) / (attempt * (attempt + 1))


def _clean_samples_needed(measure: Measure, target: float, error: float) -> int:
    # With a total of zero, every measure's bound solves (1 - risk / bound) ** samples = error.
    share = target / measure.bound
    return 1 if share >= 1 else math.ceil(math.log(error) / math.log1p(-share))


def _plan_on(measure: Measure, target: float, error: float, samples: int) -> Plan:
    def passes(total: float) -> bool:
        return measure.upper_bound(total, samples, error) <= target

    if samples == 0 or not passes(0.0):
        return Plan(samples, error, -1.0, 0.0, reachable=False)
    most = samples * measure.bound
    allowed = most if passes(most) else boundary(passes, 0.0, most)[0]
    if measure.is_probability:
        allowed = float(math.floor(allowed))
    # Scores of 0 or the bound spread a total the most, so a binomial count is the careful model.
    count = math.floor(allowed / measure.bound)
    design_risk = measure.bound * clopper_pearson(count, samples, _PASS_RATE ** (1 / measure.rivals))
    return Plan(samples, error, allowed, design_risk, reachable=True)
