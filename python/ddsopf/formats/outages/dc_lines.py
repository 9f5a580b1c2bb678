"""A DC line is a fixed demand at each end, so it cannot stop when an outage cuts one end off."""

from collections.abc import Sequence

import numpy as np

from ddsopf.arrays import Ints
from ddsopf.errors import InputError
from ddsopf.grid import columns as col
from ddsopf.grid.network import Network
from ddsopf.grid.outages import Outage, Rules, bridges, survivors
from ddsopf.grid.tables import Table
from ddsopf.words import counted, listed


def refuse_stopped_transfers(network: Network, outages: Sequence[Outage], source: str) -> None:
    """The other end would go on giving or taking its power, and the outage would look harmless."""
    ends = transfer_ends(network)
    if not len(ends):
        return
    rules, splits, stopping = Rules("saturating", tuple(outages)), bridges(network), {}
    for state, outage in enumerate(outages, 1):
        if len(outage.branches) > 1 or splits[list(outage.branches)].any():
            live = survivors(network, rules, state).buses[ends]
            if len(halved := ends[live[:, 0] != live[:, 1]]):
                stopping[outage.name] = network.buses.number[halved[0]]
    if stopping:
        lines = dict.fromkeys(f"from bus {one} to {other}" for one, other in stopping.values())
        raise InputError(
            f"In {source}, {counted(len(stopping), 'outage')} would cut off one end of a DC line: "
            f"{listed(stopping)} (the line {listed(lines)}). The model cannot stop its transfer at the other "
            "end. Give a list without these outages; or replace the line by a fixed generator at each end, "
            "and add the far one to each of these outages."
        )


def transfer_ends(network: Network) -> Ints:
    """(lines, 2): the buses of the DC lines that carry power."""
    lines, place = Table(network.case, "dcline"), {bus: at for at, bus in enumerate(network.buses.number)}
    lines = lines.where((lines.raw(col.DC_STATUS) > 0) & (lines.raw(col.DC_PF) != 0))
    pairs = zip(lines.raw(col.F_BUS), lines.raw(col.T_BUS), strict=True)
    ends = [[place[one], place[other]] for one, other in pairs if one in place and other in place]
    return np.array(ends, dtype=np.int64).reshape(-1, 2)
