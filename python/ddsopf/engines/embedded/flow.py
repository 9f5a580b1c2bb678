"""Batched AC power flow around one dispatch."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.engines.embedded import flow_kernels
from ddsopf.engines.embedded.flow_lanes import WIDTH, lane_array
from ddsopf.engines.embedded.flow_tables import layout_of, schedule_of
from ddsopf.engines.protocol import FlowBuffers
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.network import Network


class BatchedPowerFlow:
    def __init__(self, network: Network, dispatch: Dispatch, entries: Entries) -> None:
        self._layout = layout_of(network)
        self._schedule = schedule_of(network, dispatch, entries, self._layout.place)
        self._entries = len(entries)
        order = np.argsort(self._layout.place)
        self._start = dispatch.voltage[order].view(np.float64)
        nominal = FlowBuffers(
            np.empty(1, bool), np.empty(1, bool), voltage=np.empty((1, len(order)), complex)
        )
        factors = self._solve(np.zeros((1, len(entries))), nominal, np.arange(1), None)
        self._factors = None
        if nominal.converged[0]:
            self._start = nominal.voltage[0, order].view(np.float64)
            self._factors = factors[:, 0].astype(np.float32)

    def run(self, changes: Floats, out: FlowBuffers, threads: int) -> None:
        samples = len(changes)
        for name, array, dtype, shape in (
            ("changes", changes, np.float64, (samples, self._entries)),
            ("converged", out.converged, np.bool_, (samples,)),
            ("violated", out.violated, np.bool_, (samples,)),
            ("values", out.values, np.float64, (samples, len(self._layout.lower))),
            ("voltage", out.voltage, np.complex128, (samples, len(self._layout.place))),
        ):
            if array is not None and (
                array.dtype != dtype or array.shape != shape or not array.flags.c_contiguous
            ):
                raise ValueError(f"{name} must be a C-contiguous {np.dtype(dtype)} array of shape {shape}")
        rows = np.arange(samples)
        if self._factors is not None:
            self._spread(changes, out, rows, self._factors, threads)
            rows = np.flatnonzero(~out.converged)
        self._spread(changes, out, rows, None, threads)

    def _spread(self, changes, out, rows, factors, threads):
        if not len(rows):
            return
        share = WIDTH * -(-len(rows) // (WIDTH * threads))
        parts = [rows[first : first + share] for first in range(0, len(rows), share)]
        with ThreadPoolExecutor(threads) as pool:
            others = [pool.submit(self._solve, changes, out, part, factors) for part in parts[1:]]
            self._solve(changes, out, parts[0], factors)
            for other in others:
                other.result()

    def _solve(self, changes, out, rows, factors):
        buses = len(self._layout.place)
        nothing = np.empty((0, 0))
        values = nothing if out.values is None else out.values
        voltage = nothing if out.voltage is None else out.voltage.view(np.float64)
        work = flow_kernels.Work(
            lane_array(self._entries + 2),
            lane_array(2 * buses),
            lane_array(2 * buses, np.float64 if factors is None else np.float32),
            lane_array(3),
            lane_array(values.shape[1]),
        )
        changes = changes.view()
        changes.flags.writeable = False
        common = (
            self._layout,
            self._schedule,
            self._start,
            changes,
            rows,
            work,
            out.converged,
            out.violated,
            values,
            voltage,
        )
        if factors is None:
            factors = lane_array(4 * (len(self._layout.pattern.block_column) + buses))
            flow_kernels.run_newton(*common, factors, np.empty(buses, np.uint32))
        else:
            flow_kernels.run_shared(*common, factors)
        return factors
