"""The embedded engine's PowerFlow under the saturating response.

Rows of the intact grid first iterate on shared factors. The others, and those that do not converge so, go
through the attempts of Newton's method. The test of convergence is always the true mismatch in float64.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.engines.embedded.flow.rows import checked_outputs, one_verdict, read_only, share_rows
from ddsopf.engines.embedded.flow.saturating.kernel import Model, solve_rows
from ddsopf.engines.embedded.flow.saturating.sharing import Shared, nothing_shared, shared_at
from ddsopf.engines.embedded.flow.saturating.work import INVERTED, Work, allocate
from ddsopf.engines.prepared.attempts import QUICK, Attempt, Nominal, Start, plan_attempts
from ddsopf.engines.prepared.elimination import elimination_of
from ddsopf.engines.prepared.layout import layout_of
from ddsopf.engines.prepared.losses import losses_of
from ddsopf.engines.prepared.response import response_of
from ddsopf.engines.protocol import FlowBuffers
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.network import Network
from ddsopf.grid.outages import Rules

_NEWTON = nothing_shared()
_CHORD = QUICK._replace(steps=14, diverged=1e3, inverted=0.0)  # so many steps cost as much as Newton's method


class SaturatingPowerFlow:
    """Power flows around one dispatch, in any state. Several threads may call `run` at once."""

    def __init__(self, network: Network, dispatch: Dispatch, entries: Entries, rules: Rules) -> None:
        self._network, self._rules, self._entries = network, rules, len(entries)
        self._model = Model(
            layout_of(network), elimination_of(network), response_of(network, dispatch, entries, rules)
        )
        self._spare: dict[tuple[bool, bool], list[Work]] = {}
        self._start, self._attempts = plan_attempts(network, dispatch, self._nominal)

    def run(self, changes: Floats, out: FlowBuffers, threads: int, states: Ints | None = None) -> None:
        outputs = checked_outputs(self._model.layout, self._entries, changes, out)
        losses, changes = losses_of(self._network, self._rules, states, len(changes)), read_only(changes)

        def solve(attempt: Attempt, shared: Shared, rows: Ints) -> None:
            def solve_piece(piece: Ints) -> None:
                with self._work(attempt, shared) as work:
                    solve_rows(
                        self._model, shared, losses, self._start, attempt, changes, piece, work, outputs
                    )

            share_rows(rows, len(self._network.buses) * (attempt.stages + 1), threads, lambda: solve_piece)

        out.converged[:] = False
        intact = np.flatnonzero(losses.states["intact"][losses.of_row])
        if len(intact) and self._shared:
            solve(_CHORD, self._shared, intact)
        for attempt in self._attempts:
            solve(attempt, _NEWTON, np.flatnonzero(~out.converged))

    @cached_property
    def _shared(self) -> Shared | None:
        layout, _, response = self._model
        return shared_at(
            layout.pattern, response, layout.place[self._network.references], self._start.voltage
        )

    def _nominal(self, start: Start, attempt: Attempt) -> Nominal | None:
        losses, out = losses_of(self._network, self._rules, None, 1), one_verdict()
        no_change = read_only(np.zeros((1, self._entries)))
        with self._work(attempt, _NEWTON) as work:
            solve_rows(self._model, _NEWTON, losses, start, attempt, no_change, np.arange(1), work, out)
            voltage, side, total = (
                lanes[:, 0].copy() for lanes in (work.voltage, work.supplies.side[:-1], work.islands.total)
            )
            return (
                Nominal(voltage, side, total, float(work.progress[INVERTED, 0])) if out.converged[0] else None
            )

    @contextmanager
    def _work(self, attempt: Attempt, shared: Shared) -> Iterator[Work]:
        """Scratch space is kept between runs: touching fresh memory costs as much as a group of rows."""
        spare = self._spare.setdefault((attempt.careful, shared is _NEWTON), [])
        try:
            work = spare.pop()
        except IndexError:
            work = allocate(*self._model, shared, self._entries, careful=attempt.careful)
        yield work
        spare.append(work)
