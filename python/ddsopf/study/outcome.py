"""Turns the state in which the loop ended into a Run."""

from importlib.metadata import version
from typing import Any

import numpy as np

from ddsopf.arrays import Floats
from ddsopf.design.context import Context, Stage
from ddsopf.grid.dispatch import default_voltage_roles
from ddsopf.grid.limits import TOLERANCE
from ddsopf.opf.nominal import typical_price
from ddsopf.opf.verdicts import Diagnosis
from ddsopf.results.records import Binding, Scenarios
from ddsopf.results.run import Run
from ddsopf.study.loop import Candidate, State

_BINDS = 1e-3  # an interior-point solver leaves small prices on limits further away than this
_PRICED = 1e-4  # of the typical price


def run_of(
    context: Context,
    uncertainty: dict[str, Any],
    state: State | None,
    chosen: Candidate | None,
    diagnosis: Diagnosis | None,
) -> Run:
    network, model = context.network, context.monte_carlo.model
    none, no_reserve = np.zeros(0, dtype=np.int64), np.zeros(len(network.generators))
    stage = chosen.stage if chosen else state.stage if state else None
    scenarios = Scenarios(model.entries, np.zeros((0, len(model.entries))), none)
    released = none
    if stage:
        scenarios = Scenarios(model.entries, model.changes(stage.scenarios), stage.scenario_limit)
        released = np.flatnonzero(default_voltage_roles(network) & ~stage.solution.dispatch.holds_voltage)
    # Where a margin gave way, the prices are the penalty's and not the grid's.
    priced = chosen if chosen and chosen.stage.shortfall.max() <= TOLERANCE else None
    up, down = _reserves(context, chosen.stage) if chosen else (no_reserve, no_reserve)
    return Run(
        status="infeasible" if chosen is None else "uncertified" if diagnosis else "certified",
        engine=context.engine.name,
        network=network,
        settings=settings_record(context),
        seed=context.settings.seed,
        versions={"ddsopf": version("ddsopf"), "numpy": np.__version__, **context.engine.versions()},
        uncertainty=uncertainty,
        deterministic=state.deterministic if state else None,
        chosen=chosen.operation if chosen else None,
        risk=chosen.risk if chosen else None,
        scenarios=scenarios,
        steps=tuple(state.steps) if state else (),
        reserve_up=up,
        reserve_down=down,
        reserve_cost=float(context.participation.reserve_price @ (up + down)),
        marginal_price=(
            priced.stage.solution.prices.demand.real if priced else np.full(len(network.buses), np.nan)
        ),
        binding=_binding(context, priced) if priced else Binding(none, np.zeros(0), np.zeros(0)),
        released=released,
        diagnosis=diagnosis,
        notes=tuple(dict.fromkeys(network.notes + model.notes + context.participation.notes)),
    )


def settings_record(context: Context) -> dict[str, Any]:
    """The settings as JSON values, with tables keyed by generator row."""
    settings = context.settings

    def plain(value: Any) -> Any:
        if hasattr(value, "items"):
            return {str(row): float(entry) for row, entry in value.items()}
        return value if isinstance(value, str) else float(value)

    return vars(settings) | {
        "measure": settings.measure.name,
        "measure_details": settings.measure.record(),
        "participation": plain(settings.participation),
        "participants": None
        if settings.participants is None
        else [int(row) for row in settings.participants],
        "reserve_price": plain(settings.reserve_price),
    }


def _reserves(context: Context, stage: Stage) -> tuple[Floats, Floats]:
    """The reference bus's reserve, losses included, is shared by the room that its generators have."""
    limits, generators, pg = context.limits, context.network.generators, stage.solution.dispatch.pg
    balancing = context.network.at_reference

    def side(margin: Floats, room: Floats) -> Floats:
        reserve, weight = margin[limits.block["active"]].copy(), np.clip(room[balancing], 1e-9, 1e6)
        reserve[balancing] = margin[limits.block["balance"]] * weight / weight.sum()
        return reserve

    return side(stage.margin, generators.pmax - pg), side(stage.margin[limits.size :], pg - generators.pmin)


def _binding(context: Context, chosen: Candidate) -> Binding:
    stage, limits = chosen.stage, context.limits
    slack = np.maximum(-limits.excess(chosen.operation.nominal), 0)
    binds = (stage.price > _PRICED * typical_price(context.network)) & (slack < 2 * stage.margin + _BINDS)
    limit = np.flatnonzero(binds & np.tile(limits.upper > limits.lower, 2))
    margin = np.where(stage.margin[limit] > TOLERANCE / 10, slack[limit], 0.0)
    order = np.lexsort((-stage.price[limit], -stage.price[limit] * margin))
    return Binding(limit[order], stage.price[limit][order], margin[order])
