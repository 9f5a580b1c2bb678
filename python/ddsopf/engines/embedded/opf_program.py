"""The scenario OPF's functions and exact sparse derivatives, for all copies at once.

A flow row is (p**2 + q**2 - (rate - margin)**2) / (2 * rate), which near its bound is in units of power.
"""

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from ddsopf.arrays import Floats, Ints
from ddsopf.engines.embedded.opf_layout import Layout
from ddsopf.grid.ends import HESSIAN_COLUMNS, HESSIAN_ROWS, BranchEnds

_LARGEST_GRADIENT = 100.0  # as in Ipopt's own scaling


class _Pattern:
    """Merges lists of (rows, columns) into one sparsity pattern, and sums values onto it."""

    def __init__(self, width: int, blocks: list[tuple[Ints, Ints]]) -> None:
        keys = np.concatenate([(rows * width + columns).ravel() for rows, columns in blocks])
        distinct, self._slot = np.unique(keys, return_inverse=True)
        self.indices: tuple[Ints, Ints] = np.divmod(distinct, width)

    def sum(self, blocks: list[Floats]) -> Floats:
        return np.bincount(self._slot, np.concatenate([block.ravel() for block in blocks])).astype(float)


class ScenarioProgram:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        network, extension = layout.problem.network, layout.problem.extension
        assert network.costs is not None
        self.lower, self.upper = layout.variables.bounds()
        self.row_lower, self.row_upper = layout.rows.bounds()
        self._ends, self._shunt = BranchEnds(network), network.buses.shunt
        self._polynomials = [polyder(network.costs.polynomial.T, order) for order in range(3)]
        self._linear_cost, self._damping, self._anchor = np.zeros((3, len(self.lower)))
        self._linear_cost[layout.piecewise] = layout.piecewise_unit
        if extension:
            self._linear_cost[layout.z] = extension.linear_cost
            self._damping[layout.z], self._anchor[layout.z] = extension.damping, extension.anchor
        self._p_rows, self._q_rows = (
            layout.p_balance[:, self._ends.near],
            layout.q_balance[:, self._ends.near],
        )
        self._find_patterns()
        self._choose_scales()

    def _find_patterns(self) -> None:
        layout, near, far = self.layout, self._ends.near, self._ends.far
        local = np.stack([layout.va[:, near], layout.va[:, far], layout.vm[:, near], layout.vm[:, far]])
        linear, every = layout.linear.tocoo(), np.arange(len(self.lower))
        self._linear_values = linear.data
        self._jacobian = _Pattern(
            len(every),
            [
                (linear.row.astype(np.int64), linear.col.astype(np.int64)),
                (self._p_rows, local),
                (self._q_rows, local),
                (layout.p_balance, layout.vm),
                (layout.q_balance, layout.vm),
                (layout.flow, local[:, :, layout.rated]),
                (layout.flow[0, layout.margined], layout.margin),
            ],
        )
        first, second = local[HESSIAN_ROWS], local[HESSIAN_COLUMNS]
        diagonals = [layout.vm, layout.margin, layout.outputs, every]
        self._hessian = _Pattern(
            len(every),
            [
                (np.maximum(first, second), np.minimum(first, second)),
                *((index, index) for index in diagonals),
            ],
        )
        self.jacobian_pattern, self.hessian_pattern = self._jacobian.indices, self._hessian.indices

    def _choose_scales(self) -> None:
        """Scales come from the grid alone, so that prices and the barrier carry over between solves."""
        layout, ends = self.layout, self._ends
        stiffness = np.abs(ends.mutual)
        by_bus = np.bincount(ends.near, stiffness, minlength=len(self._shunt))
        steepness = np.ones(len(self.row_lower))
        steepness[layout.p_balance] = steepness[layout.q_balance] = by_bus
        steepness[layout.flow] = stiffness[layout.rated]
        self.row_scale = _LARGEST_GRADIENT / np.maximum(steepness, _LARGEST_GRADIENT)
        middle = midpoint(self.lower[layout.outputs], self.upper[layout.outputs])
        slopes = np.abs(polyval(middle, self._polynomials[1], tensor=False))
        self.objective_scale = _LARGEST_GRADIENT / max(float(slopes.max()), layout.piecewise_unit)

    def move_to(self, x: Floats) -> None:
        self._x, self._vm = x, x[self.layout.vm]
        self._flows = self._ends.flows(x[self.layout.va], self._vm)
        self._gradients: tuple[Floats, Floats] | None = None

    def _flow_gradients(self) -> tuple[Floats, Floats]:
        if self._gradients is None:
            self._gradients = self._flows.gradients()
        return self._gradients

    def _cost(self, order: int) -> Floats:
        return polyval(self._x[self.layout.outputs], self._polynomials[order], tensor=False)

    def objective(self) -> float:
        damping = (self._damping * (self._x - self._anchor) ** 2).sum() / 2
        return float(self._cost(0).sum() + (self._linear_cost * self._x).sum() + damping)

    def gradient(self) -> Floats:
        gradient = self._linear_cost + self._damping * (self._x - self._anchor)
        gradient[self.layout.outputs] += self._cost(1)
        return gradient

    def constraints(self) -> Floats:
        layout, p, q = self.layout, self._flows.p, self._flows.q
        values = layout.linear @ self._x
        values += np.bincount(self._p_rows.ravel(), p.ravel(), minlength=len(values))
        values += np.bincount(self._q_rows.ravel(), q.ravel(), minlength=len(values))
        values[layout.p_balance] += self._shunt.real * self._vm**2
        values[layout.q_balance] -= self._shunt.imag * self._vm**2
        allowed = np.tile(layout.rate, (layout.copies, 1))
        allowed[0, layout.margined] -= self._x[layout.margin]
        values[layout.flow] = ((p**2 + q**2)[:, layout.rated] - allowed**2) / (2 * layout.rate)
        return values

    def jacobian(self) -> Floats:
        layout, (dp, dq) = self.layout, self._flow_gradients()
        return self._jacobian.sum(
            [
                self._linear_values,
                dp,
                dq,
                2 * self._shunt.real * self._vm,
                -2 * self._shunt.imag * self._vm,
                (self._flows.p * dp + self._flows.q * dq)[:, :, layout.rated] / layout.rate,
                1 - self._x[layout.margin] / layout.rate[layout.margined],
            ]
        )

    def hessian(self, objective_weight: float, row_price: Floats) -> Floats:
        layout, flows, (dp, dq) = self.layout, self._flows, self._flow_gradients()
        weight = np.zeros_like(flows.p)
        weight[:, layout.rated] = row_price[layout.flow] / layout.rate
        ends = flows.hessian(
            row_price[self._p_rows] + weight * flows.p, row_price[self._q_rows] + weight * flows.q
        )
        ends += weight * (dp[HESSIAN_ROWS] * dp[HESSIAN_COLUMNS] + dq[HESSIAN_ROWS] * dq[HESSIAN_COLUMNS])
        shunts = (
            row_price[layout.p_balance] * self._shunt.real - row_price[layout.q_balance] * self._shunt.imag
        )
        return self._hessian.sum(
            [
                ends,
                2 * shunts,
                -weight[0, layout.rated[layout.margined]],
                objective_weight * self._cost(2),
                objective_weight * self._damping,
            ]
        )


def midpoint(lower: Floats, upper: Floats) -> Floats:
    """Halfway between the bounds, or as near zero as they allow where one is missing."""
    bounded = np.isfinite(lower) & np.isfinite(upper)
    return np.clip((np.where(bounded, lower, 0) + np.where(bounded, upper, 0)) / 2, lower, upper)
