"""What an engine does: solve a scenario OPF, and run power flows into the caller's buffers.

Everything is in per unit, radians and cost per hour. A price is the fall in the objective per unit
that a bound is raised: positive where an upper bound binds, negative where a lower bound does.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np

from ddsopf.arrays import Complexes, Flags, Floats, Ints
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.network import Network
from ddsopf.grid.outages import AFFINE, Rules

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Extension:
    """Linear additions to the nominal network: reserves, margins, elastic limits and damping.

    They are written once, above the engines, over the vector
    z = [va, vm, pg, qg, participation, extra], whose `extra` variables the extension brings.
    The objective gains `linear_cost @ z + sum(damping * (z - anchor)**2) / 2`.
    """

    extra_lower: Floats
    extra_upper: Floats
    rows: csr_array  # row_lower <= rows @ z <= row_upper
    row_lower: Floats
    row_upper: Floats
    linear_cost: Floats
    damping: Floats
    anchor: Floats  # the extra variables also start here
    # (2, branches), from end then to end: the index into `extra` of a margin m, or -1 for none.
    # That end's nominal flow limit becomes p**2 + q**2 <= (rate - m)**2.
    flow_margin: Ints
    row_price: Floats  # a guess for warm starts; an engine may ignore it


@dataclass(frozen=True, eq=False)
class Problem:
    """The cheapest dispatch that keeps all limits in the nominal case and in each scenario.

    Each scenario is a full copy of the network. In it a generator away from a reference bus gives
    pg + participation * its island's sum(dP), a bus that holds its voltage keeps the nominal vm, and a
    generator at any other bus keeps the nominal qg. Reference angles are 0. Participation factors sum to 1
    in each island; they are given where their two bounds are equal.
    """

    network: Network
    holds_voltage: Flags
    participation_min: Floats
    participation_max: Floats
    scenarios: Complexes  # (copies, buses), dP + j dQ; may have no rows
    extension: Extension | None = None
    start: Solution | None = None  # an earlier solution; its scenarios are this problem's first ones
    seconds: float = float("inf")


@dataclass(frozen=True, eq=False)
class Prices:
    """Shadow prices of the nominal network."""

    demand: Complexes  # per bus: the cost of one more unit of P (real) and of Q (imaginary)
    pg: Floats
    qg: Floats
    vm: Floats
    flow: Floats  # (2, branches), per unit of apparent power
    angle: Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """The solver's last point, whatever the status."""

    status: Literal["optimal", "infeasible", "out_of_time", "failed"]
    message: str  # the solver's own word
    dispatch: Dispatch
    objective: float
    prices: Prices
    extra: Floats
    row_price: Floats
    iterations: int
    warm: dict[str, Floats]  # whatever else this engine wants back in `Problem.start`


@dataclass(frozen=True, eq=False)
class FlowBuffers:
    """C-contiguous outputs with a row per sample. The engine writes them in place.

    `values` and `voltage` are optional, and NaN for a sample that did not converge.

    Under `saturating`, a clipped generator's "active" value and a switched bus's "reactive" value are
    exactly the bound, and a lost generator gives 0. "reserve" is the power still needed (+) or left over
    (-) once all that take part are at a limit. The running generators then supply it beyond their
    limits, by size, so that the sample has voltages. A bus that is cut off has a NaN voltage, and a branch
    that is lost or cut off has no flow and no angle.
    """

    converged: Flags
    violated: Flags  # did not converge, or passes a limit by more than the tolerance
    values: Floats | None = None  # (samples, Limits.size)
    voltage: Complexes | None = None  # (samples, buses), with each reference at the dispatch's angle

    @classmethod
    def empty(cls, samples: int, quantities: int, buses: int | None = None) -> FlowBuffers:
        """With room for the values, and for the voltages if `buses` is given."""
        flags = np.empty(samples, dtype=bool), np.empty(samples, dtype=bool)
        voltage = None if buses is None else np.empty((samples, buses), dtype=complex)
        return cls(*flags, np.empty((samples, quantities)), voltage)


class PowerFlow(Protocol):
    """Power flows around one dispatch. Each island balances its own changes."""

    def run(self, changes: Floats, out: FlowBuffers, threads: int, states: Ints | None = None) -> None:
        """Solve each row of the C-contiguous (samples, entries), in its state or else in the intact grid.

        A row's result depends neither on `threads` nor on the other rows. Changes at buses that are cut
        off are ignored.
        """


class Engine(Protocol):
    """Engines are cheap to make and can be pickled, so that they can travel to workers."""

    name: str

    def versions(self) -> dict[str, str]: ...

    def solve(self, problem: Problem) -> Solution: ...

    def power_flow(
        self, network: Network, dispatch: Dispatch, entries: Entries, rules: Rules = AFFINE
    ) -> PowerFlow: ...
