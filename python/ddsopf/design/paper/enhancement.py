"""Pushes a selected sample further along the directions that make its violations worse."""

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.design.context import Context
from ddsopf.design.lasso import lasso_directions
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import TOLERANCE
from ddsopf.grid.sensitivity import Linearisation
from ddsopf.risk.checker import Batch
from ddsopf.uncertainty.model import ErrorModel

_THRESHOLD = 0.01  # of a limit's largest effect, where an effect is a slope times its factor's deviation
_STRETCH = 1.5  # for a factor with no bounds
_FEWEST_TO_FIT = 30


def find_directions(context: Context, dispatch: Dispatch, batch: Batch, limit: Ints) -> Floats:
    """(limits, factors): which way each limit's violation grows."""
    limits, model = context.limits, context.monte_carlo.model
    quantity, sign = limits.quantity[limit], limits.sign[limit]
    if context.settings.enhancement == "sensitivity":
        slopes = Linearisation(context.network, dispatch).sensitivities(quantity, model.entries)
        return (slopes @ model.loading) * sign[:, None]
    factors = batch.factors[batch.converged]
    excess = batch.values[batch.converged][:, quantity] * sign - limits.bound[limit]
    relative, violating = excess / limits.scale[limit], excess > TOLERANCE
    # Too few violating samples cannot support a fit. The others show the same slope from inside the limit.
    supported = violating.sum(axis=0) >= max(_FEWEST_TO_FIT, factors.shape[1])
    directions = np.zeros((len(limit), factors.shape[1]))
    if not supported.all():
        directions[~supported] = lasso_directions(factors, relative[:, ~supported])
    for index in np.flatnonzero(supported):
        rows = violating[:, index]
        directions[index] = lasso_directions(factors[rows], relative[rows, index : index + 1])
    return directions


def enhance(model: ErrorModel, sample: Floats, directions: Floats, others: Floats) -> Floats:
    """`directions` has the worst violation first, and that one wins where two pull a factor apart.

    Pushing data to the corner of its box would break its correlation, so a part that is known through
    samples takes instead the one among `others` that goes furthest.
    """
    if not len(directions):
        return sample
    effect = np.abs(directions) * others.std(axis=0)
    strong = effect > _THRESHOLD * effect.max(axis=1, keepdims=True)
    pull = np.sign(directions[strong.argmax(axis=0), np.arange(len(sample))]) * strong.any(axis=0)
    bound = np.where(pull > 0, model.upper, model.lower)
    pushed = np.where(
        pull == 0, sample, np.where(np.isfinite(bound), bound, _STRETCH * pull * np.abs(sample))
    )
    first = 0
    for part in model.parts:
        own = slice(first, first := first + len(part.lower))
        if part.law == "empirical":
            pushed[own] = others[(others[:, own] @ directions[0, own]).argmax(), own]
    return pushed
