"""The PowerFlow protocol on Julia's two kernels."""

from collections.abc import Callable

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.engines.julia import requests
from ddsopf.engines.prepared.attempts import QUICK, Attempt, Nominal, Start, plan_attempts
from ddsopf.engines.prepared.buffers import check_buffers
from ddsopf.engines.prepared.elimination import elimination_of
from ddsopf.engines.prepared.layout import layout_of
from ddsopf.engines.prepared.losses import losses_of
from ddsopf.engines.prepared.response import response_of
from ddsopf.engines.protocol import FlowBuffers
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.network import Network
from ddsopf.grid.outages import INTACT, Rules

Call = Callable[[str, requests.Request], str]  # runs a task of julia/src/Bridge.jl

# So many steps cost as much as Newton's method.
_ON_SHARED_FACTORS = QUICK._replace(steps=14, diverged=1e3, inverted=0.0)


class AffineFlow:
    """Julia prepares these itself, as it does for a caller with PowerModels data."""

    def __init__(self, call: Call, network: Network, dispatch: Dispatch, entries: Entries) -> None:
        self._call, self._request = call, requests.flow_request(network, dispatch, entries)

    def run(self, changes: Floats, out: FlowBuffers, threads: int, states: Ints | None = None) -> None:
        if states is not None and states.any():
            raise ValueError("states must be 0: the affine response has no outages")
        self._call("flow", self._request | {"changes": changes} | requests.output_request(out, threads))


class SaturatingFlow:
    """Julia runs the attempts, on the same tables as the embedded kernel."""

    def __init__(
        self, call: Call, network: Network, dispatch: Dispatch, entries: Entries, rules: Rules
    ) -> None:
        self._call, self._network, self._rules, self._entries = call, network, rules, len(entries)
        layout = layout_of(network)
        pattern = layout.pattern._replace(admittance=layout.pattern.admittance.view(complex))
        self._model = {
            **requests.tables("batch.model.layout", layout._replace(pattern=pattern)),
            **requests.tables("batch.model.plan", elimination_of(network)),
            **requests.tables("batch.model.response", response_of(network, dispatch, entries, rules)),
            **requests.tables("batch.model.entries", len(entries)),
        }
        self._key = requests.new_key()
        self._start, self._attempts = plan_attempts(network, dispatch, self._nominal)

    def run(self, changes: Floats, out: FlowBuffers, threads: int, states: Ints | None = None) -> None:
        check_buffers(layout_of(self._network), self._entries, changes, out)
        batch = self._batch(changes, out, threads, states)
        out.converged[:] = False
        intact = np.arange(len(changes)) if states is None else np.flatnonzero(np.equal(states, INTACT))
        self._attempt(batch | {"key": self._key}, self._start, _ON_SHARED_FACTORS, intact)
        for attempt in self._attempts:
            self._attempt(batch, self._start, attempt, np.flatnonzero(~out.converged))

    def _nominal(self, start: Start, attempt: Attempt) -> Nominal | None:
        out = FlowBuffers(np.zeros(1, bool), np.zeros(1, bool))
        voltage, side, total = map(np.empty_like, (start.voltage, start.side, start.loss))
        inverted = np.empty(1)
        ending = {"voltage": voltage.view(complex), "side": side, "total": total, "inverted": inverted}
        request = self._batch(np.zeros((1, self._entries)), out, 1, None)
        request |= {f"out.ending.{name}": array for name, array in ending.items()}
        self._attempt(request, start, attempt, np.arange(1))
        return Nominal(voltage, side, total, float(inverted[0])) if out.converged[0] else None

    def _batch(
        self, changes: Floats, out: FlowBuffers, threads: int, states: Ints | None
    ) -> requests.Request:
        losses = requests.tables("batch.losses", losses_of(self._network, self._rules, states, len(changes)))
        return self._model | losses | {"batch.changes": changes} | requests.output_request(out, threads)

    def _attempt(self, batch: requests.Request, start: Start, attempt: Attempt, rows: Ints) -> None:
        if not len(rows):
            return
        request = requests.tables("batch.start", start._replace(voltage=start.voltage.view(complex)))
        request |= requests.tables("batch.attempt", attempt) | {"batch.samples": rows.astype(np.int64) + 1}
        self._call("saturating flow", batch | request)
