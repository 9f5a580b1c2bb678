"""What a run hands to its Result, in per unit and by index. Result turns these into tables."""

from dataclasses import dataclass

from ddsopf.arrays import Floats, Ints
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.opf.verdicts import Unsecurable
from ddsopf.risk.certificate import Risk


@dataclass(frozen=True)
class Step:
    """One pass of the loop. Iteration 0 is the solve with the nominal case alone."""

    iteration: int
    cost: float
    scenarios: int  # the nominal case counts as one
    samples: int
    violations: int
    risk: float  # estimated from those samples
    upper_bound: float | None  # set where this step tried for a certificate
    solve_seconds: float
    sample_seconds: float
    design_seconds: float


@dataclass(frozen=True, eq=False)
class Operation:
    """A dispatch, and how each of `Limits`' quantities moves under it."""

    dispatch: Dispatch
    cost: float
    nominal: Floats
    low: Floats  # the least and greatest values over one batch of samples; nominal if none was run
    high: Floats


@dataclass(frozen=True, eq=False)
class Scenarios:
    """The designed scenarios, without the nominal case."""

    entries: Entries
    changes: Floats  # (scenarios, entries)
    limit: Ints  # the limit that each was designed for


@dataclass(frozen=True, eq=False)
class Binding:
    """The limits that hold the cost up, those that add most to the premium first."""

    limit: Ints
    price: Floats  # cost saved per unit that the limit is eased; positive
    margin: Floats  # how far the nominal value stays inside; price * margin is what it adds, to first order


@dataclass(frozen=True)
class OutageOutcome:
    """How the dispatch fares after one outage."""

    unsecurable: Unsecurable | None  # None if it is secured
    risk: float  # the share of the checked samples that violate after it; NaN if none was checked
    limit: int | None  # the one that stops it, is violated most often, or is nearest; None if it collapses
    cost: float  # what securing it adds to the cost, to first order
    lost_load: float
    lost_generation: float


@dataclass(frozen=True, eq=False)
class Fallback:
    """The safest dispatch that an infeasible study found. `Run`'s reserves are then its own."""

    operation: Operation
    risk: Risk
