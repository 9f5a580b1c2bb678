"""Markdown tables, and figures with their spread over seeds."""

from collections.abc import Iterable, Sequence
from statistics import fmean

from paper_runs import FRESH_SAMPLES, Outcome


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def spread(values: Iterable[float | None], form: str, unit: str = "") -> str:
    """The mean, then the range if it shows at this precision. Missing values are left out."""
    known = [value for value in values if value is not None]
    if not known:
        return "-"
    mean, low, high = (format(value, form) for value in (fmean(known), min(known), max(known)))
    return mean + unit + ("" if low == high else f" ({low} to {high})")


def counts(values: Sequence[int]) -> str:
    if min(values) == max(values):
        return str(values[0])
    return f"{fmean(values):.1f} ({min(values)} to {max(values)})"


def costs(outcomes: Sequence[Outcome]) -> str:
    return spread((outcome.cost for outcome in outcomes), ",.0f") + lost(outcomes)


def violating(outcomes: Sequence[Outcome]) -> str:
    known = (outcome.violating for outcome in outcomes if outcome.violating is not None)
    return spread((100 * count / FRESH_SAMPLES for count in known), ".2f", "%")


def lost(outcomes: Sequence[Outcome]) -> str:
    """Names the runs that a mean leaves out because they found no dispatch."""
    statuses = [outcome.status for outcome in outcomes if outcome.dispatch is None]
    return f"; {len(statuses)} of {len(outcomes)} {'/'.join(sorted(set(statuses)))}" if statuses else ""
