"""A dispatch under the saturating response, laid out as tables.

The kernels' unknown is not an island's signal but its total generation, which moves about as much as the
demand does however uneven the participation is. The total is a rising, piecewise linear function of the
signal, so a table of its *knots* leads back to the signal exactly.

A *supply* is a bus with generators. One that does not hold its voltage has a reactive range of no width.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.engines.prepared.elimination import admittance_entries
from ddsopf.engines.prepared.layout import Indices, Table, as_indices, as_table, entry_rows, layout_of
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.limits import TOLERANCE, Limits
from ddsopf.grid.network import Network
from ddsopf.grid.outages import INTACT, Rules

_WIDEST = 1e6  # p.u.: stands for an infinite active limit, and is far beyond any power flow
_LEAST_SHARE = 1e-30  # a smaller participation counts as none, so that no knot overflows
_LEAST_SIZE = 1e-9  # p.u.: so that condensers alone can still supply a missing reserve


class Response(NamedTuple):
    places: Table
    supplies: Table  # in the order of Network.generator_buses
    generators: Table
    knot_start: Indices  # by islands
    knots: Table
    branch_entries: Indices  # (branches, 4), see `admittance_entries`
    # (2, quantities), widened by the tolerance: in the intact grid, and after any outage.
    lower: Floats
    upper: Floats


_bounds: WeakKeyDictionary[Network, dict[object, tuple[Indices, Floats, Floats]]] = WeakKeyDictionary()


def response_of(network: Network, dispatch: Dispatch, entries: Entries, rules: Rules) -> Response:
    place, buses, supplied = layout_of(network).place, network.buses, network.generator_buses
    supply = np.full(len(buses), len(supplied), np.uint32)  # one past the last stands for none
    supply[supplied] = np.arange(len(supplied))
    entry = entry_rows(network, entries)
    by_bus = as_table(
        p=buses.demand.real,
        q=buses.demand.imag,
        angle=dispatch.va,
        p_entry=entry[0],
        q_entry=entry[1],
        supply=supply,
        island=as_indices(network.island),
    )
    generators = _generators(network, dispatch, supply)
    knots = [_knots(generators[generators["island"] == island]) for island in range(len(network.references))]
    return Response(
        by_bus[np.argsort(place)],
        as_table(
            place=place[supplied],
            set_point=dispatch.vm[supplied],
            island=as_indices(network.island[supplied]),
        ),
        generators,
        as_indices(np.cumsum([0, *map(len, knots)])),
        np.concatenate(knots),
        *_whatever_the_dispatch(network, rules),
    )


def _whatever_the_dispatch(network: Network, rules: Rules) -> tuple[Indices, Floats, Floats]:
    known, key = _bounds.setdefault(network, {}), (rules.rating, rules.voltage_band)
    if key not in known:
        limits = Limits(network, rules)
        lower, upper = map(np.array, zip(limits.range_in(INTACT), limits.range_in(INTACT + 1), strict=True))
        known[key] = admittance_entries(network), lower - TOLERANCE, upper + TOLERANCE
    return known[key]


def _generators(network: Network, dispatch: Dispatch, supply: Indices) -> Table:
    generators = network.generators
    holds = (dispatch.holds_voltage | network.is_reference)[generators.bus]
    size = np.minimum(np.maximum(abs(generators.pmin), abs(generators.pmax)), abs(network.buses.demand).sum())
    return as_table(
        p=dispatch.pg,
        share=np.where(dispatch.participation >= _LEAST_SHARE, dispatch.participation, 0.0),
        pmin=np.clip(generators.pmin, -_WIDEST, _WIDEST),
        pmax=np.clip(generators.pmax, -_WIDEST, _WIDEST),
        qmin=np.where(holds, generators.qmin, dispatch.qg),
        qmax=np.where(holds, generators.qmax, dispatch.qg),
        size=size + _LEAST_SIZE,  # its weight in supplying a missing reserve
        supply=supply[generators.bus],
        island=as_indices(network.generator_island),
    )


def _knots(generators: Table) -> Table:
    """Each signal at which one of an island's generators meets a limit, and their total output there."""
    at_rest = np.clip(generators["p"], generators["pmin"], generators["pmax"]).sum()
    moving = generators[generators["share"] > 0]
    share, above, below = moving["share"], moving["pmax"] - moving["p"], moving["pmin"] - moving["p"]
    signal = np.unique(np.r_[0.0, above / share, below / share])

    def given(room: Floats, strength: Floats) -> Floats:
        """The sum of min(share * strength, room), over positive parts. No large terms cancel in it."""
        room, strength = np.maximum(room, 0.0), np.maximum(strength, 0.0)
        order = np.argsort(room / share)
        full = np.searchsorted((room / share)[order], strength, "right")
        still_moving = np.r_[share[order][::-1].cumsum()[::-1], 0.0]
        return np.r_[0.0, room[order].cumsum()][full] + strength * still_moving[full]

    # The second of each pair is for set points outside their range, which wait for the signal to reach it.
    rise, fall = given(above, signal) - given(below, signal), given(-below, -signal) - given(-above, -signal)
    return as_table(signal=signal, total=at_rest + rise - fall)
