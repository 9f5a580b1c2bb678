"""Violation measures: what one sample scores, and what a total of scores proves about their mean.

With outages, a limit after each outage is a limit of its own, and a sample is scored once, on all states.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.errors import InputError
from ddsopf.grid.limits import KINDS, Limits
from ddsopf.risk.bounds import clopper_pearson, hoeffding_bentkus

MEASURES = ("joint", "individual", "largest")
_WEIGHT_KINDS = {kind: (kind,) for kind in KINDS} | {"flow": ("flow_from", "flow_to")}
_SMALLEST_SCALE = 1e-2  # a voltage band can take a limit to zero
_DEFAULT_CAP = 10  # times the largest weight


@dataclass(frozen=True, eq=False)
class Excesses:
    """The limits that some converged samples violate: an entry for each, sorted by sample."""

    samples: int
    sample: Ints
    limit: Ints
    excess: Floats

    def where(self, chosen: Flags) -> "Excesses":
        return Excesses(self.samples, self.sample[chosen], self.limit[chosen], self.excess[chosen])


def scales(limits: Limits, limit: Ints) -> Floats:
    """What an excess is relative to. After an outage, a limit that is widened counts at its new size."""
    normal = limits.intact(limit)
    widened = limits.bounds(limit) != limits.bound[normal]
    return np.where(widened, np.maximum(abs(limits.bounds(limit)), _SMALLEST_SCALE), limits.scale[normal])


Scorer: TypeAlias = Callable[[Excesses], Floats]


class Measure(ABC):
    """Risk is the mean score. A clean sample scores 0, and one that does not converge scores `bound`."""

    name: str
    bound: float
    is_probability = False  # if so, a total is a count
    rivals = 1  # how many totals a certificate's plan expects to lie near the allowed one

    @abstractmethod
    def scorer(self, limits: Limits) -> Scorer:
        """Return a function that gives each sample its score."""

    def total(self, scores: float, hits: Ints, failures: int) -> float:
        """Samples times the estimate, from the converged samples' summed scores and hits per limit."""
        return scores + failures * self.bound

    def upper_bound(self, total: float, samples: int, error: float) -> float:
        """A bound on the risk that is wrong with probability at most `error`. It rises with `total`."""
        return self.bound * hoeffding_bentkus(total / self.bound, samples, error)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return (f"One sample counts for at most {self.bound:g}, as does a power flow that fails.",)

    def record(self) -> dict[str, Any]:
        return {"name": self.name, "bound": self.bound}

    def __repr__(self) -> str:
        return f"<Measure {self.name}, at most {self.bound:g} a sample>"


class Joint(Measure):
    """The probability of violating any limit."""

    name = "joint"
    bound = 1.0
    is_probability = True

    def scorer(self, limits: Limits) -> Scorer:
        return lambda found: np.minimum(np.bincount(found.sample, minlength=found.samples), 1.0)

    def upper_bound(self, total: float, samples: int, error: float) -> float:
        return clopper_pearson(math.floor(total), samples, error)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return ()


class Individual(Joint):
    """The largest of the limits' own probabilities. A failed power flow counts against every limit.

    The error probability needs no split among the limits. The riskiest limit is fixed before the
    samples are drawn, and the largest count is at least its count. So the bound on the largest count
    is too low only if that one limit's own bound is.
    """

    name = "individual"
    rivals = 20

    def total(self, scores: float, hits: Ints, failures: int) -> float:
        return float(hits.max(initial=0) + failures)


class LargestViolation(Measure):
    """The mean of each sample's largest relative violation, counted up to `cap`."""

    name = "largest"

    def __init__(self, cap: float = 1.0) -> None:
        self.bound = _positive(cap, "LargestViolation's cap")

    def scorer(self, limits: Limits) -> Scorer:
        def score(found: Excesses) -> Floats:
            largest = np.zeros(found.samples)
            np.maximum.at(largest, found.sample, found.excess / scales(limits, found.limit))
            return np.minimum(largest, self.bound)

        return score


