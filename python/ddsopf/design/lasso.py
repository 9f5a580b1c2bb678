"""Directions from data: a sparse linear fit of how near each sample comes to a limit."""

import warnings

import numpy as np

from ddsopf.arrays import Floats

_PENALTY = 2e-3  # on standardised factors and targets, so it is free of units and of the limit's scale


def lasso_directions(factors: Floats, targets: Floats) -> Floats:
    """Fit each column of (samples, limits). Returns (limits, factors), per unit of the factors."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import Lasso

    factor_scale, target_scale = (np.maximum(values.std(axis=0), 1e-12) for values in (factors, targets))
    features = (factors - factors.mean(axis=0)) / factor_scale
    tall = features.shape[0] > features.shape[1]
    fit = Lasso(_PENALTY, fit_intercept=False, precompute=features.T @ features if tall else False, tol=1e-4)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # a rough fit still points the right way
        fit.fit(features, (targets - targets.mean(axis=0)) / target_scale)
    return fit.coef_.reshape(targets.shape[1], -1) * target_scale[:, None] / factor_scale
