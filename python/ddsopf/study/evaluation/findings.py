"""What an evaluation found, as tables, JSON and words."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ddsopf.grid.network import Network
from ddsopf.grid.outages import Rules
from ddsopf.results.columns import Columns, rows
from ddsopf.results.outages import rules_words
from ddsopf.results.summary import grid_words, percent, strict_json
from ddsopf.risk.certificate import Risk
from ddsopf.words import counted

if TYPE_CHECKING:
    from pandas import DataFrame

    from ddsopf.risk.drivers import Driver

SHOWN_ROWS = 10


@dataclass(frozen=True)
class LimitRisk:
    limit: str
    kind: str
    side: str
    element: str
    number: int
    bound: float
    unit: str
    probability: float
    worst_excess: float
    drivers: list[Driver]
    outage: str | None

    @property
    def driver_words(self) -> str:
        return ", ".join(map(str, self.drivers))


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What `evaluate` found."""

    risk: Risk
    notes: tuple[str, ...]
    _context: dict[str, Any]
    _limits: list[LimitRisk]
    _network: Network
    _rules: Rules
    _outages: Columns
    _intact_risk: float  # the share of the samples that violate in the intact grid
    _sampled: bool  # if not, it is a plain contingency analysis

    @property
    def response(self) -> str:
        return self._rules.response

    @cached_property
    def limits(self) -> DataFrame:
        """Each limit that a sample violated, likeliest first, in the file's numbering and units."""
        from pandas import DataFrame

        records = [vars(row) | {"drivers": row.driver_words} for row in self._limits]
        return DataFrame(records, columns=list(LimitRisk.__annotations__))

    @cached_property
    def outages(self) -> DataFrame:
        """Each outage's own risk and worst limit, and the load and generation that it takes away."""
        from pandas import DataFrame

        return DataFrame(self._outages)

    def to_dict(self) -> dict[str, Any]:
        """What `ddsopf evaluate --json` prints."""
        return self._context | {
            "response": self.response,
            "risk": self.risk.to_dict(),
            "limits": [asdict(row) for row in self._limits],
            "outages": strict_json(rows(self._outages)),
            "notes": list(self.notes),
        }

    def summary(self, *, notes: bool = True) -> str:
        """The risk, what it covers, and the outages and limits most at risk, in a few lines."""
        case, uncertainty = self._context["case"], self._context["uncertainty"]
        lines = [
            f"This dispatch of {case}, {f'under {uncertainty}' if self._sampled else 'without uncertainty'}:"
        ]
        lines += [self._verdict(), *self._coverage(), *self.risk.assumptions]
        lines.append(f"The grid has {grid_words(self._network)}.")
        lines += self._outage_lines() + self._limit_lines()
        if notes and self.notes:
            lines += ["", "Notes:", *(f"  {note}" for note in self.notes)]
        return "\n".join(lines)

    def _verdict(self) -> str:
        if self._sampled:
            return self.risk.words()
        failing, outages = int((self._outages["risk"] > 0).sum()), counted(len(self._rules.outages), "outage")
        intact = "violates a limit" if self._intact_risk else "keeps every limit"
        return (
            f"Contingency analysis: the intact grid {intact}. After {failing:,} of {outages} "
            "a limit is violated or the power flow has no solution."
        )

    def _coverage(self) -> list[str]:
        if not self._rules.outages:
            return [f"This covers the intact grid alone, under the {self.response} response."]
        joint = (
            f"This covers the intact grid and {counted(len(self._rules.outages), 'outage')} jointly, under "
            f"the saturating response. In the intact grid, {percent(self._intact_risk)} of samples violate."
        )
        return [*([joint] if self._sampled else []), rules_words(self._rules)]

    def _outage_lines(self) -> list[str]:
        risky = sorted((row for row in rows(self._outages) if row["risk"] > 0), key=lambda row: -row["risk"])
        lines = [
            f"  {row['name']}: "
            + (f"{percent(row['risk'])} of samples violate; most often: " if self._sampled else "")
            + row["limit"]
            for row in risky[:SHOWN_ROWS]
        ]
        return _section(
            "Outages most at risk:" if self._sampled else "Outages that violate:", lines, len(risky)
        )

    def _limit_lines(self) -> list[str]:
        lines = []
        for row in self._limits[:SHOWN_ROWS]:
            often = f"in {percent(row.probability)} of samples, by up to" if self._sampled else "by"
            lines.append(
                f"  {row.limit}, {row.bound:.6g} {row.unit}: passed {often} {row.worst_excess:.3g} {row.unit}"
            )
            if row.drivers:
                lines.append(f"    driven by {row.driver_words}")
        return _section(
            "Limits most at risk:" if self._sampled else "Limits passed most:", lines, len(self._limits)
        )

    def __repr__(self) -> str:
        return f"<Evaluation {self._context['case']}: {self._verdict()}>"


def _section(title: str, lines: list[str], total: int) -> list[str]:
    more = [f"  and {total - SHOWN_ROWS:,} more"] if total > SHOWN_ROWS else []
    return ["", title, *lines, *more] if lines else []