class WeightedSum(Measure):
    """The sum of the limits' own probabilities, each times its weight.

    A key of `weights` is a kind of limit, such as "voltage", or a pair (kind, number), such as
    ("flow", 12), which overrides its kind. Limits left out weigh 0; without `weights`, all weigh 1.

    No number of samples rules out a rarer one that violates every limit at once, so a bound must grow
    with the most that one sample can score. One sample therefore counts for at most `cap`: by default
    ten times the largest weight, or all the weights together if they name single limits and are less.
    """

    name = "weighted"

    def __init__(
        self, weights: Mapping[str | tuple[str, int], float] | None = None, *, cap: float | None = None
    ) -> None:
        if weights is None:
            weights = dict.fromkeys(KINDS, 1.0)
        if not hasattr(weights, "items"):
            raise InputError(f"weights must be a dict such as {{'voltage': 2, ('flow', 12): 1}}: {weights!r}")
        rules = [_weight_rule(key, weight) for key, weight in weights.items()]
        # Later rules win, so the most particular come last.
        self._rules = sorted(rules, key=lambda rule: (rule[1] is not None, rule[0] != "flow"))
        largest = max((weight for _, _, weight in rules), default=0.0)
        if largest == 0:
            raise InputError("WeightedSum needs at least one weight above 0")
        most = sum(
            math.inf if number is None else weight * len(_WEIGHT_KINDS[kind])
            for kind, number, weight in rules
            if weight > 0
        )
        self.bound = min(most, _DEFAULT_CAP * largest if cap is None else _positive(cap, "WeightedSum's cap"))

    def weights(self, limits: Limits) -> Floats:
        """The weight of each limit of the intact grid. It has the same after an outage."""
        weights = np.zeros(limits.size)

        @cache
        def numbers(kind: str) -> Ints:
            return np.array([limits.label(limit).number for limit in range(limits.size)[limits.block[kind]]])

        for name, number, weight in self._rules:
            for kind in _WEIGHT_KINDS[name]:
                chosen = np.arange(limits.size)[limits.block[kind]]
                if number is not None:
                    chosen = chosen[numbers(kind) == number]
                    if len(chosen) == 0:
                        raise InputError(
                            f"the weight for {(name, number)} matches no limit in service. Use the "
                            "generator's or branch's row, counted from 1, or the bus's number"
                        )
                weights[chosen] = weight
        return weights[limits.quantity]

    def scorer(self, limits: Limits) -> Scorer:
        weights = self.weights(limits)
        return lambda found: np.minimum(
            np.bincount(found.sample, weights[limits.intact(found.limit)], found.samples), self.bound
        )

    def record(self) -> dict[str, Any]:
        return super().record() | {"weights": [list(rule) for rule in self._rules]}


@dataclass(frozen=True)
class Violation:
    """One limit that a sample violates, in the file's numbering and units."""

    kind: str  # active, balance, reserve, reactive, voltage, flow_from, flow_to or angle
    side: str  # "max" or "min"
    element: str  # "generator", "bus" or "branch"
    number: int  # the bus number, or the table row counted from 1
    excess: float  # how far past the limit, in `unit`
    unit: str
    relative: float  # the excess as a share of the limit
    outage: str | None = None  # the name of the outage after which it is violated


class CustomMeasure(Measure):
    """The mean of `function(violations)`, which scores a sample's list of `Violation`s in [0, bound].

    The function sees only samples that converge and violate a limit.
    """

    name = "custom"

    def __init__(self, function: Callable[[list[Violation]], float], bound: float) -> None:
        if not callable(function):
            raise InputError(f"CustomMeasure needs a function of a sample's violations, not {function!r}")
        self._function = function
        self._function_name: str = getattr(function, "__name__", type(function).__name__)
        self.bound = _positive(bound, "CustomMeasure's bound")

    def scorer(self, limits: Limits) -> Scorer:
        label = cache(limits.label)

        def violation(limit: int, excess: float, relative: float) -> Violation:
            it = label(limit)
            size = excess * it.to_unit, it.unit, relative
            return Violation(it.kind, it.side, it.element, it.number, *size, it.outage)

        def score(found: Excesses) -> Floats:
            scores = np.zeros(found.samples)
            edges = np.searchsorted(found.sample, np.arange(found.samples + 1))
            columns = found.limit, found.excess, found.excess / scales(limits, found.limit)
            for sample in np.unique(found.sample):
                own = slice(edges[sample], edges[sample + 1])
                scores[sample] = self._call(list(map(violation, *(it[own].tolist() for it in columns))))
            return scores

        return score

    def _call(self, violations: list[Violation]) -> float:
        try:
            score = self._function(violations)
        except Exception as error:
            raise InputError(f"the measure's function {self._function_name} raised {error!r}") from error
        if not isinstance(score, Real | np.bool_) or not 0 <= float(score) <= self.bound:
            raise InputError(
                f"the measure's function {self._function_name} returned {score!r}, not a number from 0 to "
                f"{self.bound:g}. Clip its value or raise the bound: the certificate rests on it"
            )
        return float(score)

    def record(self) -> dict[str, Any]:
        return super().record() | {"function": self._function_name}


def as_measure(measure: str | Measure) -> Measure:
    if isinstance(measure, Measure):
        return measure
    if callable(measure):
        raise InputError("a measure's function needs its bound: pass CustomMeasure(function, bound)")
    if not isinstance(measure, str) or measure not in MEASURES:
        raise InputError(
            f"measure must be one of {', '.join(MEASURES)}, or a WeightedSum, LargestViolation or "
            f"CustomMeasure, not {measure!r}"
        )
    return {"joint": Joint, "individual": Individual, "largest": LargestViolation}[measure]()


def _positive(value: object, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{what} must be a finite number above 0, not {value!r}")
    return float(value)


def _weight_rule(key: object, weight: object) -> tuple[str, int | None, float]:
    kind, number = key if isinstance(key, tuple) and len(key) == 2 else (key, None)
    if kind not in _WEIGHT_KINDS or not (number is None or isinstance(number, Integral)):
        raise InputError(
            f"a weight's key must be a kind of limit ({', '.join(_WEIGHT_KINDS)}) or a pair such as "
            f"('flow', 12), not {key!r}"
        )
    if not isinstance(weight, Real) or not 0 <= float(weight) < math.inf:
        raise InputError(f"the weight for {key!r} must be a finite number, 0 or more, not {weight!r}")
    return str(kind), None if number is None else int(number), float(weight)
