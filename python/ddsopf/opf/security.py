"""Secures as many outages as it can without forecast errors, and says why the others cannot be."""

from dataclasses import replace

import numpy as np

from ddsopf.opf.settling import Failure, Settled, settle
from ddsopf.opf.setup import Setup, Stage
from ddsopf.opf.verdicts import Unsecurable
from ddsopf.words import counted

_ROUGH = 1e-3  # of the cost: enough while it is open which outages stay
_FEASIBLE = np.inf  # any dispatch that withstands them will do


def secure(setup: Setup, stage: Stage, precision: float) -> Stage:
    """From a stage without margins. Its cost ends within about `precision` of a local optimum."""
    possible: set[int] = set()  # the states known to be securable on their own
    while (settled := settle(setup, stage, setup.secured(stage), _ROUGH)).failing:
        lost = _failing_alone(setup, settled, possible)
        possible |= settled.failing.keys() - {each.state for each in lost}
        if not lost:
            worst = max(settled.failing, key=lambda state: settled.failing[state].size)
            lost = [_given_up(worst, settled.failing[worst], alone=False)]
        stage = replace(settled.stage, given_up=(*stage.given_up, *lost))
        setup.say(f"outages: {len(stage.given_up):,} of {len(setup.limits.rules.outages):,} given up so far")
    stage = _take_back(setup, settled.stage)
    stage = settle(setup, stage, setup.secured(stage), precision).stage if precision < _ROUGH else stage
    setup.say(
        f"{counted(len(setup.secured(stage)), 'outage')} secured without errors at {setup.cost(stage):,.2f}"
    )
    return stage


def _failing_alone(setup: Setup, settled: Settled, possible: set[int]) -> list[Unsecurable]:
    lost = []
    for state, failure in settled.failing.items():
        if state not in possible:
            if not failure.hopeless:
                failure = settle(setup, settled.stage, np.array([state]), _FEASIBLE).failing.get(state, None)
            lost += [_given_up(state, failure, alone=True)] if failure else []
    return lost


def _take_back(setup: Setup, stage: Stage) -> Stage:
    """An outage may have clashed only with others that were given up after it."""
    for each in stage.given_up[-2::-1]:
        if not each.alone:
            trial = replace(stage, given_up=tuple(other for other in stage.given_up if other is not each))
            settled = settle(setup, trial, setup.secured(trial), _ROUGH)
            stage = stage if settled.failing else settled.stage
    return stage


def _given_up(state: int, failure: Failure, *, alone: bool) -> Unsecurable:
    return Unsecurable(state, failure.limit, failure.excess, alone=alone, without_errors=True)
