"""Shares a risk budget among the limits, so that the dearest margins are the thinnest."""

import numpy as np
from scipy.special import ndtr, ndtri

from ddsopf.arrays import Floats
from ddsopf.design.targeted.curves import SCORES, read_curves, scores_at
from ddsopf.grid.limits import TOLERANCE

_RESERVED = 0.05  # of the budget, spread evenly so that a limit without a price has a finite margin
_JOINTLY = 96  # the riskiest limits are combined by their correlation; the others are added
_DRAWS = 2000
_DRIFT, _DRIFT_SCORE = 0.02, 0.3  # a margin 2% too thin may lose no more than this much score


def joint_risk(scores: Floats, correlation: Floats) -> float:
    """The chance that at least one limit is passed, under a Gaussian copula.

    Each draw is conditioned on passing one limit and weighted by how many it passes, which is
    accurate however rare they are (Owen, Maximov and Chertkov's "at least one event" sampler).
    """
    chance = ndtr(-scores)
    top = np.argsort(-chance, kind="stable")[:_JOINTLY]
    total = chance[top].sum()
    if not total > 0:
        return 0.0
    within, rng = correlation[np.ix_(top, top)], np.random.default_rng(0)
    values, vectors = np.linalg.eigh(within)
    draws = rng.standard_normal((_DRAWS, len(top))) @ (vectors * np.sqrt(values.clip(0))).T
    chosen = np.searchsorted(np.cumsum(chance[top]), (np.arange(_DRAWS) + 0.5) / _DRAWS * total)
    beyond = -ndtri(chance[top][chosen] * rng.uniform(1e-9, 1, _DRAWS))
    draws += (beyond - draws[np.arange(_DRAWS), chosen])[:, None] * within[chosen]
    passed = np.maximum((draws >= scores[top]).sum(axis=1), 1)
    return float(min(total * (1 / passed).mean() + chance.sum() - total, 1.0))


def allocate(curves: Floats, price: Floats, correlation: Floats, budget: float) -> Floats:
    """Scores at which the limits, each with the tolerance on top of its margin, use up the joint budget.

    At the optimum a limit's chance is in proportion to what a thinner margin saves. Limits that are
    passed together pay for one chance between them, so each counts its neighbours' savings too.
    """
    floor = _RESERVED * budget / len(curves)
    scores = np.full(len(curves), -ndtri(budget / 10))
    apart = np.sqrt((1 - correlation).clip(0) / (1 + correlation).clip(1e-9))
    overlap = 2 * ndtr(-scores[0] * apart)
    spend = budget
    for _ in range(4):
        saving = price * (read_curves(curves, scores + 0.25) - read_curves(curves, scores - 0.25))
        saving = saving / np.maximum(scores, 1.0)
        if not saving.sum() > 0:
            return np.full(len(curves), -ndtri(floor))
        weight = overlap @ saving / saving.sum()
        scores = -ndtri(np.minimum(floor + spend * weight, 0.5))
        effective = scores_at(curves, margins_at(curves, scores) + TOLERANCE)
        spend *= np.clip(budget / max(joint_risk(effective, correlation), 1e-300), 0.2, 3)
    return np.minimum(-ndtri(np.minimum(floor + spend * weight, 0.5)), SCORES[-1])


def margins_at(curves: Floats, scores: Floats) -> Floats:
    """The reach at these scores. Near a bounded function's end, where any drift is risky, a little more."""
    padded = (1 + _DRIFT) * read_curves(curves, scores - _DRIFT_SCORE)
    return np.maximum(np.maximum(read_curves(curves, scores), padded), 0.0)
