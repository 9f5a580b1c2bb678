"""Errors in time whose dependence is known. Each is (rows, columns)."""

import numpy as np
from scipy.signal import lfilter


def persistent(rng, rows, autocorrelation, columns=1):
    """Standard normal, and autoregressive from the first row on."""
    shocks = rng.standard_normal((rows, columns))
    shocks[1:] *= np.sqrt(1 - autocorrelation**2)
    return lfilter([1], [1, -autocorrelation], shocks, axis=0)


def clustered(rng, rows, columns=1):
    """Uncorrelated and heavy-tailed, with a size that lasts for about 50 rows."""
    return rng.standard_t(5, (rows, columns)) * np.exp(0.6 * persistent(rng, rows, 0.98))
