"""Finds the few limits after outages that are broken or nearly so."""

from dataclasses import dataclass

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.grid.limits import FLOWS, TOLERANCE
from ddsopf.grid.outages import INTACT
from ddsopf.grid.saturation import OFF_SET_POINT
from ddsopf.opf.aftermath import Aftermath
from ddsopf.opf.setup import Setup

_VALUES_AT_ONCE = 2**21
_VOLTAGE_UNIT = 0.2  # p.u.: 0.01 p.u. from a voltage limit counts as near as 5% from a rating
TYPICAL_DROOP = 0.03  # p.u. of voltage per p.u. of reactive power that a bus lacks; it only ranks limits
_NO_WORSE = TOLERANCE / 10  # an outage that adds less to a limit's excess leaves it to the intact grid's row
_OUTAGES_PER_LIMIT = 3  # the worst few cover the rest, which move with the same line or bus
_LIMITS_PER_OUTAGE = 8  # likewise: those of one outage share a cause


@dataclass(frozen=True, eq=False)
class Sightings:
    """Limits after outages, with how far each is passed."""

    limit: Ints
    excess: Floats
    collapsed: Ints  # the states whose power flow has no solution

    def nearness(self, setup: Setup) -> Floats:
        return self.excess / units(setup)[setup.limits.intact(self.limit)]


def units(setup: Setup) -> Floats:
    """Per limit: what its excess is measured against, so that limits of all kinds can be ranked."""
    limits = setup.limits
    unit = np.where(limits.is_kind(limits.every, *FLOWS), limits.scale, _VOLTAGE_UNIT)
    unit[limits.both_sides("reserve")] = np.abs(setup.network.buses.demand.real).sum() + TOLERANCE
    return unit


def excesses(flows: Aftermath, values: Floats, states: Ints) -> Floats:
    """(rows, limits of one state). A held voltage counts as further off while its bus has reactive room."""
    limits, network = flows.setup.limits, flows.setup.network
    signed = flows.signed(values, states, limits.every)
    after = limits.bounds(limits.in_state(limits.every, 1))
    excess = signed - np.where((states == INTACT)[:, None], limits.bound, after)
    supplied = network.generator_buses
    voltage, reactive = limits.both_sides("voltage")[:, supplied], limits.both_sides("reactive")[::-1]
    held = np.abs(signed[:, voltage[0]] - flows.dispatch.vm[supplied]) <= OFF_SET_POINT
    room = (limits.bound[reactive] - signed[:, reactive]).clip(0, 1 / TYPICAL_DROOP)
    excess[:, voltage] -= TYPICAL_DROOP * room * (held & flows.dispatch.holds_voltage[supplied])[:, None]
    return excess


def sight(flows: Aftermath, states: Ints, reach: Floats, samples: Floats | None = None) -> Sightings:
    """The limits that these states bring within `reach`, per limit, in any of the samples."""
    limits = flows.setup.limits
    samples = np.zeros((1, len(flows.entries))) if samples is None else samples
    step = max(_VALUES_AT_ONCE // (limits.size * len(samples)), 1)

    def worst(chosen: Ints) -> tuple[Floats, Ints]:
        repeated = np.repeat(chosen, len(samples))
        solved = flows.solve(repeated, np.tile(samples, (len(chosen), 1)))
        assert solved.values is not None
        excess = excesses(flows, solved.values, repeated).reshape(len(chosen), len(samples), -1)
        return np.fmax.reduce(excess, axis=1), np.unique(repeated[~solved.converged])

    least = np.fmax(-reach, worst(np.array([INTACT]))[0][0] + _NO_WORSE)
    found: list[tuple[Ints, Floats, Ints]] = [(states[:0], np.zeros(0), states[:0])]
    for chosen in np.split(states, range(step, len(states), step)) if len(states) else []:
        excess, collapsed = worst(chosen)
        row, limit = np.nonzero(excess > least)
        found.append((limits.in_state(limit, chosen[row]), excess[row, limit], collapsed))
    return Sightings(*(np.concatenate(part) for part in zip(*found, strict=True)))


def nearest(setup: Setup, seen: Sightings, most: int, per_limit: int = _OUTAGES_PER_LIMIT) -> Ints:
    """Up to `most` of the limits, in ascending order: the worst few of each element and of each outage."""
    limit = seen.limit[np.argsort(-seen.nearness(setup), kind="stable")]
    limit = limit[_rank(setup.limits.intact(limit)) < per_limit]
    return np.sort(limit[_rank(setup.limits.state(limit)) < _LIMITS_PER_OUTAGE][:most])


def by_state(setup: Setup, limit: Ints) -> list[Ints]:
    """The places of each state's limits in an ascending list."""
    firsts = np.flatnonzero(np.diff(setup.limits.state(limit))) + 1
    return np.split(np.arange(len(limit)), firsts) if len(limit) else []


def _rank(group: Ints) -> Ints:
    """How many earlier entries belong to the same group."""
    order = np.argsort(group, kind="stable")
    rank = np.empty(len(group), dtype=np.int64)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank
