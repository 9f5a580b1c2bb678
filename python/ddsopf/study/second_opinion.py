"""Where the saturating design has struggled, the affine one is asked too.

A dispatch whose generators hardly ever reach a limit behaves much the same under either response. So the
freedom to saturate need never cost a certificate, or make one dearer.
"""

from dataclasses import dataclass, replace

import numpy as np

from ddsopf.design.context import Context
from ddsopf.design.targeted.designer import TargetedDesigner
from ddsopf.grid.outages import AFFINE
from ddsopf.opf.participation import resolve_participation
from ddsopf.opf.verdicts import Diagnosis
from ddsopf.study.candidate import Candidate, certifier_of, operation_of
from ddsopf.study.loop import State, Watcher, first_state, iterate

_SMOOTH_RUN = 3  # iterations: a design that needs more has met kinks


@dataclass(frozen=True, eq=False)
class Opinion:
    """Where the affine design ended."""

    designer: TargetedDesigner
    state: State
    best: Candidate  # yet to be tested under the study's own response


def second_opinion(context: Context, state: State, diagnosis: Diagnosis | None) -> Opinion | None:
    if not _is_worth_asking(context, state, diagnosis):
        return None
    context.say("trying the affine response's design as well")
    affine = _affine(context)
    designer, other = TargetedDesigner(affine), first_state(affine)
    iterate(affine, designer, other, Watcher())
    # That design may have learnt from its own attempts' samples, so the next attempt comes after those too.
    state.attempts = max(state.attempts, other.attempts)
    return Opinion(designer, other, as_saturating(context, other.best)) if other.best else None


def _is_worth_asking(context: Context, state: State, diagnosis: Diagnosis | None) -> bool:
    """A table's held-out rows cannot serve a further design, and the user's own limits stand."""
    if not context.saturating or context.limits.rules.outages:
        return False
    struggled = diagnosis.cause in ("limits", "solver") if diagnosis else state.iteration > _SMOOTH_RUN
    return struggled and not certifier_of(context, state.stage).reuses_samples


def _affine(context: Context) -> Context:
    monte_carlo, settings = context.monte_carlo.under(AFFINE), context.settings
    participation = resolve_participation(
        context.network,
        monte_carlo.model,
        settings.participation,
        settings.participants,
        settings.reserve_price,
    )
    return replace(context, limits=monte_carlo.limits, monte_carlo=monte_carlo, participation=participation)


def as_saturating(context: Context, found: Candidate) -> Candidate:
    """The reference bus's balance is no limit here: an island's reserve takes its place."""
    stage, reserves = found.stage, context.limits.both_sides("reserve").ravel()
    none, dispatch = np.zeros(len(reserves)), stage.solution.dispatch
    stage = replace(
        stage, price=stage.price.replacing(reserves, none), margin=stage.margin.replacing(reserves, none)
    )
    batch = context.monte_carlo.observe(dispatch, 0, context.settings.samples_per_iteration)
    return Candidate(stage, operation_of(context, dispatch, batch), found.estimate)
