"""Where a tally's risk lies: what is wrong without uncertainty, and the limits and outages that carry it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ddsopf.arrays import Ints
from ddsopf.engines.protocol import Engine, FlowBuffers
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.limits import TOLERANCE, Limits
from ddsopf.grid.network import Network
from ddsopf.grid.outages import Rules, survivors
from ddsopf.results.columns import Columns
from ddsopf.results.outages import outage_columns
from ddsopf.results.records import OutageOutcome
from ddsopf.risk.checker import power_flow
from ddsopf.risk.measures import scales
from ddsopf.risk.montecarlo import MonteCarlo, Tally
from ddsopf.study.evaluation.findings import SHOWN_ROWS, LimitRisk

if TYPE_CHECKING:
    from ddsopf.risk.drivers import Driver

_OUTAGE_COLUMNS = (
    "name",
    "branches",
    "generators",
    "risk",
    "limit",
    "lost_load_mw",
    "lost_generation_mw",
    "bound",
    "unit",
)


def solve_nominal(
    engine: Engine, network: Network, dispatch: Dispatch, entries: Entries, rules: Rules, notes: list[str]
) -> Dispatch | None:
    """The dispatch with the voltages and outputs that its set points give. Notes say what is wrong there."""
    limits = Limits(network, rules)
    values, voltage = np.empty((1, limits.size)), np.empty((1, len(network.buses)), dtype=complex)
    out = FlowBuffers(np.empty(1, dtype=bool), np.empty(1, dtype=bool), values, voltage)
    power_flow(engine, network, dispatch, entries, rules).run(np.zeros((1, len(entries))), out, 1)
    if not out.converged[0]:
        notes.append("The power flow does not converge even without uncertainty. Is this a solved case?")
        return None
    if out.violated[0]:
        excess = limits.excess(values[0])
        passed = np.flatnonzero(excess > TOLERANCE)
        worst = int(np.argmax(excess / limits.scale))
        label = limits.label(worst)
        notes.append(
            f"Even without uncertainty, this dispatch passes the {label.text} by "
            f"{excess[worst] * label.to_unit:.3g} {label.unit}"
            + (f", and {len(passed) - 1:,} more of its limits." if len(passed) > 1 else ".")
        )
    # The outputs are the set points unless the generators must make up for an imbalance.
    pg = values[0, limits.block["active"]] if rules.saturating else dispatch.pg
    return replace(dispatch, pg=pg, vm=abs(voltage[0]), va=np.angle(voltage[0]))


def limits_at_risk(
    monte_carlo: MonteCarlo, network: Network, dispatch: Dispatch, nominal: Dispatch | None, tally: Tally
) -> list[LimitRisk]:
    limits, order = monte_carlo.limits, _ranked(monte_carlo.limits, tally)
    drivers = _drivers(monte_carlo, network, dispatch, nominal, tally, tally.limit[order])
    found = []
    for rank, at in enumerate(order):
        it = limits.label(tally.limit[at])
        naming = it.text, it.kind, it.side, it.element, it.number, it.bound, it.unit
        probability, worst = float(tally.hits[at] / tally.samples), float(tally.worst_excess[at] * it.to_unit)
        found.append(
            LimitRisk(*naming, probability, worst, drivers[rank] if rank < len(drivers) else [], it.outage)
        )
    return found


def outages_at_risk(network: Network, limits: Limits, nominal: Dispatch, tally: Tally) -> Columns:
    """An outage's limit is the one violated most often. It has none if more of its power flows fail."""
    order = _ranked(limits, tally)
    states, first = np.unique(limits.state(tally.limit[order]), return_index=True)
    commonest = order[first]
    stands = tally.hits[commonest] >= tally.state_failures[states]
    worst = dict(zip(states[stands].tolist(), tally.limit[commonest[stands]].tolist(), strict=True))
    outcomes = []
    for state in limits.rules.outage_states.tolist():
        left = survivors(network, limits.rules, state)
        lost = float(network.buses.load.real[~left.buses].sum()), float(nominal.pg[~left.generators].sum())
        risk = float(tally.state_violations[state] / tally.samples)
        outcomes.append(OutageOutcome(None, risk, worst.get(state), math.nan, *lost))
    columns = outage_columns(network, limits.rules, outcomes)
    return {name: columns[name] for name in _OUTAGE_COLUMNS}


def _ranked(limits: Limits, tally: Tally) -> Ints:
    """The places of a tally's limits, the likeliest first and then the furthest passed."""
    return np.lexsort((-tally.worst_excess / scales(limits, tally.limit), -tally.hits))


def _drivers(
    monte_carlo: MonteCarlo,
    network: Network,
    dispatch: Dispatch,
    nominal: Dispatch | None,
    tally: Tally,
    chosen: Ints,
) -> list[list[Driver]]:
    """Those of the first few chosen limits, or of all."""
    from ddsopf.risk.drivers import drivers_where_violated, find_drivers

    if monte_carlo.limits.rules.saturating:
        return drivers_where_violated(monte_carlo, network, dispatch, tally.kept, chosen[:SHOWN_ROWS])
    return find_drivers(network, nominal, monte_carlo.model, chosen) if nominal else []
