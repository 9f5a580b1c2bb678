"""What reactive room is worth to the intact grid's margins.

A bus that runs out of room in a limit's scenario lets that limit move further. The margin was measured with
that effect, so the solve is told how much of it more room would take away, and less room would add. It then
keeps reactive room only where that is the cheapest way to hold a voltage or a flow.
"""

import numpy as np
from scipy import sparse

from ddsopf.arrays import Floats, Ints
from ddsopf.design.targeted.lookout import Lookout
from ddsopf.engines.protocol import FlowBuffers
from ddsopf.grid.saturation import Pieces, Slopes
from ddsopf.opf.elastic import stiffness
from ddsopf.opf.guards import Relief

# In standard deviations of a bus's own demand for reactive power.
_LEAST_PULL = 0.4  # the mean of its positive part: even a scenario that ignores the bus has that
_LEAST_REACH = 3.0  # room for less would leave the bus saturating now and then
_NEGLIGIBLE = 2e-6  # p.u. of power: a bus that adds less to a margin is left out of its row


def relief_of(
    lookout: Lookout,
    saturable: Ints,
    pieces: Pieces,
    slopes: Slopes,
    solved: FlowBuffers,
    rows: Ints,
    headroom: Floats,
) -> Relief:
    """For the first limits of `pieces`, whose scenarios are these `rows` of `solved`."""
    assert solved.values is not None
    network, limits, count = lookout.context.network, lookout.context.limits, len(rows)
    number, side = limits.elements(saturable), limits.sign[saturable]
    bus = np.searchsorted(network.generator_buses, number)
    stiff = np.maximum(slopes.stiffness[bus], 1e-6)

    def wanted(values: Floats) -> Floats:
        """How much more output each bus would give towards its limit, if it had no end."""
        fallen = lookout.dispatch.vm[number] - values[:, limits.block["voltage"]][:, number]
        quantity = limits.quantity[saturable]
        return side * (values[:, quantity] - lookout.nominal[quantity] + stiff * fallen)

    batch = lookout.batch
    deviation = wanted(batch.values[batch.converged]).std(axis=0) if batch.converged.any() else 0 * stiff
    pull = wanted(solved.values[rows])
    pull = np.maximum(pull, _LEAST_PULL * deviation * np.exp(np.minimum(pull, 0) / (deviation + 1e-12)))
    # The limit's movement per unit of output that a bus withholds.
    harm = -side * (
        slopes.by_injection[:count, len(network.buses) + number] + slopes.by_set_point[:count, bus] / stiff
    )
    harm[pieces.is_own[:count, None] & (pieces.own_bus[:count, None] == bus)] = 0
    added = harm * pull
    added *= added * stiffness(limits, pieces.limit[:count])[:, None] > _NEGLIGIBLE
    reach = np.maximum(np.where(added > 0, pull, 0).max(axis=0, initial=0), _LEAST_REACH * deviation)
    used = added.any(axis=0)
    # A bus's own room counts in full, as its row is the piece beyond the point where that is used up.
    at_own_bus = network.generators.bus == limits.elements(pieces.limit[:count])[:, None]
    by_reactive = slopes.by_reactive[:count] * (at_own_bus & pieces.is_own[:count, None])
    # Active set points get no term: a clipped generator leaves its limit after the smallest step.
    generators = len(network.generators)
    before, after = (
        sparse.csr_array((count, size)) for size in (2 * len(network.buses) + generators, generators)
    )
    terms = sparse.hstack([before, sparse.csr_array(by_reactive), after])
    weight = sparse.csr_array(added[:, used] / reach[used])
    return Relief(sparse.csr_array(terms), headroom, saturable[used], reach[used], weight)
