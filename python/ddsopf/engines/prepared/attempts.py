"""Where saturating samples start, and how they are solved.

Each attempt takes the rows that the one before did not converge.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ddsopf.arrays import Complexes, Floats
from ddsopf.engines.prepared.layout import layout_of
from ddsopf.grid.dispatch import Dispatch
from ddsopf.grid.network import Network
from ddsopf.grid.topology import flat_angles


class Attempt(NamedTuple):
    careful: bool  # factorise in float64, not in float32
    steps: int  # of Newton's method, at most
    stages: int  # in which the sample and its outage are phased in; 0 for at once
    settled: float  # p.u.: buses switch, and a stage ends, only while the mismatch is below this
    rounds: int  # of switching all buses that ask, in one stage; then one at a time, which breaks cycles
    diverged: float = 1e6  # p.u.: the mismatch at which a sample is given up
    # A pivot's determinant turns negative past the nose of a voltage curve. This many may be so.
    inverted: float = float("inf")


# On stressed PGLib grids, the quick attempt solves nearly every sample that has a solution, and 40 stages
# find almost none that 6 miss.
QUICK = Attempt(careful=False, steps=12, stages=0, settled=float("inf"), rounds=12)
CAREFUL = Attempt(careful=True, steps=120, stages=6, settled=1e-3, rounds=6)


class Start(NamedTuple):
    """Where every sample starts: the nominal solution, if there is one."""

    voltage: Floats  # real and imaginary part by place
    side: Floats  # per supply
    loss: Floats  # per island: generation less demand


class Nominal(NamedTuple):
    """What a kernel leaves in its lanes after the intact grid's flow with no change."""

    voltage: Floats
    side: Floats
    total: Floats
    inverted: float


def plan_attempts(
    network: Network, dispatch: Dispatch, solve: Callable[[Start, Attempt], Nominal | None]
) -> tuple[Start, tuple[Attempt, ...]]:
    """`solve` runs an engine's kernel on the nominal point, and gives None unless that converges."""
    by_place, demand = (
        np.argsort(layout_of(network).place),
        np.bincount(network.island, network.buses.demand.real),
    )

    def start_from(guess: Complexes) -> tuple[Start, float]:
        held, loss = np.zeros(len(network.generator_buses)), network.sum_by_island(dispatch.pg) - demand
        start = Start(guess[by_place].view(np.float64), held, loss)
        if solved := solve(start, QUICK) or solve(start, CAREFUL):
            return Start(solved.voltage, solved.side, solved.total - demand), solved.inverted
        return start, np.inf

    # A negative reactance can invert two pivots, and says nothing of the voltage curve.
    excused = 2.0 * np.count_nonzero(network.branches.impedance.imag <= 0)
    start, inverted = start_from(dispatch.voltage)
    if inverted > excused:  # the dispatch's voltages are only a guess, and may lie on a low branch
        flat = np.where(dispatch.holds_voltage, dispatch.vm, 1.0) * np.exp(1j * flat_angles(network))
        start, inverted = min((start, inverted), start_from(flat), key=lambda pair: pair[1])
    inverted = inverted if np.isfinite(inverted) else 0.0
    return start, (QUICK._replace(inverted=inverted), CAREFUL._replace(inverted=max(inverted, excused)))
