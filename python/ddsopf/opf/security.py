"""Secures as many outages as it can, and says why the others cannot be."""

from dataclasses import replace

import numpy as np

from ddsopf.grid.outages import INTACT
from ddsopf.opf.guards import Guards
from ddsopf.opf.movers import choose_movers
from ddsopf.opf.settling import FEASIBLE, Settled, Task, settle, state_prices
from ddsopf.opf.setup import Setup, Stage
from ddsopf.opf.survey import Failure, survey
from ddsopf.opf.verdicts import Unsecurable
from ddsopf.words import counted

ROUGH = 1e-3  # of the cost: enough while it is open which outages stay, or what their margins are
# A kink can damp a search to a halt. One that saved this share of the cost is begun again, with long steps.
_WORTH_ANOTHER, _FINE_SEARCHES = 2e-4, 4
_MOST_RETRIES = 8  # each costs as much as the whole search; the earliest clashes are likeliest to be gone


def secure_without_errors(setup: Setup, stage: Stage, precision: float) -> Stage:
    """From the ordinary OPF's stage. The cost ends within about `precision` of a local optimum."""
    dispatch, no_reserve = stage.solution.dispatch, np.zeros((2, len(setup.network.references)))
    guards = Guards(
        origin=dispatch,
        response=np.zeros((0, len(dispatch.pg))),
        reserve=no_reserve,
        far_margin=np.zeros(setup.limits.count),
        movers=choose_movers(setup, stage, no_reserve, 0 * dispatch.pg),
    )
    stage = secure(setup, Task(guards), stage)
    for _ in range(_FINE_SEARCHES if precision < ROUGH else 0):
        before = setup.cost(stage)
        stage = settle(setup, Task(guards), stage, setup.secured(stage), precision).stage
        if before - setup.cost(stage) <= _WORTH_ANOTHER * abs(before):
            break
    setup.say(
        f"{counted(len(setup.secured(stage)), 'outage')} secured without errors, at {setup.cost(stage):,.2f}"
    )
    return stage


def secure(setup: Setup, task: Task, stage: Stage) -> Stage:
    """Give up the outages that fail even alone, and of those that clash the worst, until the rest hold."""
    earlier = len(stage.given_up)
    possible: set[int] = set()  # the states known to be securable on their own
    while (settled := settle(setup, task, stage, setup.secured(stage), ROUGH)).failing:
        lost = _failing_alone(setup, task, settled, settled.failing.keys() - possible)
        possible |= settled.failing.keys()
        if not lost:
            worst = max(settled.failing, key=lambda state: settled.failing[state].size)
            lost = [_given_up(task, worst, settled.failing[worst], alone=False)]
        stage = replace(settled.stage, given_up=(*stage.given_up, *lost))
        setup.say(
            f"{len(stage.given_up):,} of {counted(len(setup.limits.rules.outages), 'outage')} given up so far"
        )
    return _take_back(setup, task, settled.stage, settled.stage.given_up[earlier:])


def _failing_alone(setup: Setup, task: Task, settled: Settled, states: set[int]) -> list[Unsecurable]:
    lost = []
    for state in sorted(states):
        failure: Failure | None = settled.failing[state]
        if failure and not failure.hopeless:
            failure = settle(setup, task, settled.stage, np.array([state]), FEASIBLE).failing.get(state)
        lost += [_given_up(task, state, failure, alone=True)] if failure else []
    return lost


def _take_back(setup: Setup, task: Task, stage: Stage, candidates: tuple[Unsecurable, ...]) -> Stage:
    """An outage may have clashed only with others that went later. If not, its rival may go instead."""
    for each in reversed([each for each in candidates if not each.alone][:_MOST_RETRIES]):
        others = tuple(other for other in stage.given_up if other is not each)
        trial = replace(stage, given_up=others)
        clash = settle(setup, task, trial, setup.secured(trial), ROUGH)
        if not clash.failing:
            stage = clash.stage
            continue
        price = state_prices(setup, clash.stage)
        price[[INTACT, each.state]] = 0
        if not price.any():
            continue
        rival = int(price.argmax())
        swapped = settle(setup, task, stage, np.setdiff1d(setup.secured(trial), [rival]), ROUGH / 10)
        if not swapped.failing and setup.cost(swapped.stage) < setup.cost(stage):
            failure = survey(setup, swapped.stage, np.array([rival]), task.targets).failing.get(rival)
            lost = (_given_up(task, rival, failure, alone=False),) if failure else ()
            stage = replace(swapped.stage, given_up=(*others, *lost))
    return stage


def _given_up(task: Task, state: int, failure: Failure, *, alone: bool) -> Unsecurable:
    return Unsecurable(state, failure.limit, failure.excess, alone, without_errors=task.targets is None)
