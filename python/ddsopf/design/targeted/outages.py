"""Which limits after outages the errors can reach. The certificate finds any that this misses."""

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.design.context import Context
from ddsopf.opf.aftermath import Aftermath
from ddsopf.opf.sighting import nearest, sight, units
from ddsopf.risk.sampling import Stream

_STREAM = 10**7 + 1  # the same samples in every iteration, so that what they show can settle
_DRAWN, _STRESSES = 256, 15  # with the case without errors, they fill one block of the power flow's lanes
_FOR_LIMITS = 3.0  # times these samples: the worst of 15 then lies some five deviations out
_FOR_COLLAPSE = 2.0  # and three and a half, about the target's
_SHORTLIST_REACH = 0.08  # of a rating, beyond the intact grid's own rough margin
_SHORTLIST = (600, 5)  # limits in all, and outages for each: a wider net than the rows that it leads to
_SMALL = 60_000  # outages times buses, up to which there is no need for a shortlist
_REACH = 0.02  # of a rating: a limit this near under stress could be reached within one solve
_MOST_ROWS = 300


def stress_samples(context: Context) -> Floats:
    """A few samples that point all ways. Of heavy tails, those that are furthest out."""
    model = context.monte_carlo.model
    stream = Stream(model, context.settings.seed, "design", _STREAM, _DRAWN)
    drawn = np.vstack([stream.draw(chunk) for chunk in stream.chunks])
    return drawn[np.argsort(-np.abs(model.changes(drawn)).sum(axis=1), kind="stable")[:_STRESSES]]


def near_after_outages(
    context: Context, flows: Aftermath, secured: Ints, rough: Floats, watched: Ints, caution: float
) -> tuple[Ints, dict[int, Floats]]:
    """The near limits, and the outages that can collapse the grid, each with a sample that does."""
    if not len(secured):
        return secured, {}
    limits, model, unit = context.limits, context.monte_carlo.model, units(context)
    calm = sight(flows, secured, _SHORTLIST_REACH * unit + rough)
    solvable = np.setdiff1d(secured, calm.collapsed)
    watched = watched[np.isin(limits.state(watched), solvable)]
    if len(secured) * len(context.network.buses) > _SMALL:
        solvable = np.unique(limits.state(np.append(nearest(context, calm, *_SHORTLIST), watched)))
    stress = np.vstack([np.zeros(model.loading.shape[1]), stress_samples(context)])
    stressed = sight(flows, solvable, _REACH * unit, model.changes(_FOR_LIMITS * stress))
    # Each failed certificate lowers the caution, and so sends these samples further out.
    plausible = model.changes(np.clip(_FOR_COLLAPSE / caution**0.25 * stress, model.lower, model.upper))
    collapses = _collapsing(flows, np.union1d(calm.collapsed, stressed.collapsed), plausible)
    return np.union1d(nearest(context, stressed, _MOST_ROWS), watched), collapses


def _collapsing(flows: Aftermath, suspects: Ints, samples: Floats) -> dict[int, Floats]:
    """Those of the states that some sample leaves without a solution, each with the first that does."""
    solved = flows.solve(np.repeat(suspects, len(samples)), np.tile(samples, (len(suspects), 1)))
    failed = ~solved.converged.reshape(len(suspects), len(samples))
    return {
        int(state): samples[row.argmax()] for state, row in zip(suspects, failed, strict=True) if row.any()
    }
