"""A plain, independent power flow under the saturating response and outages, on PYPOWER's admittances.

It solves one sample at a time with sparse Newton steps, and switches buses between solves. It reads the
grid from the case's own tables, as `oracle` does, and shares no code with the kernels.
"""

import numpy as np
from pypower import idx_brch, idx_bus, idx_gen
from pypower.api import dSbus_dV, makeYbus
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

import oracle
from ddsopf.grid.outages import Outage

_RATINGS = {"rateA": idx_brch.RATE_A, "rateB": idx_brch.RATE_B, "rateC": idx_brch.RATE_C}


def power_flows(network, dispatch, entries, changes, rules, states=None):
    """Solve each row of `changes` in its state (0, or 1 + its outage's index), as an `oracle.Answer`."""
    states = np.zeros(len(changes), int) if states is None else np.asarray(states)
    values = np.full((len(changes), len(State(network, dispatch, rules, 0).lower)), np.nan)
    voltage = np.full((len(changes), len(network.buses)), np.nan, complex)
    excess = np.full(len(changes), np.nan)
    for number in np.unique(states):
        state = State(network, dispatch, rules, number)
        for row in np.flatnonzero(states == number):
            with oracle._quiet():
                solved = state.solve(
                    network.buses.demand + entries.by_bus(changes[[row]], len(state.live))[0]
                )
            if solved:
                voltage[row], values[row] = solved
                excess[row] = np.nanmax(np.maximum(values[row] - state.upper, state.lower - values[row]))
    return oracle.Answer(~np.isnan(excess), ~(excess <= oracle.TOLERANCE), values, voltage, excess)


