"""How far samples lie from the centre of the ordinary ones, and how to move them further."""

import numpy as np
from scipy import sparse

from ddsopf.arrays import Floats
from ddsopf.grid.dispatch import Entries
from ddsopf.grid.network import Network

_STILL = 1e-12  # p.u.; a change below this is rounding error
_BEYOND_EXTREMES = 1.5  # a stretched sample's total stays within this many times the most extreme one's


class Spread:
    def __init__(self, network: Network, entries: Entries, ordinary: Floats) -> None:
        active = np.flatnonzero(~entries.reactive)
        self._summing = sparse.csr_array(
            (np.ones(len(active)), (network.island[entries.bus[active]], active)),
            (len(network.references), len(entries)),
        )
        self.centre: Floats = ordinary.mean(axis=0)
        totals = _BEYOND_EXTREMES * self._totals(ordinary - self.centre)
        self._lowest, self._highest = totals.min(axis=0), totals.max(axis=0)

    def extents(self, changes: Floats) -> Floats:
        """Per sample: the rise in each island's active demand, its fall, and the distance."""
        away = changes - self.centre
        totals = self._totals(away)
        return np.column_stack([totals, -totals, np.sqrt(np.einsum("ij,ij->i", away, away))])

    def stretched(self, changes: Floats, factor: float) -> Floats:
        """Samples moved away from the centre by the factor, or by as much as their totals allow."""
        away = changes - self.centre
        totals = self._totals(away)
        room = abs(np.where(totals > 0, self._highest, self._lowest)) + _STILL
        allowed = (room / (abs(totals) + _STILL / factor)).min(axis=1)
        return self.centre + np.minimum(allowed, factor)[:, None] * away

    def _totals(self, changes: Floats) -> Floats:
        return (self._summing @ changes.T).T
