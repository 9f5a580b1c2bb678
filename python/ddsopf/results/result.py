"""The outcome of a study."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

from ddsopf.grid.network import Network
from ddsopf.grid.outages import Response
from ddsopf.results import summary, tables
from ddsopf.results.files import PathLike
from ddsopf.results.outages import secured_words
from ddsopf.results.run import Run, Status
from ddsopf.risk.certificate import Risk

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Result:
    """A dispatch with its cost and certificate. Tables use the case file's numbering and units."""

    def __init__(self, run: Run) -> None:
        self._run = run

    @property
    def status(self) -> Status:
        """One of "certified", "partial" (some outages cannot be secured), "uncertified" and "infeasible"."""
        return self._run.status

    @property
    def message(self) -> str | None:
        """Why the run ended without a whole certificate; None if it has one."""
        return summary.message(self._run)

    @property
    def response(self) -> Response:
        """How generators meet their limits: "affine" or "saturating"."""
        return self._run.rules.response

    @cached_property
    def fallback(self) -> Result | None:
        """The safest dispatch that an infeasible study found, as an uncertified result of its own."""
        run = self._run.fallback_run
        return Result(run) if run else None

    @property
    def engine(self) -> str:
        return self._run.engine

    @property
    def cost(self) -> float | None:
        """The generators' cost per hour at the nominal power flow; None if infeasible."""
        return self._run.cost

    @property
    def deterministic_cost(self) -> float | None:
        """The optimum without uncertainty; None if even that does not exist."""
        return self._run.deterministic_cost

    @property
    def premium(self) -> float | None:
        """The extra cost as a share of the deterministic cost: 0.001 is 0.1%."""
        return self._run.premium

    @property
    def reserve_cost(self) -> float:
        """What the reserves cost at `reserve_price`. It is not part of `cost`."""
        return float(self._run.reserve_cost)

    @property
    def risk(self) -> Risk | None:
        """What fresh samples showed; None if infeasible."""
        return self._run.risk

    @property
    def iterations(self) -> int:
        """The solves after the first, which had the nominal case alone."""
        return self._run.iterations

    @property
    def scenarios(self) -> int:
        """How many scenarios the last solve had, the nominal case included."""
        return self._run.scenario_count

    @property
    def reference_bus(self) -> int:
        """The number of the bus that balances; with several islands, that of the largest."""
        return self._run.reference_bus

    @property
    def reference_buses(self) -> tuple[int, ...]:
        """One for each island, the largest first."""
        return self._run.reference_buses

    @property
    def released_buses(self) -> tuple[int, ...]:
        """The buses put on fixed reactive output because they have too little range to hold a voltage."""
        return self._run.released_buses

    @property
    def seed(self) -> int:
        return int(self._run.seed)

    @property
    def settings(self) -> dict[str, Any]:
        return summary.strict_json(self._run.settings)

    @property
    def versions(self) -> dict[str, str]:
        return dict(self._run.versions)

    @property
    def network(self) -> Network:
        return self._run.network

    @property
    def notes(self) -> tuple[str, ...]:
        """What was converted, left out or assumed on the way."""
        return self._run.notes

    @cached_property
    def generators(self) -> DataFrame:
        """Output, participation factor and reserves of each generator in service."""
        return tables.frame(self._run, "generators")

    @cached_property
    def buses(self) -> DataFrame:
        """Voltage, voltage role and marginal price of each bus in service."""
        return tables.frame(self._run, "buses")

    @cached_property
    def branches(self) -> DataFrame:
        """Flow and loading of each branch in service."""
        return tables.frame(self._run, "branches")

    @cached_property
    def history(self) -> DataFrame:
        """Cost, risk and time of each iteration."""
        return tables.frame(self._run, "history")

    @cached_property
    def binding(self) -> DataFrame:
        """The limits that bind: each one's price, its margin and what that adds to the cost."""
        return tables.frame(self._run, "binding")

    @cached_property
    def unmet_limits(self) -> DataFrame:
        """The limits that an infeasible run cannot meet, worst first."""
        return tables.frame(self._run, "unmet_limits")

    @cached_property
    def outages(self) -> DataFrame:
        """Each outage: whether it is secured, its own risk and limit, and what it cuts off and costs."""
        return tables.frame(self._run, "outages")

    @cached_property
    def designed_scenarios(self) -> DataFrame:
        """Each scenario's change in demand, in MW and MVAr, indexed by the limit that it tests."""
        return tables.frame(self._run, "designed_scenarios")

    def summary(self) -> str:
        """The verdict, cost, risk and binding limits in a few lines."""
        return summary.summary(self._run)

    def to_dict(self) -> dict[str, Any]:
        """What `ddsopf solve --json` prints."""
        return summary.to_dict(self._run)

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file that `ddsopf.load` reads back."""
        from ddsopf.results.storage import save

        save(self._run, path)

    def export(self, path: PathLike, table: str | None = None) -> None:
        """Write a solved MATPOWER case (.m), or one of the tables (.csv)."""
        from ddsopf.results.export import export

        export(self._run, path, table)

    def report(self, path: PathLike) -> None:
        """Write one HTML file that opens offline."""
        from ddsopf.results.report import write_report

        write_report(self._run, path)

    def plot(self, name: str) -> Figure:
        """Draw one of the report's figures."""
        from ddsopf.results.plots import plot

        return plot(self._run, name)

    def _repr_html_(self) -> str:
        from ddsopf.results.report import notebook_html

        return notebook_html(self._run)

    def __repr__(self) -> str:
        facts: list[str] = [self.status]
        if self.cost is not None:
            facts.append(f"cost {self.cost:,.2f}")
        if self.risk is not None:
            facts.append(f"risk bound {summary.risk_figure(self._run, self.risk.upper_bound)}")
        if self.risk is not None and self._run.outages:
            facts.append(f"over {secured_words(self._run.outages)}")
        if self._run.fallback:
            facts.append("with a fallback")
        return f"<Result {self.network.name}: {', '.join(facts)}>"
