"""Check one dispatch on a chunk of samples, and reduce the chunk to a few counts."""

from dataclasses import dataclass

import numpy as np

from ddsopf.arrays import Flags, Floats, Ints
from ddsopf.engines.protocol import FlowBuffers, PowerFlow
from ddsopf.grid.limits import TOLERANCE, Limits
from ddsopf.risk.measures import Excesses, Scorer

_VALUE_FLOATS = 2**20  # the most quantities held at once, unless that leaves too few samples for the lanes
_FEWEST_SAMPLES = 64


@dataclass(frozen=True, eq=False)
class Batch:
    """Samples with all that their power flows gave. `values` is NaN where one did not converge."""

    factors: Floats  # (samples, factors)
    values: Floats  # (samples, Limits.size)
    converged: Flags
    violated: Flags


@dataclass(frozen=True, eq=False)
class Counts:
    """What is left of some samples: small enough to send back from a worker."""

    samples: int
    violations: int
    failures: int
    scores: float
    limit: Ints  # the limits that were violated; it may name one more than once
    hits: Ints
    worst_excess: Floats
    kept: Floats


@dataclass(frozen=True, eq=False)
class Checker:
    flow: PowerFlow
    limits: Limits
    scorer: Scorer
    threads: int

    def solve(self, factors: Floats, changes: Floats) -> Batch:
        values = np.empty((len(factors), self.limits.size))
        out = self._run(changes, values)
        return Batch(factors, values, out.converged, out.violated)

    def count(self, factors: Floats, changes: Floats, *, screen: bool, keep: int) -> Counts:
        """With `screen`, a first pass for flags alone spares the clean samples from writing their values."""
        suspects = np.flatnonzero(self._run(changes, None).violated) if screen else np.arange(len(factors))
        step = max(1, _VALUE_FLOATS // self.limits.size // _FEWEST_SAMPLES) * _FEWEST_SAMPLES
        parts = [
            reduce_batch(self.solve(factors[rows], changes[rows]), self.limits, self.scorer, keep)
            for rows in np.split(suspects, range(step, len(suspects), step))
        ]
        return Counts(
            len(factors),
            sum(part.violations for part in parts),
            sum(part.failures for part in parts),
            sum(part.scores for part in parts),
            np.concatenate([part.limit for part in parts]),
            np.concatenate([part.hits for part in parts]),
            np.concatenate([part.worst_excess for part in parts]),
            np.concatenate([part.kept for part in parts])[:keep],
        )

    def _run(self, changes: Floats, values: Floats | None) -> FlowBuffers:
        out = FlowBuffers(np.empty(len(changes), dtype=bool), np.empty(len(changes), dtype=bool), values)
        if len(changes):
            self.flow.run(changes, out, self.threads)
        return out


def reduce_batch(batch: Batch, limits: Limits, scorer: Scorer, keep: int) -> Counts:
    values, upper, lower = batch.values, limits.upper + TOLERANCE, limits.lower - TOLERANCE
    # Few quantities are ever outside, and finding those first is quicker. These reductions skip NaN.
    high, low = np.fmax.reduce(values, initial=-np.inf), np.fmin.reduce(values, initial=np.inf)
    watched = np.flatnonzero((high > upper) | (low < lower))
    narrow = values[:, watched]
    sample, column = np.nonzero((narrow > upper[watched]) | (narrow < lower[watched]))
    quantity = watched[column]
    value = values[sample, quantity]
    limit = np.where(value > limits.upper[quantity], quantity, quantity + limits.size)
    excess = limits.sign[limit] * value - limits.bound[limit]
    distinct, which, hits = np.unique(limit, return_inverse=True, return_counts=True)
    worst = np.zeros(len(distinct))
    np.maximum.at(worst, which, excess)
    return Counts(
        len(values),
        int(batch.violated.sum()),
        int((~batch.converged).sum()),
        float(scorer(Excesses(len(values), sample, limit, excess)).sum()),
        distinct,
        hits,
        worst,
        batch.factors[np.flatnonzero(batch.violated)[:keep]],
    )
