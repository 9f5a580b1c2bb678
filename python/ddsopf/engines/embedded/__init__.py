"""The engine that needs only PyPI wheels: Ipopt and compiled kernels, each loaded on first use."""

from ddsopf.engines.protocol import PowerFlow, Problem, Solution
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.network import Network
from ddsopf.grid.outages import AFFINE, Rules


class EmbeddedEngine:
    name = "embedded"

    def versions(self) -> dict[str, str]:
        import numba

        from ddsopf.engines.embedded import ipopt

        return {"ipopt": ipopt.version(), "numba": numba.__version__}

    def solve(self, problem: Problem) -> Solution:
        from ddsopf.engines.embedded.opf import solve

        return solve(problem)

    def power_flow(
        self, network: Network, dispatch: Dispatch, entries: Entries, rules: Rules = AFFINE
    ) -> PowerFlow:
        if rules.saturating:
            from ddsopf.engines.embedded.flow.saturating import SaturatingPowerFlow

            return SaturatingPowerFlow(network, dispatch, entries, rules)
        from ddsopf.engines.embedded.flow import BatchedPowerFlow

        return BatchedPowerFlow(network, dispatch, entries)
