"""A sharper forecast of one gauge after one outage, by least squares on a few intact readings."""

import numpy as np
from scipy import sparse

from ddsopf.arrays import Floats, Ints
from ddsopf.risk.screening.screen import BEYOND_PILOT, Forecasts

_RIDGE = 2e-3  # of a reading's variance; readings that move together would otherwise get wild slopes
_STILL = 1e-6  # p.u. or radians; a reading that varies less says nothing
_NARROWEST_FENCE = 3.0  # standard deviations of the pilot's samples, the ridge included


def fit(place: int, gauge: int, causes: Ints, intact: Floats, after: Floats, floor: float) -> Forecasts:
    """The forecast, and fences that come near wherever a sample leaves the range that it was fitted on.

    Readings that moved together in the pilot can part in a rare sample, each within its own range. So
    there are two fences along each principal axis of the readings.
    """
    centre, scale = intact[:, causes].mean(axis=0), intact[:, causes].std(axis=0) + _STILL
    known = (intact[:, causes] - centre) / scale
    variance, axes = np.linalg.eigh(known.T @ known / len(known))
    axes /= np.sqrt(variance + _RIDGE)
    along = known @ axes
    weights = along.T @ (after - after.mean()) / len(known)
    error = abs(after - after.mean() - along @ weights).max()
    fence = np.maximum(BEYOND_PILOT * abs(along).max(axis=0), _NARROWEST_FENCE)

    slopes = np.vstack([axes @ weights, axes.T, -axes.T]) / scale
    offset = np.concatenate([[after.mean()], -fence, -fence]) - slopes @ centre
    count, width = len(slopes), intact.shape[1]
    rows = slopes.ravel(), np.tile(causes, count), len(causes) * np.arange(count + 1)
    allowance = np.append(error + floor, np.zeros(count - 1))
    return Forecasts(
        np.full(count, place),
        np.full(count, gauge),
        sparse.csr_array(rows, (count, width)),
        offset,
        allowance,
    )
