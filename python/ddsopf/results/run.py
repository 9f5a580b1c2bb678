"""Everything that a study found. Tables, summaries, files and the report are functions of it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from ddsopf.arrays import Floats, Ints
from ddsopf.grid.limits import Limits
from ddsopf.grid.network import Network
from ddsopf.grid.outages import AFFINE, Rules
from ddsopf.opf.verdicts import Diagnosis
from ddsopf.results.records import Binding, Fallback, Operation, OutageOutcome, Scenarios, Step
from ddsopf.risk.certificate import Risk

Status = Literal["certified", "partial", "uncertified", "infeasible"]


@dataclass(frozen=True, eq=False)
class Run:
    """Everything that a study found, and all that a result file holds."""

    status: Status
    engine: str
    network: Network
    settings: Mapping[str, Any]  # JSON values; has "risk", "confidence", "measure" and "preset"
    seed: int
    versions: Mapping[str, str]
    uncertainty: Mapping[str, Any]  # from uncertainty.to_record
    deterministic: Operation | None  # None if even the nominal case is infeasible
    chosen: Operation | None  # None if infeasible
    risk: Risk | None  # None if infeasible
    scenarios: Scenarios
    steps: tuple[Step, ...]
    reserve_up: Floats  # per generator; zeros without a dispatch
    reserve_down: Floats
    reserve_cost: float  # 0 unless reserves are priced; not part of Operation.cost
    marginal_price: Floats  # per bus, per unit of active demand; NaN without a dispatch
    binding: Binding
    released: Ints  # buses put on fixed reactive output for lack of range
    diagnosis: Diagnosis | None  # None if certified or partial
    notes: tuple[str, ...]  # the network's and the uncertainty's included
    rules: Rules = AFFINE
    outages: tuple[OutageOutcome, ...] = ()  # one for each of `rules.outages`; none without any dispatch
    fallback: Fallback | None = None

    @property
    def limits(self) -> Limits:
        return Limits(self.network, self.rules)

    @property
    def fallback_run(self) -> "Run | None":
        """The fallback, told as what it is: a dispatch with a bound on its risk, and no certificate."""
        if self.fallback is None:
            return None
        operation, risk = self.fallback.operation, self.fallback.risk
        return replace(self, status="uncertified", chosen=operation, risk=risk, fallback=None)

    @property
    def cost(self) -> float | None:
        return float(self.chosen.cost) if self.chosen else None

    @property
    def deterministic_cost(self) -> float | None:
        return float(self.deterministic.cost) if self.deterministic else None

    @property
    def premium(self) -> float | None:
        if self.cost is None or not self.deterministic_cost:
            return None
        return (self.cost - self.deterministic_cost) / abs(self.deterministic_cost)

    @property
    def iterations(self) -> int:
        return int(self.steps[-1].iteration) if self.steps else 0

    @property
    def scenario_count(self) -> int:
        """The nominal case counts as one."""
        return len(self.scenarios.changes) + 1

    @property
    def reference_bus(self) -> int:
        return int(self.network.buses.number[self.network.reference])

    @property
    def reference_buses(self) -> tuple[int, ...]:
        return tuple(self.network.buses.number[self.network.references].tolist())

    @property
    def released_buses(self) -> tuple[int, ...]:
        return tuple(self.network.buses.number[self.released].tolist())
