"""Says why no dispatch exists: which limits cannot be met, and by how much."""

from dataclasses import replace

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.engines.protocol import Engine, Problem, Solution
from ddsopf.errors import EngineError
from ddsopf.grid.limits import FLOWS, TOLERANCE, Limits
from ddsopf.grid.sensitivity import nominal_values
from ddsopf.opf.extension import ExtensionBuilder, tightened
from ddsopf.opf.verdicts import Diagnosis

_NAMED_LIMITS = 5
_VOLTAGE_LEEWAY = 0.5  # keeps the relaxed problem away from the collapsed solutions near zero voltage
_PENALTY = 1e3  # per unit of violation; it only has to dwarf the trace of cost


def diagnose_nominal(engine: Engine, problem: Problem, failure: Solution) -> Diagnosis:
    """Find the least total violation of the nominal case. If that is none, the solver was at fault."""
    network, limits = problem.network, Limits(problem.network)
    relaxed = engine.solve(_least_violation_problem(problem, limits))
    if relaxed.status != "optimal" and failure.status == "infeasible":
        message = (
            f"{network.name} is infeasible even without uncertainty: its power flow has no solution that "
            f"the solver could find, with every limit relaxed ({relaxed.message}). Check the loads' units."
        )
        return Diagnosis("nominal", message, np.zeros(0, dtype=np.int64), np.zeros(0), 0.0)
    excess = limits.excess(nominal_values(network, relaxed.dispatch))
    unmet = np.flatnonzero(excess > TOLERANCE)
    if relaxed.status != "optimal" or not len(unmet):
        raise EngineError(
            f"the solver failed on {network.name} ({failure.message}). That does not show the case to be "
            "infeasible. Try the other engine, and check the case for extreme impedances or costs."
        )
    unmet, shortfall = worst_first(limits, unmet, excess[unmet])
    message = (
        f"{network.name} is infeasible even without uncertainty. The least violation found passes "
        f"{describe_shortfalls(limits, unmet, shortfall)} Ease those limits, or lower the demand."
    )
    return Diagnosis("nominal", message, unmet, shortfall, 0.0)


def _least_violation_problem(problem: Problem, limits: Limits) -> Problem:
    network, costs = problem.network, problem.network.costs
    assert costs is not None
    limit = np.flatnonzero(np.isfinite(limits.bound))
    flows, others = limit[limits.is_kind(limit, *FLOWS)], limit[~limits.is_kind(limit, *FLOWS)]
    builder = ExtensionBuilder(network, limits)
    builder.flow_margins(flows, builder.variables(np.zeros(len(flows)), -np.inf, 0.0, -_PENALTY))
    # A small error in voltage or angle moves much power, so it must cost more.
    penalty = _PENALTY * np.where(limits.is_kind(others, "voltage", "angle"), 10, 1)
    excess = builder.variables(np.zeros(len(others)), 0.0, np.inf, penalty)
    builder.term(builder.limit_rows(others, limits.bound[others]), excess, -1.0)
    lifted = np.zeros(len(limits.bound))
    lifted[others] = np.where(limits.is_kind(others, "voltage"), -_VOLTAGE_LEEWAY, -np.inf)
    # A trace of cost keeps the outputs from drifting and the objective's scale as usual.
    token = np.zeros((len(costs.polynomial), 3))
    token[:, 2] = 1e-3
    none = np.zeros(0)
    free = replace(
        costs,
        polynomial=token,
        segment_output=none.astype(np.int64),
        segment_slope=none,
        segment_intercept=none,
    )
    relaxed = replace(tightened(network, limits, lifted), costs=free)
    return replace(problem, network=relaxed, extension=builder.build(), start=None)


def diagnose_limits(limits: Limits, unmet: Ints, shortfall: Floats, carried_share: float | None) -> Diagnosis:
    unmet, shortfall = worst_first(limits, unmet, shortfall)
    carried = (
        "" if carried_share is None else f" About {carried_share:.0%} of the uncertainty could be carried."
    )
    message = (
        "No dispatch keeps every limit under this uncertainty. The closest one found passes "
        f"{describe_shortfalls(limits, unmet, shortfall)}{carried} "
        "Ease those limits, narrow the uncertainty or accept more risk."
    )
    if limits.is_kind(unmet, "balance").any():
        message += " The reference bus takes every change in losses: a larger one (--reference-bus) may help."
    return Diagnosis("limits", message, unmet, shortfall, carried_share)


def worst_first(limits: Limits, unmet: Ints, shortfall: Floats) -> tuple[Ints, Floats]:
    order = np.argsort(-shortfall / limits.scale[limits.intact(unmet)], kind="stable")
    return unmet[order], shortfall[order]


def describe_shortfalls(limits: Limits, unmet: Ints, shortfall: Floats) -> str:
    labels = [limits.label(limit) for limit in unmet[:_NAMED_LIMITS]]
    parts = [
        f"the {label.text} by {amount * label.to_unit:.3g} {label.unit}"
        for label, amount in zip(labels, shortfall, strict=False)
    ]
    if len(unmet) > _NAMED_LIMITS:
        parts.append(f"and {len(unmet) - _NAMED_LIMITS} more")
    return ", ".join(parts).removesuffix(".") + "."
