"""A run's attempts at a certificate: what each needs, what it shows, and when no more can help."""

from dataclasses import dataclass

from ddsopf.grid.dispatch import Dispatch
from ddsopf.risk.certificate import (
    Plan,
    Risk,
    attempt_error,
    beside_held_out,
    best_certifiable,
    bound_words,
    certify,
    plan_for,
    risk_from,
    rows_needed,
)
from ddsopf.risk.montecarlo import MonteCarlo, Tally
from ddsopf.uncertainty.blocks import rough_duration
from ddsopf.uncertainty.split import is_fitted, spell_of, tables_of

_MEASURING_SAMPLES = 4000  # they put a risk of some percent within a fifth of itself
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
        """Whether attempts see a table's held-out rows. Then only pass or fail may steer a design."""
        return self.monte_carlo.model.rows("held_out") is not None

    def plan(self, attempt: int) -> Plan:
        """Where a table is too short for the target, aim for the best that it can certify."""
        planned = self._plan(self.target, attempt)
        return planned if planned.reachable else self._plan(_WITHIN_REACH * self._best, 1)

    def attempt(self, dispatch: Dispatch, attempt: int, deadline: float | None) -> tuple[Risk, Tally]:
        return certify(self.monte_carlo, dispatch, self.target, self.confidence, attempt, deadline)

    def measure(self, dispatch: Dispatch, attempt: int, deadline: float | None) -> tuple[Risk, Tally]:
        """An attempt for a dispatch that is not expected to pass: fewer samples, and no early stop."""
        monte_carlo, error = self.monte_carlo, attempt_error(self.confidence, attempt)
        count = self._rows or _MEASURING_SAMPLES
        tally = monte_carlo.tally(dispatch, attempt, count, "certificate", deadline=deadline)
        risk = risk_from(tally, monte_carlo.model, "certificate", error, self.confidence)
        return beside_held_out(risk, monte_carlo, dispatch, error), tally

    def passes(self, risk: Risk | None) -> bool:
        return risk is not None and risk.upper_bound <= self.target and not risk.contradicted

    def exhausted(self, attempts: int, last: Risk) -> tuple[str, str] | None:
        """After a failed attempt: a cause and a message, if no further one can pass."""
        if last.contradicted:
            # Wider margins would only hide the fault from these rows.
            return "model", self._wrong_model(last)
        if self._rows is None:
            return None
        if self._plan(self.target, attempts + 1).reachable and attempts < _MOST_LOOKS_AT_A_TABLE:
            return None
        return "rows", self._too_few_rows(self._rows)

    @property
    def _rows(self) -> int | None:
        return self.monte_carlo.model.rows("certificate")

    @property
    def _block(self) -> int:
        return spell_of(self.monte_carlo.model, "certificate")

    @property
    def _best(self) -> float:
        return best_certifiable(self.monte_carlo.measure, self.confidence, self._rows or 0, self._block)

    def _plan(self, target: float, attempt: int) -> Plan:
        return plan_for(self.monte_carlo, target, self.confidence, attempt)

    def _wrong_model(self, last: Risk) -> str:
        assert last.held_out is not None
        return (
            f"The held-out rows contradict the fitted distribution: {last.held_out.violations:,} of "
            f"{last.held_out.samples:,} violated a limit, against {last.violations:,} of {last.samples:,} of "
            "its samples. Certify on the rows themselves, without the fit, or add rows."
        )

    def _too_few_rows(self, rows: int) -> str:
        measure, model, block = self.monte_carlo.measure, self.monte_carlo.model, self._block
        held = f"The table's {rows:,} held-out rows"
        if block > 1:
            held += f", which count as {rows // block:,} blocks of {block:,},"
        best = f"can certify a risk of {bound_words(self._best, measure.name)} at best"
        needed = rows_needed(measure, self.target, self.confidence, block)
        least = f"{needed:,} held-out rows, or about {self._history(needed / rows)}"
        if needed <= rows:
            return (
                f"{held} {best}, but hold worse errors than the rows that the dispatch was designed on. "
                f"Even with no violation, the target needs {least}. Add rows, or accept more risk."
            )
        fitting = "" if is_fitted(model) else ", fit a distribution (fit=True, --fit)"
        return (
            f"{held} {best}. The target of {self.target:g} needs at least {least}. "
            f"Add rows{fitting}, or accept more risk."
        )

    def _history(self, times: float) -> str:
        """That many times the table that sets the number of samples, in words."""
        unfitted = (table for table in tables_of(self.monte_carlo.model) if not table.fit)
        table = min(unfitted, key=lambda each: each.rows("certificate") or 0)
        rows = round(times * len(table.values))
        return f"{rows:,} in all" + (
            f" ({rough_duration(rows * table.step)} of history)" if table.step else ""
        )


def assess(
    monte_carlo: MonteCarlo, dispatch: Dispatch, count: int, confidence: float, *, keep: int = 0
) -> tuple[Risk, Tally]:
    """One look at a given dispatch, on samples that no study draws or on any of a table's rows."""
    tally = monte_carlo.tally(dispatch, 0, count, "all", keep=keep)
    risk = risk_from(tally, monte_carlo.model, "all", 1 - confidence, confidence)
    return beside_held_out(risk, monte_carlo, dispatch, 1 - confidence), tally
