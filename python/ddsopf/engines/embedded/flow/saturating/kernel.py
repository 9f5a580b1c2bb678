"""The compiled loop: take a group of rows into lanes, iterate, check the limits, write the results.

Each lane decides from its own numbers when it switches buses, moves on or stops. So a result does not
depend on the rows beside it, nor on how rows are shared among threads.
"""

from typing import NamedTuple

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.engines.embedded.flow.compiler import entry_point, inlined
from ddsopf.engines.embedded.flow.equations import add
from ddsopf.engines.embedded.flow.lanes import WIDTH, LaneArray, choose, larger, load, store
from ddsopf.engines.embedded.flow.rows import Outputs, read, write
from ddsopf.engines.embedded.flow.saturating.checks import check, turn_to_references
from ddsopf.engines.embedded.flow.saturating.chord import chord_step
from ddsopf.engines.embedded.flow.saturating.generators import (
    find_signals,
    reactive_output,
    share_out,
    survey,
    switch,
)
from ddsopf.engines.embedded.flow.saturating.newton import advance, mismatch
from ddsopf.engines.embedded.flow.saturating.sharing import Shared
from ddsopf.engines.embedded.flow.saturating.small import forget
from ddsopf.engines.embedded.flow.saturating.states import begin
from ddsopf.engines.embedded.flow.saturating.work import (
    ADVANCING,
    CONVERGED,
    EXCESS,
    INVERTED,
    MISMATCH,
    MOVING,
    ROUNDS,
    STAGES,
    THRESHOLD,
    URGE,
    Work,
)
from ddsopf.engines.prepared.attempts import Attempt, Start
from ddsopf.engines.prepared.elimination import Elimination
from ddsopf.engines.prepared.layout import Layout
from ddsopf.engines.prepared.losses import Losses
from ddsopf.engines.prepared.response import Response

_JUST_UNDER = 1 - 1e-12


class Model(NamedTuple):
    layout: Layout
    plan: Elimination
    response: Response


@entry_point
def solve_rows(
    model: Model,
    shared: Shared,
    losses: Losses,
    start: Start,
    attempt: Attempt,
    changes: Floats,
    rows: Ints,
    work: Work,
    out: Outputs,
) -> None:
    """Solve these rows of `changes` into the same rows of `out`. The last group stays in `work`.

    Steps are taken on the factors in `shared`, or by Newton's method if it has none.
    """
    layout, plan, response = model
    pattern, places, progress = layout.pattern, response.places, work.progress
    for first in range(0, len(rows), WIDTH):
        group = rows[first : first + WIDTH]
        read(changes, group, work.change)
        for lane in range(WIDTH):
            work.state[lane] = losses.of_row[group[lane if lane < len(group) else -1]]
        for row in range(len(progress)):
            store(progress, row, 0.0)
        begin(layout, response, losses, start, work)
        forget(work.small)
        store(progress, MOVING, 1.0)
        store(progress, STAGES, attempt.stages)
        for steps in range(attempt.steps + 1):
            find_signals(response, losses, work.state, work.islands)
            share_out(response, work.running, work.islands, work.supplies)
            known_current = shared.current[:0] if steps else shared.current
            worst = mismatch(pattern, places, work, known_current)
            at_supplies, urge = survey(response, work.voltage, work.supplies)
            store(progress, MISMATCH, larger(worst, at_supplies))
            store(progress, URGE, urge)
            if not _judge(progress, attempt, layout.mismatch, steps):
                break
            threshold, moving = load(progress, THRESHOLD), load(progress, MOVING)
            if len(work.careful.step):
                _ramp(response, work, attempt.stages, steps == 0)
                switch(response, work.supplies, threshold, work.careful.step)
                inverted = advance(pattern, plan, places, work, work.careful, moving)
            elif len(shared.factors):
                inverted = chord_step(pattern, response, shared, work, moving, layout.mismatch)
            else:
                switch(response, work.supplies, threshold, work.quick.step)
                inverted = advance(pattern, plan, places, work, work.quick, moving)
            store(progress, INVERTED, choose(moving, inverted, load(progress, INVERTED)))
        store(progress, EXCESS, check(layout, response, losses, work, out.values.shape[1] > 0))
        for lane, row in enumerate(group):
            out.converged[row] = progress[CONVERGED, lane] > 0
            out.violated[row] = progress[EXCESS, lane] > 0 or not out.converged[row]
        write(work.quantities, layout.quantity_rows, group, out.converged, out.values)
        if out.voltage.shape[1]:
            turn_to_references(places, losses, work)
            write(work.voltage, layout.voltage_rows, group, out.converged, out.voltage)


@inlined
def _judge(progress: LaneArray, attempt: Attempt, tolerance: float, steps: int) -> bool:
    """Decide each lane's next step, and return whether any lane takes one."""
    found = False
    for lane in range(WIDTH):
        progress[THRESHOLD, lane], progress[ADVANCING, lane] = np.inf, 0.0
        if not progress[MOVING, lane]:
            continue
        worst, urge, ramping = progress[MISMATCH, lane], progress[URGE, lane], progress[STAGES, lane] > 0
        if steps == 0:  # the start's reactive outputs say nothing of the solution's
            progress[ADVANCING, lane] = ramping
        elif not worst < attempt.diverged or progress[INVERTED, lane] > attempt.inverted:
            progress[MOVING, lane] = 0.0
        elif worst <= tolerance and urge <= tolerance and not ramping:
            progress[MOVING, lane], progress[CONVERGED, lane] = 0.0, steps
        elif worst <= attempt.settled:
            if ramping and urge <= attempt.settled:
                progress[ADVANCING, lane], progress[ROUNDS, lane] = 1.0, 0.0
            elif urge > tolerance and progress[ROUNDS, lane] < attempt.rounds:
                progress[ROUNDS, lane] += 1
                progress[THRESHOLD, lane] = tolerance
            elif urge > tolerance and worst < urge * attempt.settled + tolerance:
                progress[THRESHOLD, lane] = urge * _JUST_UNDER  # the worst alone, once that is clear
        progress[STAGES, lane] -= progress[ADVANCING, lane]
        found |= progress[MOVING, lane] > 0
    return found and steps < attempt.steps


@inlined
def _ramp(response: Response, work: Work, stages: int, first: bool) -> None:
    """Ease the demand until the start is a solution, and take that relief back a stage at a time."""
    if not stages:
        return
    supplies, step, relief = work.supplies, work.careful.step, work.relief
    part = load(work.progress, ADVANCING) * (-1 / stages)
    if first:
        part += 1.0
        for row in range(len(relief)):
            store(relief, row, load(step, row))
    for supply in range(len(response.supplies)):
        row, reactive = 2 * response.supplies[supply]["place"] + 1, load(supplies.reactive, supply)
        if first:
            store(relief, row, reactive_output(supplies, supply) - reactive)
        store(supplies.reactive, supply, reactive + part * load(relief, row))
    for row in range(len(relief)):
        add(work.demand, row, part * load(relief, row))
        store(step, row, load(step, row) - part * load(relief, row))
