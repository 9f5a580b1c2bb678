"""A run's attempts at a certificate: what each needs, what it shows, and when no more can help."""

from dataclasses import dataclass

from ddsopf.grid.dispatch import Dispatch
from ddsopf.risk.certificate import Plan, Risk, best_certifiable, certify, plan, rows_needed
from ddsopf.risk.montecarlo import MonteCarlo, Tally

_MOST_LOOKS_AT_A_TABLE = 4  # each look takes a smaller share of the confidence, and the rows stay the same
_WITHIN_REACH = 1.001  # times the best that a table can certify, so that rounding cannot put it out of reach


@dataclass(frozen=True, eq=False)
class Certifier:
    """Attempts count from 1, and share the run's confidence between them."""

    monte_carlo: MonteCarlo
    target: float
    confidence: float

    @property
    def reuses_samples(self) -> bool:
        """Whether every attempt sees the same samples. Then only pass or fail may steer the design."""
        return self._rows is not None

    def plan(self, attempt: int) -> Plan:
        """Where a table is too short for the target, aim for the best that it can certify."""
        measure, rows = self.monte_carlo.measure, self._rows
        planned = plan(measure, self.target, self.confidence, attempt, rows)
        if planned.reachable or rows is None:
            return planned
        reachable = _WITHIN_REACH * best_certifiable(measure, self.confidence, rows)
        return plan(measure, reachable, self.confidence, 1, rows)

    def attempt(self, dispatch: Dispatch, attempt: int, deadline: float | None) -> tuple[Risk, Tally]:
        return certify(self.monte_carlo, dispatch, self.target, self.confidence, attempt, deadline)

    def passes(self, risk: Risk | None) -> bool:
        return risk is not None and risk.upper_bound <= self.target

    def exhausted(self, attempts: int, last: Risk) -> tuple[str, str] | None:
        """After a failed attempt: a cause and a message, if no further one can pass."""
        measure, rows = self.monte_carlo.measure, self._rows
        if rows is None:
            return None
        another = plan(measure, self.target, self.confidence, attempts + 1, rows)
        if another.reachable and attempts < _MOST_LOOKS_AT_A_TABLE:
            return None
        return "rows", self._too_few_rows(rows)

    @property
    def _rows(self) -> int | None:
        return self.monte_carlo.model.rows("certificate")

    def _too_few_rows(self, rows: int) -> str:
        measure = self.monte_carlo.measure
        best = best_certifiable(measure, self.confidence, rows)
        needed = rows_needed(measure, self.target, self.confidence)
        in_all = round(needed / rows * (self.monte_carlo.model.rows("all") or rows))
        if needed <= rows:
            return (
                f"The table's {rows:,} held-out rows hold worse errors than the rows that the dispatch was "
                "designed on. Add rows, or accept more risk."
            )
        return (
            f"The table's {rows:,} held-out rows can certify a risk of {best:.2g} at best. The target of "
            f"{self.target:g} needs at least {needed:,} held-out rows, or about {in_all:,} "
            "in all. Add rows, or accept more risk."
        )
