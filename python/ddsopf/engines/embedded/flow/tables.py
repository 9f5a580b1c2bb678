"""A dispatch under the affine response, laid out as the tables that its kernel reads."""

from typing import NamedTuple

import numpy as np

from ddsopf.engines.prepared.layout import Indices, Table, as_indices, as_table, entry_rows
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.network import Network


class Schedule(NamedTuple):
    """What one dispatch asks of each place, and what its generators are checked on."""

    places: Table
    active_entries: Indices  # island by island
    island_start: Indices
    generators: Table
    supplies: Table  # each reference bus's active output, then each generator bus's reactive output


def schedule_of(network: Network, dispatch: Dispatch, entries: Entries, place: Indices) -> Schedule:
    buses, supplied = network.buses, network.generator_buses
    balances = network.is_reference
    holds = dispatch.holds_voltage | balances
    pg = np.where(balances, 0.0, network.sum_by_bus(dispatch.pg))
    qg = np.where(holds, 0.0, network.sum_by_bus(dispatch.qg))
    entry = entry_rows(network, entries)
    total = as_indices(len(entries) + 1 + network.island)  # the row that sums the dP of a bus's island
    active = np.flatnonzero(~entries.reactive)
    island, islands = network.island[entries.bus[active]], len(network.references)
    by_bus = as_table(
        # The scheduled injection, without the generation that the power flow settles.
        p=pg - buses.demand.real,
        q=qg - buses.demand.imag,
        share=np.where(balances, 0.0, network.sum_by_bus(dispatch.participation)),
        # 1 where the balance is an equation, 0 where the bus's generators make it up.
        p_given=1.0 - balances,
        q_given=1.0 - holds,
        p_entry=entry[0],
        q_entry=entry[1],
        total=total,
    )
    return Schedule(
        places=by_bus[np.argsort(place)],
        active_entries=as_indices(active[np.argsort(island, kind="stable")]),
        island_start=as_indices(np.r_[0, np.bincount(island, minlength=islands).cumsum()]),
        generators=as_table(p=dispatch.pg, share=dispatch.participation, total=total[network.generators.bus]),
        supplies=as_table(
            place=place[np.r_[network.references, supplied]],
            fixed=np.r_[np.zeros(islands), qg[supplied]],
            reactive=np.arange(islands + len(supplied)) >= islands,
        ),
    )
