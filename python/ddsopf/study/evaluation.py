"""The risk of a given dispatch, and the limits that carry it."""

from __future__ import annotations

import os
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ddsopf.arrays import Ints
from ddsopf.engines import choose_engine
from ddsopf.engines.protocol import Engine, FlowBuffers
from ddsopf.errors import InputError
from ddsopf.formats.grids.read import read_network
from ddsopf.grid.dispatch import Dispatch, Entries
from ddsopf.grid.limits import TOLERANCE, Limits
from ddsopf.grid.network import Network
from ddsopf.grid.solved import dispatch_from_case
from ddsopf.results.result import Result
from ddsopf.results.summary import percent
from ddsopf.risk.certificate import Risk, risk_of
from ddsopf.risk.measures import Measure, as_measure
from ddsopf.risk.montecarlo import MonteCarlo, Tally
from ddsopf.study.settings import number_between, whole_number
from ddsopf.uncertainty import Uncertainty, Uniform, apply_forecasts, from_record
from ddsopf.uncertainty.model import ErrorModel

if TYPE_CHECKING:
    from pandas import DataFrame

    from ddsopf.risk.drivers import Driver

_DEFAULT_COUNT = 10_000
_SHOWN_LIMITS = 10
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class _LimitRisk:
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

    @property
    def driver_words(self) -> str:
        return ", ".join(map(str, self.drivers))


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What `evaluate` found."""

    risk: Risk
    notes: tuple[str, ...]
    _context: dict[str, Any]
    _limits: list[_LimitRisk]

    @cached_property
    def limits(self) -> DataFrame:
        """Each limit that a sample violated, likeliest first, in the file's numbering and units."""
        from pandas import DataFrame

        rows = [vars(row) | {"drivers": row.driver_words} for row in self._limits]
        return DataFrame(rows, columns=list(_LimitRisk.__annotations__))

    def to_dict(self) -> dict[str, Any]:
        """What `ddsopf evaluate --json` prints."""
        return self._context | {
            "risk": self.risk.to_dict(),
            "limits": [asdict(row) for row in self._limits],
            "notes": list(self.notes),
        }

    def summary(self, *, notes: bool = True) -> str:
        """The risk and the limits most at risk, in a few lines."""
        lines = [f"This dispatch of {self._context['case']}, under {self._context['uncertainty']}:"]
        lines += [self.risk.words(), *self.risk.assumptions]
        if self._limits:
            lines += ["", "Limits most at risk:"]
        for row in self._limits[:_SHOWN_LIMITS]:
            lines.append(
                f"  {row.limit}, {row.bound:.6g} {row.unit}: passed in {percent(row.probability)} of "
                f"samples, by up to {row.worst_excess:.3g} {row.unit}"
            )
            if row.drivers:
                lines.append(f"    driven by {row.driver_words}")
        if len(self._limits) > _SHOWN_LIMITS:
            lines.append(f"  and {len(self._limits) - _SHOWN_LIMITS:,} more")
        if notes and self.notes:
            lines += ["", "Notes:", *(f"  {note}" for note in self.notes)]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Evaluation {self._context['case']}: {self.risk.words()}>"


def evaluate(
    source: Any,
    uncertainty: Uncertainty | None = None,
    *,
    count: int | None = None,
    confidence: float = 0.95,
    measure: str | Measure = "joint",
    seed: int = 0,
    engine: str | Engine = "auto",
    threads: int | None = None,
    executor: Executor | None = None,
) -> Evaluation:
    """Measure the risk of a Result, a result file, or a solved case in any form that can be read.

    The uncertainty defaults to a result's own, or else Uniform(0.03). `count` defaults to 10,000 samples,
    or all of a table's rows. No sample that a distribution gave to a study is drawn again.
    """
    _check_options(uncertainty, confidence)
    seed = whole_number(seed, "seed", 0)
    count = None if count is None else whole_number(count, "count", 1)
    threads = None if threads is None else whole_number(threads, "threads", 1)
    measure, engine = as_measure(measure), choose_engine(engine)
    result = _as_result(source)
    network, dispatch, notes = _from_case(source) if result is None else _from_result(result)
    chosen = uncertainty or (Uniform() if result is None else from_record(result._run.uncertainty))
    network = apply_forecasts(chosen, network)
    model = chosen.bind(network)
    rows = model.rows("all")
    if rows is not None and count is not None and count > rows:
        notes.append(f"The table has {rows:,} rows, fewer than the {count:,} samples asked for.")
    if rows is not None and uncertainty is None:
        notes.append(
            "This dispatch was designed on some of these rows, so the figure may flatter it. "
            "Trust the result's certificate, or evaluate on another table."
        )

    nominal = _solve_nominal(engine, network, dispatch, model.entries, notes)
    monte_carlo = MonteCarlo(
        engine, network, model, seed=seed, measure=measure, threads=threads, executor=executor
    )
    tally = monte_carlo.tally(dispatch, 0, count or rows or _DEFAULT_COUNT, "all")
    if tally.failures:
        notes.append(
            f"{tally.failures:,} of {tally.samples:,} power flows did not converge. They count as "
            "violations, but against no single limit in the list."
        )
    context = {"case": network.name, "engine": engine.name, "uncertainty": str(chosen), "seed": seed}
    return Evaluation(
        risk_of(tally, 1 - float(confidence), float(confidence), model.assumptions),
        tuple(dict.fromkeys([*network.notes, *model.notes, *notes])),
        context | {"failures": tally.failures},
        _limits_at_risk(network, nominal, model, tally),
    )


