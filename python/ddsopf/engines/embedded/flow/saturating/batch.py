"""The embedded engine's PowerFlow under the saturating response."""

import numpy as np

from ddsopf.arrays import Complexes, Floats, Ints
from ddsopf.engines.embedded.flow.rows import Outputs, checked_outputs, one_verdict, read_only, share_rows
from ddsopf.engines.embedded.flow.saturating.kernel import Model, solve_rows
from ddsopf.engines.embedded.flow.saturating.states import Start
from ddsopf.engines.embedded.flow.saturating.work import INVERTED, Work, allocate
from ddsopf.engines.prepared.attempts import CAREFUL, QUICK, Attempt
from ddsopf.engines.prepared.elimination import elimination_of
from ddsopf.engines.prepared.layout import layout_of
from ddsopf.engines.prepared.losses import Losses, losses_of
from ddsopf.engines.prepared.response import response_of
from ddsopf.engines.protocol import FlowBuffers
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.network import Network
from ddsopf.grid.outages import Rules
from ddsopf.grid.topology import flat_angles


class SaturatingPowerFlow:
    """Power flows around one dispatch, in any state. Several threads may call `run` at once."""

    def __init__(self, network: Network, dispatch: Dispatch, entries: Entries, rules: Rules) -> None:
        self._network, self._rules, self._entries = network, rules, len(entries)
        self._model = Model(
            layout_of(network), elimination_of(network), response_of(network, dispatch, entries, rules)
        )
        self._spare: dict[bool, list[Work]] = {False: [], True: []}
        # A negative reactance can invert two pivots, and says nothing of the voltage curve.
        excused = 2.0 * np.count_nonzero(network.branches.impedance.imag <= 0)
        self._start, inverted = self._nominal(dispatch, dispatch.voltage)
        if inverted > excused:
            flat = np.where(dispatch.holds_voltage, dispatch.vm, 1.0) * np.exp(1j * flat_angles(network))
            other = self._nominal(dispatch, flat)
            if other[1] < inverted:
                self._start, inverted = other
        inverted = inverted if np.isfinite(inverted) else 0.0
        self._attempts = QUICK._replace(inverted=inverted), CAREFUL._replace(inverted=max(inverted, excused))

    def run(self, changes: Floats, out: FlowBuffers, threads: int, states: Ints | None = None) -> None:
        outputs = checked_outputs(self._model.layout, self._entries, changes, out)
        losses = losses_of(self._network, self._rules, states, len(changes))
        rows = np.arange(len(changes))
        for attempt in self._attempts:
            self._solve(attempt, losses, read_only(changes), rows, outputs, threads)
            rows = rows[~out.converged[rows]]

    def _nominal(self, dispatch: Dispatch, guess: Complexes) -> tuple[Start, float]:
        """The intact grid's solution and its count of inverted pivots, or else the guess and infinity."""
        network, place = self._network, self._model.layout.place
        demand = np.bincount(network.island, network.buses.demand.real)
        start = Start(
            guess[np.argsort(place)].view(np.float64),
            np.zeros(len(self._model.response.supplies)),
            network.sum_by_island(dispatch.pg) - demand,
        )
        losses, out = losses_of(network, self._rules, None, 1), one_verdict()
        no_change = read_only(np.zeros((1, self._entries)))
        for attempt in (QUICK, CAREFUL):
            work = self._work(attempt.careful)
            solve_rows(self._model, losses, start, attempt, no_change, np.arange(1), work, out)
            self._spare[attempt.careful].append(work)
            if out.converged[0]:
                solved = Start(
                    work.voltage[:, 0].copy(),
                    work.supplies.side[:-1, 0].copy(),
                    work.islands.total[:, 0] - demand,
                )
                return solved, float(work.progress[INVERTED, 0])
        return start, np.inf

    def _solve(
        self, attempt: Attempt, losses: Losses, changes: Floats, rows: Ints, out: Outputs, threads: int
    ) -> None:
        def solve(piece: Ints) -> None:
            work = self._work(attempt.careful)
            solve_rows(self._model, losses, self._start, attempt, changes, piece, work, out)
            self._spare[attempt.careful].append(work)

        share_rows(rows, len(self._network.buses) * (attempt.stages + 1), threads, lambda: solve)

    def _work(self, careful: bool) -> Work:
        """Scratch space is kept between runs: touching fresh memory costs as much as a group of rows."""
        try:
            return self._spare[careful].pop()
        except IndexError:
            return allocate(*self._model, self._entries, careful=careful)
