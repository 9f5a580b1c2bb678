"""A grid that the tests of Julia's kernels and of its OPF share."""

from functools import cache

import numpy as np

from engine_cases import edited, grid


@cache
def two_islands():
    """The example beside its quirky variant, whose buses have other numbers."""
    cases = grid("example").case, grid("quirks").case
    tables = ("bus", "gen", "branch", "gencost")
    return edited(grid("example"), **{name: np.vstack([getattr(c, name) for c in cases]) for name in tables})
