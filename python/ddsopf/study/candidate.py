"""A dispatch that a run could return, and what samples have shown about it."""

from dataclasses import dataclass, field, replace

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.design.context import Context, Review
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.sensitivity import nominal_values
from ddsopf.opf.per_limit import PerLimit
from ddsopf.opf.setup import Stage
from ddsopf.results.records import Operation
from ddsopf.risk.certificate import Risk
from ddsopf.risk.certifier import Certifier
from ddsopf.risk.checker import Batch
from ddsopf.risk.montecarlo import Tally


@dataclass(frozen=True, eq=False)
class Candidate:
    stage: Stage
    operation: Operation
    estimate: float
    # Set once a certificate was tried.
    risk: Risk | None = None
    state_risk: Floats | None = None  # the share of its samples that violate in each state
    hits: PerLimit = field(default_factory=PerLimit)

    @classmethod
    def of(cls, context: Context, review: Review) -> "Candidate":
        return cls(
            review.stage, operation_of(context, review.stage.solution.dispatch, review.batch), review.risk
        )

    def is_certified(self, context: Context) -> bool:
        return certifier_of(context, self.stage).passes(self.risk)


def certifier_of(context: Context, stage: Stage) -> Certifier:
    return Certifier(context.covering(stage), context.settings.risk, context.settings.confidence)


def tested(
    context: Context, candidate: Candidate, attempt: int, *, to_pass: bool = True
) -> tuple[Candidate, Tally]:
    """Try for a certificate. Without `to_pass`, take all the samples, for the closest bound."""
    certifier = certifier_of(context, candidate.stage)
    look = certifier.attempt if to_pass else certifier.measure
    risk, tally = look(candidate.operation.dispatch, attempt, context.deadline)
    return replace(
        candidate,
        # A table's held-out rows serve later attempts too, so their figure must not rank the candidates.
        estimate=candidate.estimate if certifier.reuses_samples else risk.estimate,
        risk=risk,
        state_risk=tally.state_violations / tally.samples,
        hits=PerLimit.of(tally.limit, tally.hits.astype(float)),
    ), tally


def operation_of(context: Context, dispatch: Dispatch, batch: Batch) -> Operation:
    nominal = nominal_values(context.network, dispatch, context.limits.rules)
    low, high = np.fmin(np.fmin.reduce(batch.values), nominal), np.fmax(np.fmax.reduce(batch.values), nominal)
    return Operation(dispatch, context.network.cost(dispatch.pg, dispatch.qg), nominal, low, high)
