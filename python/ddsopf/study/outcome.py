"""Turns the way in which the loop ended into a Run."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.design.context import Context
from ddsopf.grid.dispatch import default_voltage_roles
from ddsopf.grid.limits import TOLERANCE
from ddsopf.grid.outages import INTACT
from ddsopf.opf.nominal import typical_price
from ddsopf.opf.setup import Stage
from ddsopf.results.records import Binding, Fallback, OutageOutcome, Scenarios, Step
from ddsopf.results.run import Run, Status
from ddsopf.study.candidate import Candidate
from ddsopf.study.ending import Ending
from ddsopf.study.loop import State
from ddsopf.study.outage_outcomes import outage_outcomes
from ddsopf.study.settings import settings_record

_BINDS = 1e-3  # an interior-point solver leaves small prices on limits further away than this
_PRICED = 1e-4  # of the typical price
_GIVEN_UP_STREAM, _GIVEN_UP_SAMPLES = 10**7 + 3, 200  # most fail in every sample, so a few tell enough


def run_of(
    context: Context,
    state: State | None,
    ending: Ending,
    steps: Sequence[Step],
    *,
    uncertainty: dict[str, Any],
    screening: bool,
    notes: Sequence[str] = (),
) -> Run:
    network, model, rules = context.network, context.monte_carlo.model, context.limits.rules
    chosen, fallback, shown = ending.chosen, ending.fallback, ending.chosen or ending.fallback
    none, no_reserve = np.zeros(0, dtype=np.int64), np.zeros(len(network.generators))
    stage = shown.stage if shown else None
    scenarios, released = Scenarios(model.entries, np.zeros((0, len(model.entries))), none), none
    if stage:
        scenarios = Scenarios(model.entries, model.changes(stage.scenarios), stage.scenario_limit)
        released = np.flatnonzero(default_voltage_roles(network) & ~stage.solution.dispatch.holds_voltage)
    # Where a margin gave way, the prices are the penalty's and not the grid's.
    priced = chosen if chosen and not len(chosen.stage.shortfall.above(TOLERANCE)) else None
    up, down = _reserves(context, stage) if stage else (no_reserve, no_reserve)
    options: dict[str, Any] = {"response": rules.response} if rules.saturating else {}
    if rules.outages:
        options |= {
            "outage_rating": rules.rating,
            "outage_voltage_band": rules.voltage_band,
            "screening": screening,
        }
    return Run(
        status=_status(ending),
        engine=context.engine.name,
        network=network,
        settings=settings_record(context.settings) | options,
        seed=context.settings.seed,
        versions={"ddsopf": version("ddsopf"), "numpy": np.__version__, **context.engine.versions()},
        uncertainty=uncertainty,
        deterministic=state.deterministic if state else None,
        chosen=chosen.operation if chosen else None,
        risk=chosen.risk if chosen else None,
        scenarios=scenarios,
        steps=tuple(steps),
        reserve_up=up,
        reserve_down=down,
        reserve_cost=float(context.participation.reserve_price @ (up + down)) if chosen else 0.0,
        marginal_price=(
            priced.stage.solution.prices.demand.real if priced else np.full(len(network.buses), np.nan)
        ),
        binding=_binding(context, priced) if priced else Binding(none, np.zeros(0), np.zeros(0)),
        released=released,
        diagnosis=ending.diagnosis,
        notes=tuple(
            dict.fromkeys((*network.notes, *rules.notes, *model.notes, *context.participation.notes, *notes))
        ),
        rules=rules,
        outages=_outages(context, state, shown) if state and shown and rules.outages else (),
        fallback=Fallback(fallback.operation, fallback.risk) if fallback and fallback.risk else None,
    )


def _status(ending: Ending) -> Status:
    if ending.chosen is None:
        return "infeasible"
    return "uncertified" if ending.diagnosis else "partial" if ending.chosen.stage.given_up else "certified"


def _reserves(context: Context, stage: Stage) -> Floats:
    """A reference bus's reserve, losses included, is shared by the room that its generators have."""
    limits, network, pg = context.limits, context.network, stage.solution.dispatch.pg
    reserves = stage.margin[limits.both_sides("active")]
    if not limits.rules.saturating:
        rooms, balancing = (network.generators.pmax - pg, pg - network.generators.pmin), network.at_reference
        for reserve, room, total in zip(
            reserves, rooms, stage.margin[limits.both_sides("balance")], strict=True
        ):
            shares = network.as_shares(np.clip(room, 1e-9, 1e6) * balancing)
            reserve[balancing] = (total[network.generator_island] * shares)[balancing]
    return reserves


def _binding(context: Context, chosen: Candidate) -> Binding:
    stage, limits = chosen.stage, context.limits
    limit = stage.price.above(_PRICED * typical_price(context.network))
    price, needed, within = stage.price[limit], stage.margin[limit], limits.intact(limit)
    # After an outage, and for a reserve, the nominal value says nothing: such a row binds at its margin.
    by_row = (limits.state(limit) != INTACT) | limits.is_kind(limit, "reserve")
    slack = np.where(by_row, needed, np.maximum(-limits.excess(chosen.operation.nominal), 0)[within])
    has_range = (limits.upper > limits.lower)[limits.quantity[within]]
    binds = by_row | (has_range & (slack < 2 * needed + _BINDS))
    margin = np.where(needed > TOLERANCE / 10, slack, 0.0)
    order = np.flatnonzero(binds)[np.lexsort((-price[binds], -(price * margin)[binds]))]
    return Binding(limit[order], price[order], margin[order])


def _outages(context: Context, state: State, shown: Candidate) -> tuple[OutageOutcome, ...]:
    """A secured outage's risk is that in the certificate's samples. The others get a few of their own."""
    assert shown.state_risk is not None
    risk, given_up = (
        shown.state_risk.copy(),
        np.array([each.state for each in shown.stage.given_up], dtype=int),
    )
    if len(given_up):
        covering = context.monte_carlo.covering(given_up)
        tally = covering.tally(shown.operation.dispatch, _GIVEN_UP_STREAM, _GIVEN_UP_SAMPLES, "design")
        risk[given_up] = tally.state_violations[given_up] / tally.samples
    return outage_outcomes(context, shown.stage, state.deterministic.dispatch, risk, shown.hits)
