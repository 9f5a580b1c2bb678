"""The power that enters a branch at one end, with its derivatives in closed form."""

import numpy as np

from ddsopf.arrays import Floats, Ints
from ddsopf.grid.network import Network

# The lower triangle over the local variables (near angle, far angle, near magnitude, far magnitude).
HESSIAN_ROWS, HESSIAN_COLUMNS = np.tril_indices(4)


class BranchEnds:
    """Every from end, then every to end."""

    def __init__(self, network: Network) -> None:
        branches = network.branches
        yff, yft, ytf, ytt = branches.admittances()
        self.near: Ints = np.concatenate([branches.from_bus, branches.to_bus])
        self.far: Ints = np.concatenate([branches.to_bus, branches.from_bus])
        self.own = np.concatenate([yff, ytt])
        self.mutual = np.concatenate([yft, ytf])

    def flows(self, va: Floats, vm: Floats) -> "EndFlows":
        """Leading axes of `va` and `vm`, such as one of scenarios, carry through."""
        return EndFlows(self, va, vm)


class EndFlows:
    def __init__(self, ends: BranchEnds, va: Floats, vm: Floats) -> None:
        angle = va[..., ends.near] - va[..., ends.far]
        cosine, sine = np.cos(angle), np.sin(angle)
        self._near, self._far = vm[..., ends.near], vm[..., ends.far]
        self._g, self._b = ends.own.real, ends.own.imag
        self._in_phase = ends.mutual.real * cosine + ends.mutual.imag * sine
        self._quadrature = ends.mutual.real * sine - ends.mutual.imag * cosine
        self.p: Floats = self._near * (self._g * self._near + self._far * self._in_phase)
        self.q: Floats = self._near * (self._far * self._quadrature - self._b * self._near)

    def gradients(self) -> tuple[Floats, Floats]:
        """Of p and of q, each with the four local variables on its first axis."""
        near, far, c, s = self._near, self._far, self._in_phase, self._quadrature
        p_turn, q_turn = -near * far * s, near * far * c
        return (
            np.stack([p_turn, -p_turn, 2 * self._g * near + far * c, near * c]),
            np.stack([q_turn, -q_turn, far * s - 2 * self._b * near, near * s]),
        )

    def hessian(self, p_weight: Floats, q_weight: Floats) -> Floats:
        """Of the weighted sum of p and q, with the lower triangle's ten entries on its first axis."""
        near, far = self._near, self._far
        along = p_weight * self._in_phase + q_weight * self._quadrature
        across = q_weight * self._in_phase - p_weight * self._quadrature
        bend, by_near, by_far = near * far * along, far * across, near * across
        own = 2 * (p_weight * self._g - q_weight * self._b)
        return np.stack([-bend, bend, -bend, by_near, -by_near, own, by_far, -by_far, along, 0 * along])
