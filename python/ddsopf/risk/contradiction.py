"""Whether real rows refute what a fitted distribution says about a dispatch."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ddsopf.arrays import Ints

if TYPE_CHECKING:
    from ddsopf.risk.tally import Tally

_LEVEL = 0.05  # fixed, as a higher confidence must not make a model harder to refute


def contradicts(rows: Tally, block: int, risk: float, chance: float) -> bool:
    """Whether the rows' risk is clearly above `risk`, or their chance of any violation above `chance`.

    Refusing a model is the safe mistake. So violations count in the spells in which they came, which
    are shorter than the blocks that a bound allows for.
    """
    together, bound = _violations_together(rows.rows, block), rows.measure.bound
    spells = rows.samples / together
    return (
        _least_share(rows.violations / together, spells) > chance
        or bound * _least_share(rows.total / bound / together, spells) > risk
    )


def _violations_together(places: Ints, block: int) -> float:
    """The size of the spell that a violation is in, on average; at most a block."""
    if not len(places):
        return 1.0
    sizes = np.bincount(np.cumsum(np.diff(places, prepend=places[0]) >= block))
    return min(float(block), float(sizes @ sizes / len(places)))


def _least_share(count: float, trials: float) -> float:
    """Clopper and Pearson's lower bound."""
    from scipy.special import betaincinv

    return float(betaincinv(count, trials - count + 1, _LEVEL)) if count > 0 else 0.0
