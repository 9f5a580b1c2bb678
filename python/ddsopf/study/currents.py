"""Lowers the ratings that limit current where an outage lowers the voltage."""

from collections.abc import Iterator

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.engines.protocol import Engine, FlowBuffers
from ddsopf.grid.currents import derated_after_outages, limits_current
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.limits import Limits
from ddsopf.grid.network import Network
from ddsopf.grid.outages import Rules
from ddsopf.opf.aftermath import NO_ERRORS, a_few_at_a_time


def derated_for_outages(
    engine: Engine, network: Network, rules: Rules, dispatch: Dispatch, width: Floats | None = None
) -> Network | None:
    """None if the ratings serve as they are. `width` is each quantity's range under the errors."""
    if not (rules.outages and limits_current(network)):
        return None
    limits, flow = Limits(network, rules), engine.power_flow(network, dispatch, NO_ERRORS, rules)

    def withstood() -> Iterator[Floats]:
        """An outage that passes a limit already needs no lower rating to show it."""
        for states in a_few_at_a_time(rules.outage_states):
            out = FlowBuffers.empty(len(states), limits.size)
            flow.run(np.zeros((len(states), len(NO_ERRORS))), out, 1, states)
            assert out.values is not None
            yield out.values[~out.violated]

    return derated_after_outages(network, limits, withstood(), width)
