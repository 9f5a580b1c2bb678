"""Where the outages stand at one dispatch: which fail, and a cut for each limit that is near."""

from dataclasses import dataclass, replace

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.limits import TOLERANCE
from ddsopf.grid.saturation import BOUNDLESS, Pieces, Slopes
from ddsopf.opf.aftermath import NO_ERRORS, Aftermath
from ddsopf.opf.collapse import collapse_cuts
from ddsopf.opf.elastic import stiffness
from ddsopf.opf.guards import Cuts
from ddsopf.opf.nominal import typical_price
from ddsopf.opf.setup import Setup, Stage
from ddsopf.opf.sighting import by_state, nearest, sight, units

KEPT = TOLERANCE / 2  # an outage counts as withstood if no limit is passed by more
_REACH = 0.04  # of a rating: limits this near get a cut
_MOST_CUTS = 200  # per round; the rest show up in the next
_QUICK = 200_000  # states times buses: solving them all takes a small part of an OPF's time
_PRICED = 1e-4  # of the typical price: a limit that was dearer keeps its cut, however far it is now
_HOPELESS = 2.0  # times the first-order leeway, which leaves room for curvature


@dataclass(frozen=True, eq=False)
class Targets:
    """Limits after outages that must hold in a scenario each, with a little more to spare."""

    entries: Entries
    limit: Ints  # ascending
    changes: Floats  # (limits, entries)
    margin: Floats  # all that each needs beyond its value without errors
    spare: Floats  # the part of that which its scenario does not show

    def calibrated(self, setup: Setup, dispatch: Dispatch, excess: Floats) -> "Targets":
        """With the spare that gives each limit this excess at this dispatch; none where that is NaN."""
        cuts, _, _ = cuts_at(Aftermath(setup, dispatch, self.entries), self.limit, self.changes)
        if cuts is None:
            return self
        solved = np.isin(self.limit, cuts.limit)
        spare = np.zeros(len(excess))
        spare[solved] = np.nan_to_num(excess[solved] - cuts.excess)
        return replace(self, spare=spare)


@dataclass(frozen=True)
class Failure:
    limit: int | None  # the worst; None if the power flow has no solution
    excess: float
    size: float  # in units of power, so that outages can be compared
    hopeless: bool = False  # no set points could mend it, whatever the other limits


@dataclass(frozen=True, eq=False)
class Survey:
    failing: dict[int, Failure]  # by state
    cuts: Cuts | None
    near: Ints  # the states that are worth a look after the next step

    def of(self, setup: Setup, states: Ints) -> "Survey":
        """Without the other states."""
        cuts = self.cuts and Cuts.join(self.cuts.only(np.isin(setup.limits.state(self.cuts.limit), states)))
        failing = {state: self.failing[state] for state in set(states.tolist()) & self.failing.keys()}
        return Survey(failing, cuts, np.intersect1d(self.near, states))


def survey(
    setup: Setup, stage: Stage, states: Ints, targets: Targets | None, near: Ints | None = None
) -> Survey:
    """On a large grid, the states beyond those that were `near` are solved only once these all hold."""
    if near is not None and len(states) * len(setup.network.buses) > _QUICK:
        found = _survey(setup, stage, near, targets)
        if found.failing:
            return replace(found, near=near)
    return _survey(setup, stage, states, targets)


def _survey(setup: Setup, stage: Stage, states: Ints, targets: Targets | None) -> Survey:
    """A limit that is no target gets the least margin that its element has after any other outage."""
    limits, none = setup.limits, np.zeros(0)
    targets = targets or Targets(NO_ERRORS, states[:0], np.zeros((0, 1)), none, none)
    flows = Aftermath(setup, stage.solution.dispatch, targets.entries)
    borrowed = np.full(limits.count, np.inf)
    np.minimum.at(borrowed, limits.intact(targets.limit), targets.margin)
    borrowed[np.isinf(borrowed)] = 0
    seen = sight(flows, states, _REACH * units(setup) + borrowed)
    seen = replace(seen, excess=seen.excess + borrowed[limits.intact(seen.limit)])
    priced = stage.price.above(_PRICED * typical_price(setup.network))
    limit = np.unique(np.concatenate([nearest(setup, seen, _MOST_CUTS), priced, targets.limit]))
    limit = limit[np.isin(limits.state(limit), np.setdiff1d(states, seen.collapsed))]
    is_target, own = np.isin(limit, targets.limit), np.isin(targets.limit, limit)
    changes = np.zeros((len(limit), len(targets.entries)))
    margin, spare = borrowed[limits.intact(limit)], borrowed[limits.intact(limit)]
    changes[is_target], margin[is_target], spare[is_target] = (
        targets.changes[own],
        targets.margin[own],
        targets.spare[own],
    )
    cuts, leeway, unsolved = cuts_at(flows, limit, changes)
    uncut = ~np.isin(seen.limit, limit)
    failing = _failures(setup, seen.limit[uncut], seen.excess[uncut], np.inf)
    if cuts:
        solved = np.isin(limit, cuts.limit)
        cuts = replace(cuts, excess=cuts.excess + spare[solved], margin=margin[solved])
        for state, failure in _failures(setup, cuts.limit, cuts.excess, leeway).items():
            if failure.hopeless or failure.size >= failing.get(state, failure).size:
                failing[state] = failure
    collapsed = np.append(seen.collapsed, limits.state(limit[unsolved]))
    errors = np.vstack([np.zeros((len(seen.collapsed), len(targets.entries))), changes[unsolved]])
    collapses = collapse_cuts(setup, flows.dispatch, collapsed, targets.entries, errors)
    size = (
        largest_by_state(setup, collapses.limit, collapses.excess)
        if collapses
        else np.zeros(len(setup.running))
    )
    failing |= {
        state: Failure(None, np.nan, size[state], not size[state] > 0) for state in collapsed.tolist()
    }
    near = np.unique(np.concatenate([limits.state(seen.limit), limits.state(limit), collapsed]))
    return Survey(failing, Cuts.join(cuts, collapses), near)


