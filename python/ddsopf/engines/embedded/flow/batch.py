"""The embedded engine's PowerFlow.

All samples first iterate on one factorisation, of the Jacobian at the nominal solution. Those that it
does not converge start again under full Newton. Either way the test of convergence is the true
mismatch in float64.
"""

from concurrent.futures import ThreadPoolExecutor
from math import ceil

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.engines.embedded.flow.kernel import Outputs, Start, allocate, solve_rows
from ddsopf.engines.embedded.flow.lanes import WIDTH
from ddsopf.engines.embedded.flow.tables import layout_of, schedule_of
from ddsopf.engines.protocol import FlowBuffers
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.network import Network

# Samples times buses in one call of the kernel: a few milliseconds. That is long enough to pay for a
# thread and the call, and short enough to balance the threads and to answer Ctrl-C.
_PIECE = 80_000
_NOT_WANTED = np.empty((0, 0))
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
        self._check_arrays(changes, out)
        outputs = Outputs(
            out.converged,
            out.violated,
            _NOT_WANTED if out.values is None else out.values,
            _NOT_WANTED if out.voltage is None else out.voltage.view(np.float64),
        )
        changes, rows = _read_only(changes), np.arange(len(changes))
        if len(self._start.factors):
            self._solve(self._start, changes, rows, outputs, threads)
            rows = np.flatnonzero(~out.converged)
        self._solve(Start(self._start.voltage, _NO_FACTORS), changes, rows, outputs, threads)

    def _polish(self, guess: Start) -> Start:
        """The nominal solution with its factors, or the guess again if Newton finds none."""
        out = Outputs(np.empty(1, bool), np.empty(1, bool), _NOT_WANTED, _NOT_WANTED)
        work = allocate(self._layout, self._schedule, self._entries, guess, out)
        no_change = _read_only(np.zeros((1, self._entries)))
        solve_rows(self._layout, self._schedule, guess, no_change, np.arange(1), work, out)
        if not out.converged[0]:
            return guess
        with np.errstate(over="ignore"):  # factors that overflow only send the samples to full Newton
            return Start(work.voltage[:, 0].copy(), work.newton_factors[:, 0].astype(np.float32))

    def _solve(self, start: Start, changes: Floats, rows: Ints, out: Outputs, threads: int) -> None:
        if not len(rows):
            return
        size = WIDTH * ceil(_PIECE / (WIDTH * len(self._layout.place)))
        firsts = range(0, len(rows), size)
        waiting = iter(firsts)  # shared: each thread takes the next piece when it is free

        def take_pieces() -> None:
            try:
                work = allocate(self._layout, self._schedule, self._entries, start, out)
                for first in waiting:
                    solve_rows(
                        self._layout, self._schedule, start, changes, rows[first : first + size], work, out
                    )
            finally:
                list(waiting)  # after an error or Ctrl-C, leave the other threads nothing to take

        helpers = min(threads, len(firsts)) - 1
        if helpers < 1:
            take_pieces()
            return
        with ThreadPoolExecutor(helpers) as pool:
            others = [pool.submit(take_pieces) for _ in range(helpers)]
            take_pieces()
            for other in others:
                other.result()

    def _check_arrays(self, changes: Floats, out: FlowBuffers) -> None:
        """The kernel checks no index, so a wrong buffer must never reach it."""
        samples = len(changes)
        for name, array, dtype, shape in (
            ("changes", changes, "float64", (samples, self._entries)),
            ("converged", out.converged, "bool", (samples,)),
            ("violated", out.violated, "bool", (samples,)),
            ("values", out.values, "float64", (samples, len(self._layout.lower))),
            ("voltage", out.voltage, "complex128", (samples, len(self._layout.place))),
        ):
            if array is None:
                continue
            if array.dtype != dtype or array.shape != shape:
                raise ValueError(f"{name} must be {dtype} of shape {shape}, not {array.dtype} {array.shape}")
            if not (array.flags.c_contiguous and array.flags.aligned):
                raise ValueError(f"{name} must be C-contiguous and aligned")
            if array is not changes and not array.flags.writeable:
                raise ValueError(f"{name} must be writeable")


def _read_only(array: Floats) -> Floats:
    """Numba compiles anew for each mix of writeable and read-only arguments, so it sees only one."""
    view = array.view()
    view.flags.writeable = False
    return view