class State:
    """The grid as one outage leaves it."""

    def __init__(self, network, dispatch, rules, number):
        outage = rules.outages[number - 1] if number else Outage("")
        bus, gen, branch = oracle._tables(network)
        base, size = network.base_mva, len(bus)
        self.dispatch, self.island = dispatch, network.island
        self.at, self.ends = gen[:, idx_gen.GEN_BUS].astype(int), branch[:, :2].astype(int).T
        self.shift = np.radians(branch[:, idx_brch.SHIFT])
        closed = ~np.isin(np.arange(len(branch)), outage.branches)
        self.live, self.references = _surviving(network, self.ends[:, closed])
        self.closed = closed & self.live[self.ends[0]]
        self.running = self.live[self.at] & ~np.isin(np.arange(len(gen)), outage.generators)
        branch[:, idx_brch.BR_STATUS] = self.closed
        with oracle._quiet():
            self.ybus, self.yf, self.yt = makeYbus(base, bus, branch)

        pmin, pmax, qmin, qmax = gen[:, [idx_gen.PMIN, idx_gen.PMAX, idx_gen.QMIN, idx_gen.QMAX]].T / base
        self.pmin, self.pmax = np.where(self.running, [pmin, pmax], 0.0)
        holds = (dispatch.holds_voltage | network.is_reference)[self.at]
        self.qmin, self.qmax = (
            np.bincount(self.at, np.where(self.running, np.where(holds, q, dispatch.qg), 0.0), size)
            for q in (qmin, qmax)
        )
        largest = np.minimum(np.maximum(abs(pmin), abs(pmax)), abs(network.buses.demand).sum())
        self.size = self.running * (largest + 1e-9)
        self.lower, self.upper = self._bounds(bus, branch, base, rules if number else None)

    def _bounds(self, bus, branch, base, after):
        rate = branch[:, idx_brch.RATE_A]
        angles = branch[:, [idx_brch.ANGMIN, idx_brch.ANGMAX]]
        unlimited = (abs(angles) >= 360) | (angles == 0).all(axis=1, keepdims=True) | (after is not None)
        angles = np.where(unlimited, [-np.inf, np.inf], np.radians(angles))
        if after is None:
            rating = rate
        elif after.rating is None:
            rating = branch[:, list(_RATINGS.values())].max(axis=1)
        elif isinstance(after.rating, str):
            rating = np.where(branch[:, _RATINGS[after.rating]] > 0, branch[:, _RATINGS[after.rating]], rate)
        else:
            rating = after.rating * rate
        rating, band = np.where(rate > 0, rating / base, np.inf), after.voltage_band if after else 0.0
        free = np.r_[np.full(len(self.at), np.inf), 0.0 * self.references, np.full(len(set(self.at)), np.inf)]
        return (
            np.r_[-free, bus[:, idx_bus.VMIN] - band, np.full(2 * len(rate), -np.inf), angles[:, 0]],
            np.r_[free, bus[:, idx_bus.VMAX] + band, rating, rating, angles[:, 1]],
        )

    def solve(self, demand):
        """Return the voltages and the quantities, or None. Buses switch all at once, and later one by one."""
        demand, dispatch = np.where(self.live, demand, 0), self.dispatch
        movable = self.qmax > self.qmin
        side, v = np.where(movable, 0, 1), dispatch.voltage
        total = np.bincount(self.island, demand.real)
        for turn in range(60):
            v = np.where(side == 0, dispatch.vm * v / abs(v), v)
            if not (solved := self._newton(demand, side, v, total)):
                return None
            v, total = solved
            q = (v * np.conj(self.ybus @ v) + demand).imag
            beyond = np.maximum(q - self.qmax, self.qmin - q)
            wrong = np.where(side == 0, beyond, 10 * side * (abs(v) - dispatch.vm)) * movable
            if wrong.max() <= 1e-8:
                return self._results(v, q, total)
            chosen = wrong > 1e-8 if turn < 15 else wrong == wrong.max()
            side = np.where(chosen, np.where(side == 0, np.sign(q - self.qmax).astype(int), 0), side)
        return None

    def _newton(self, demand, side, v, total):
        size, live = len(v), np.flatnonzero(self.live)
        turning, stretching = np.setdiff1d(live, self.references), live[side[live] != 0]
        rows = np.r_[live, size + stretching]
        q = np.where(side > 0, self.qmax, np.where(side < 0, self.qmin, 0.0))
        for _ in range(30):
            pg, _, extra, slope = self._generation(total)
            gap = v * np.conj(self.ybus @ v) + demand - np.bincount(self.at, pg + extra, size) - 1j * q
            gap = np.r_[gap.real, gap.imag][rows]
            if not abs(gap).max() < 1e6:
                return None
            if abs(gap).max() < 1e-9:
                return v, total
            by_size, by_angle = dSbus_dV(self.ybus, v)
            by_total = sparse.csr_matrix((-slope, (self.at, self.island[self.at])), (size, len(total)))
            full = sparse.hstack([by_angle[:, turning], by_size[:, stretching], by_total])
            step = -np.atleast_1d(spsolve(sparse.vstack([full.real, full.imag]).tocsr()[rows], gap))
            va, vm = np.angle(v), abs(v)
            va[turning] += step[: len(turning)]
            vm[stretching] += step[len(turning) : -len(total)]
            v, total = vm * np.exp(1j * va), total + step[-len(total) :]
        return None

    def _generation(self, totals):
        """Clipped outputs, each island's missing reserve, who supplies that, and who would supply more."""
        pg, extra, slope = np.zeros((3, len(self.at)))
        reserve = np.zeros(len(totals))
        for island, total in enumerate(totals):
            own = self.island[self.at] == island
            p, share, low, high = (
                array[own] for array in (self.dispatch.pg, self.dispatch.participation, self.pmin, self.pmax)
            )

            def outputs(level, p=p, share=share, low=low, high=high):
                return np.clip(p + share * np.sinh(level), low, high)

            reach = np.clip(total, outputs(-80).sum(), outputs(80).sum())
            level = brentq(
                lambda x, f=outputs, t=reach: f(x).sum() - t, -80, 80, xtol=1e-15, maxiter=2000, disp=False
            )
            pg[own], reserve[island] = outputs(level), total - reach
            by_size = self.size[own] / max(self.size[own].sum(), 1e-300)
            free = share * ((low < pg[own]) & (pg[own] < high))
            extra[own], slope[own] = by_size * reserve[island], free / free.sum() if free.any() else by_size
        return pg, reserve, extra, slope

    def _results(self, v, q, total):
        pg, reserve, *_ = self._generation(total)
        near, far = v[self.ends]
        angle = self.shift + np.angle(near / far / np.exp(1j * self.shift))
        branches = np.array([abs(near * np.conj(self.yf @ v)), abs(far * np.conj(self.yt @ v)), angle])
        v = np.where(self.live, v, np.nan)
        reactive = (q * self.live)[np.unique(self.at)]
        return v, np.r_[pg, reserve, reactive, abs(v), (branches * self.closed).ravel()]


def _surviving(network, ends):
    """The live buses and each island's reference. Ties go to the reference, then to the first bus."""
    size = len(network.buses)
    _, part = connected_components(sparse.coo_array((np.ones(ends.shape[1]), ends), (size, size)), False)
    count, live, references = np.bincount(part), np.zeros(size, bool), []
    for island, reference in enumerate(network.references):
        buses = np.r_[reference, np.flatnonzero(network.island == island)]
        kept = buses[np.argmax(count[part[buses]])]
        live |= part == part[kept]
        references.append(kept)
    return live, np.array(references)
