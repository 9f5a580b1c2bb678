"""How a dispatch fares after each outage: its worst limit, what is cut off, and what securing it costs."""

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.outages import INTACT, survivors
from ddsopf.opf.aftermath import NO_ERRORS, Aftermath, a_few_at_a_time
from ddsopf.opf.per_limit import PerLimit
from ddsopf.opf.setup import Setup, Stage
from ddsopf.opf.sighting import excesses, units
from ddsopf.results.records import OutageOutcome


def outage_outcomes(
    setup: Setup, stage: Stage, plain: Dispatch, risk: Floats | None = None, hits: PerLimit | None = None
) -> tuple[OutageOutcome, ...]:
    """`plain` is the ordinary OPF's dispatch. Without samples, an outage's risk is 0 or 1."""
    network, limits, dispatch = setup.network, setup.limits, stage.solution.dispatch
    nearest, violated = _nearest_limits(Aftermath(setup, dispatch, NO_ERRORS))
    if hits is not None:
        by_count = hits.limit[np.argsort(hits.value, kind="stable")]
        nearest[limits.state(by_count)] = by_count
    given_up, cost = {each.state: each for each in stage.given_up}, _costs(setup, stage, plain)
    outcomes = []
    for state in limits.rules.outage_states.tolist():
        left, lost = survivors(network, limits.rules, state), given_up.get(state)
        outcomes.append(
            OutageOutcome(
                unsecurable=lost,
                risk=float(violated[state] if risk is None else risk[state]),
                limit=lost.limit if lost else int(nearest[state]) if nearest[state] >= 0 else None,
                cost=float(cost[state]),
                lost_load=float(network.buses.load.real[~left.buses].sum()),
                lost_generation=float(dispatch.pg[~left.generators].sum()),
            )
        )
    return tuple(outcomes)


def _nearest_limits(flows: Aftermath) -> tuple[Ints, Floats]:
    """Per state without errors: the nearest limit, or -1 if there is no solution; and any violation."""
    setup, limits = flows.setup, flows.setup.limits
    nearest, violated, every = [], [], np.append(INTACT, limits.rules.outage_states)
    for states in a_few_at_a_time(every):
        solved = flows.solve(states)
        assert solved.values is not None
        nearness = np.nan_to_num(excesses(flows, solved.values, states) / units(setup), nan=-np.inf)
        nearest.append(np.where(solved.converged, limits.in_state(nearness.argmax(axis=1), states), -1))
        violated.append(solved.violated)
    return np.concatenate(nearest), np.concatenate(violated).astype(float)


def _costs(setup: Setup, stage: Stage, plain: Dispatch) -> Floats:
    """Per state: each limit's price, times how far it had to be moved from where the ordinary OPF left it.

    A price is that of the last unit, the dearest, so the parts are scaled down if they pass the whole.
    """
    limits, dispatch, flows = setup.limits, stage.solution.dispatch, Aftermath(setup, plain, NO_ERRORS)
    limit = stage.price.limit[limits.state(stage.price.limit) != INTACT]
    states, which = np.unique(limits.state(limit), return_inverse=True)
    values = flows.solve(states).values
    assert values is not None
    passed = excesses(flows, values, states)[which, limits.intact(limit)]
    # Where the ordinary OPF collapses, the limit counts as moved by its whole unit.
    moved = np.where(np.isnan(passed), units(setup)[limits.intact(limit)], passed + stage.margin[limit])
    parts = np.bincount(limits.state(limit), stage.price[limit] * moved.clip(0), len(setup.running))
    whole = max(setup.network.cost(dispatch.pg, dispatch.qg) - setup.network.cost(plain.pg, plain.qg), 0.0)
    return parts * (whole / parts.sum() if parts.sum() > whole else 1.0)