def _check_options(uncertainty: object, confidence: object) -> None:
    if uncertainty is not None and not isinstance(uncertainty, Uncertainty):
        raise InputError(
            f"uncertainty must be a source such as Uniform(0.03) or Samples(table), not {uncertainty!r}"
        )
    number_between(confidence, "confidence", 0, 1, "0.95 for 95%")


def _as_result(source: Any) -> Result | None:
    if isinstance(source, str | os.PathLike) and _is_result_file(Path(source)):
        from ddsopf.results.storage import load

        return load(source)
    return source if isinstance(source, Result) else None


def _is_result_file(path: Path) -> bool:
    if path.suffix.lower() in (".h5", ".hdf5"):
        return True
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE
    except (OSError, ValueError):
        return False  # the case reader names the cause


def _from_result(result: Result) -> tuple[Network, Dispatch, list[str]]:
    if result._run.chosen is None:
        raise InputError(
            f"this result for {result.network.name} is infeasible, so it has no dispatch to evaluate. "
            "Solve with a looser risk target or less uncertainty"
        )
    return result.network, result._run.chosen.dispatch, []


def _from_case(source: Any) -> tuple[Network, Dispatch, list[str]]:
    network = read_network(source)
    dispatch, notes = dispatch_from_case(network)
    return network, dispatch, list(notes)


def _solve_nominal(
    engine: Engine, network: Network, dispatch: Dispatch, entries: Entries, notes: list[str]
) -> Dispatch | None:
    """The dispatch with the voltages that its set points give. Notes say what is wrong there already."""
    limits = Limits(network)
    values, voltage = np.empty((1, limits.size)), np.empty((1, len(network.buses)), dtype=complex)
    out = FlowBuffers(np.empty(1, dtype=bool), np.empty(1, dtype=bool), values, voltage)
    engine.power_flow(network, dispatch, entries).run(np.zeros((1, len(entries))), out, 1)
    if not out.converged[0]:
        notes.append("The power flow does not converge even without uncertainty. Is this a solved case?")
        return None
    if out.violated[0]:
        excess = limits.excess(values[0])
        passed = np.flatnonzero(excess > TOLERANCE)
        worst = int(np.argmax(excess / limits.scale))
        label = limits.label(worst)
        notes.append(
            f"Even without uncertainty, this dispatch passes the {label.text} by "
            f"{excess[worst] * label.to_unit:.3g} {label.unit}"
            + (f", and {len(passed) - 1:,} more of its limits." if len(passed) > 1 else ".")
        )
    return replace(dispatch, vm=abs(voltage[0]), va=np.angle(voltage[0]))


def _limits_at_risk(
    network: Network, nominal: Dispatch | None, model: ErrorModel, tally: Tally
) -> list[_LimitRisk]:
    from ddsopf.risk.drivers import find_drivers

    limits = Limits(network)
    order: Ints = np.lexsort((-tally.worst_excess / limits.scale[tally.limit], -tally.hits))
    order = order[tally.hits[order] > 0]
    drivers = find_drivers(network, nominal, model, tally.limit[order]) if nominal else [[] for _ in order]
    rows = []
    for at, its_drivers in zip(order.tolist(), drivers, strict=True):
        it = limits.label(tally.limit[at])
        probability = float(tally.hits[at] / tally.samples)
        worst = float(tally.worst_excess[at] * it.to_unit)
        naming = it.text, it.kind, it.side, it.element, it.number, it.bound, it.unit
        rows.append(_LimitRisk(*naming, probability, worst, its_drivers))
    return rows
