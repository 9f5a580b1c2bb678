"""What a run hands to its Result, in per unit and by index. Result turns these into tables."""

from dataclasses import dataclass

from ddsopf.arrays import Floats, Ints
from ddsopf.grid.dispatch import Dispatch, Entries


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


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Why a run ended without a certificate."""

    # "limits", "nominal", "solver", "iterations", "time", "scenarios" or "rows"
    cause: str
    message: str  # whole sentences for a person
    limit: Ints  # limits that cannot be met, worst first; may be empty
    shortfall: Floats
    carried_share: float | None  # about this share of the uncertainty could be carried
