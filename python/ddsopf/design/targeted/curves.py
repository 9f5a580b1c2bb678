"""How far a quantity reaches with a given probability.

A probability is written as its normal score z, for Phi(-z). A curve gives the reach at each of `SCORES`.
"""

import numpy as np

from ddsopf.arrays import Floats

SCORES = np.linspace(0.0, 7.0, 57)


def read_curves(curves: Floats, scores: Floats) -> Floats:
    return interpolate_rows(scores[:, None], np.broadcast_to(SCORES, curves.shape), curves)[:, 0]


def scores_at(curves: Floats, reach: Floats) -> Floats:
    return interpolate_rows(reach[:, None], curves, np.broadcast_to(SCORES, curves.shape))[:, 0]


def interpolate_rows(at: Floats, x: Floats, y: Floats) -> Floats:
    """np.interp, row by row."""
    right = np.clip((x[:, None, :] <= at[:, :, None]).sum(axis=2), 1, x.shape[1] - 1)
    x0, x1, y0, y1 = (np.take_along_axis(a, i, axis=1) for a in (x, y) for i in (right - 1, right))
    rise = np.clip(at, x0, x1) - x0
    return y0 + (y1 - y0) * np.divide(rise, x1 - x0, out=1.0 * (at >= x1), where=x1 > x0)
