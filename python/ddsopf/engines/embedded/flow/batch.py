"""The embedded engine's PowerFlow under the affine response.

All samples first iterate on one factorisation, of the Jacobian at the nominal solution. Those that it
does not converge start again under full Newton. Either way the test of convergence is the true
mismatch in float64.
"""

from collections.abc import Callable

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.engines.embedded.flow.kernel import Start, allocate, solve_rows
from ddsopf.engines.embedded.flow.rows import Outputs, checked_outputs, one_verdict, read_only, share_rows
from ddsopf.engines.embedded.flow.tables import schedule_of
from ddsopf.engines.prepared.layout import layout_of
from ddsopf.engines.protocol import FlowBuffers
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.network import Network

_NO_FACTORS = np.empty(0, np.float32)


class BatchedPowerFlow:
    """Power flows around one dispatch. Several threads may call `run` at once."""

    def __init__(self, network: Network, dispatch: Dispatch, entries: Entries) -> None:
        self._layout = layout_of(network)
        self._schedule = schedule_of(network, dispatch, entries, self._layout.place)
        self._entries = len(entries)
        guess = dispatch.voltage[np.argsort(self._layout.place)].view(np.float64)
        self._start = self._polish(Start(guess, _NO_FACTORS))

    def run(self, changes: Floats, out: FlowBuffers, threads: int, states: Ints | None = None) -> None:
        if states is not None and states.any():
            raise ValueError("states must be 0: the affine response has no outages")
        outputs = checked_outputs(self._layout, self._entries, changes, out)
        changes, rows = read_only(changes), np.arange(len(changes))
        if len(self._start.factors):
            self._solve(self._start, changes, rows, outputs, threads)
            rows = np.flatnonzero(~out.converged)
        self._solve(Start(self._start.voltage, _NO_FACTORS), changes, rows, outputs, threads)

    def _polish(self, guess: Start) -> Start:
        """The nominal solution with its factors, or the guess again if Newton finds none."""
        out = one_verdict()
        work = allocate(self._layout, self._schedule, self._entries, guess, out)
        no_change = read_only(np.zeros((1, self._entries)))
        solve_rows(self._layout, self._schedule, guess, no_change, np.arange(1), work, out)
        if not out.converged[0]:
            return guess
        with np.errstate(over="ignore"):  # factors that overflow only send the samples to full Newton
            return Start(work.voltage[:, 0].copy(), work.newton_factors[:, 0].astype(np.float32))

    def _solve(self, start: Start, changes: Floats, rows: Ints, out: Outputs, threads: int) -> None:
        def solver() -> Callable[[Ints], None]:
            work = allocate(self._layout, self._schedule, self._entries, start, out)
            return lambda piece: solve_rows(self._layout, self._schedule, start, changes, piece, work, out)

        share_rows(rows, len(self._layout.place), threads, solver)