def cuts_at(flows: Aftermath, limit: Ints, changes: Floats) -> tuple[Cuts | None, Floats, Ints]:
    """A cut for each of these ascending limits, in its own sample.

    Also returns the most that the set points could take off each cut, and for each state in which a sample
    has no solution, the place of the first. Such a state gets no cuts.
    """
    setup, parts, leeway, unsolved = flows.setup, [], [np.zeros(0)], []
    states = setup.limits.state(limit)
    # Without errors, a state's limits share one power flow.
    distinct = changes.any(axis=1) | (np.diff(states, prepend=-1) > 0) | np.roll(changes.any(axis=1), 1)
    solved, row = flows.solve(states[distinct], changes[distinct], voltage=True), np.cumsum(distinct) - 1
    assert solved.values is not None
    for group in by_state(setup, limit):
        if not solved.converged[row[group]].all():
            unsolved.append(group[solved.converged[row[group]].argmin()])
            continue
        pieces, slopes, derivatives = flows.linearise(limit[group], solved, row[group])
        values = solved.values[row[group]]
        excess = flows.signed(values, states[group], limit[group, None])[:, 0] - setup.limits.bounds(
            limit[group]
        )
        excess -= slopes.own * pieces.reactive_room(values)
        parts.append(Cuts(limit[group], excess, 0 * excess, flows.gradient(pieces, slopes, derivatives)))
        leeway.append(_leeway(setup, pieces, slopes))
    return Cuts.join(*parts), np.concatenate(leeway), np.array(unsolved, dtype=np.int64)


def largest_by_state(setup: Setup, limit: Ints, excess: Floats) -> Floats:
    """Each state's largest excess, in units of power."""
    largest = np.zeros(len(setup.running))
    np.maximum.at(largest, setup.limits.state(limit), excess * stiffness(setup.limits, limit))
    return largest


def _failures(setup: Setup, limit: Ints, excess: Floats, leeway: Floats | float) -> dict[int, Failure]:
    """Each state's worst limit among those that are passed, a hopeless one before any other."""
    size, hopeless = excess * stiffness(setup.limits, limit), excess > _HOPELESS * leeway + TOLERANCE
    state, order = setup.limits.state(limit), np.lexsort((size, hopeless))
    return {
        int(state[at]): Failure(int(limit[at]), float(excess[at]), float(size[at]), bool(hopeless[at]))
        for at in order[excess[order] > KEPT]
    }


def _leeway(setup: Setup, pieces: Pieces, slopes: Slopes) -> Floats:
    """To first order, with every set point at whichever end of its range helps, and no other limit."""
    network, dispatch = setup.network, pieces.dispatch
    generators, buses, supplied = network.generators, network.buses, network.generator_buses

    def gain(slope: Floats, value: Floats, least: Floats, most: Floats) -> Floats:
        return (np.abs(slope) * np.where(slope > 0, value - least, most - value).clip(0, BOUNDLESS)).sum(
            axis=1
        )

    by_output = slopes.by_injection[:, generators.bus]
    leeway = gain(by_output, dispatch.pg, generators.pmin, generators.pmax)
    leeway += gain(slopes.by_set_point, dispatch.vm[supplied], buses.vmin[supplied], buses.vmax[supplied])
    # A lost generator, or the reserve, ties the limit to the set points in ways that this does not see.
    unknown = setup.limits.is_kind(pieces.limit, "reserve") | ~pieces.left.generators.all()
    return np.where(unknown, np.inf, leeway)
