"""The risk of a given dispatch, and the limits and outages that carry it.

subject   the dispatch and its rules, from a result or a solved case
causes    the limits and outages that carry the risk
findings  the Evaluation: tables, JSON and words
"""

import sys
from concurrent.futures import Executor
from functools import partial
from typing import Any

from ddsopf.engines import choose_engine
from ddsopf.engines.protocol import Engine
from ddsopf.errors import InputError
from ddsopf.grid.currents import derated_at
from ddsopf.grid.dispatch import Dispatch
from ddsopf.results.summary import grid_keys
from ddsopf.risk.certificate import Risk
from ddsopf.risk.certifier import assess
from ddsopf.risk.measures import Measure, as_measure
from ddsopf.risk.montecarlo import MonteCarlo, Tally
from ddsopf.study.currents import derated_for_outages
from ddsopf.study.evaluation.causes import limits_at_risk, outages_at_risk, solve_nominal
from ddsopf.study.evaluation.findings import Evaluation
from ddsopf.study.evaluation.subject import read_subject
from ddsopf.study.settings import number_between, true_or_false, whole_number
from ddsopf.uncertainty import Uncertainty, Uniform, apply_forecasts, from_record

__all__ = ["Evaluation", "evaluate"]

_DEFAULT_COUNT = 10_000
_KEPT_FOR_DRIVERS = 256
_NOT_SAMPLED = "Nothing was sampled: without uncertainty, one power flow for each outage is exact."


def evaluate(
    source: Any,
    uncertainty: Uncertainty | None = None,
    *,
    count: int | None = None,
    confidence: float = 0.95,
    measure: str | Measure = "joint",
    response: str | None = None,
    outages: Any = None,
    outage_rating: str | float | None = None,
    outage_voltage_band: float | None = None,
    screening: bool = True,
    seed: int = 0,
    engine: str | Engine = "auto",
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Evaluation:
    """Measure the risk of a Result, a result file, or a solved case in any form that can be read.

    The uncertainty defaults to a result's own, or else Uniform(0.03). So do the response, the secured
    outages and their limits. `count` defaults to 10,000 samples, or all of a table's rows. No sample that
    a distribution gave to a study is drawn again. Outages without uncertainty take one power flow each.
    `progress` prints a line to standard error now and then.
    """
    _check_options(uncertainty, confidence)
    screening = true_or_false(screening, "screening")
    seed = whole_number(seed, "seed", 0)
    count = None if count is None else whole_number(count, "count", 1)
    threads = None if threads is None else whole_number(threads, "threads", 1)
    measure, engine = as_measure(measure), choose_engine(engine)
    subject = read_subject(
        source,
        response=response,
        outages=outages,
        outage_rating=outage_rating,
        outage_voltage_band=outage_voltage_band,
    )
    dispatch, rules, notes = subject.dispatch, subject.rules, list(subject.notes)
    chosen = uncertainty or (Uniform() if subject.run is None else from_record(subject.run.uncertainty))
    network = apply_forecasts(chosen, subject.network)
    model = chosen.bind(network)
    rows = model.rows("all")
    if rows is not None and count is not None and count > rows:
        notes.append(f"The table has {rows:,} rows, fewer than the {count:,} samples asked for.")
    if rows is not None and uncertainty is None:
        notes.append(
            "This dispatch was designed on some of these rows, so the figure may flatter it. "
            "Trust the result's certificate, or evaluate on another table."
        )

    nominal = solve_nominal(engine, network, dispatch, model.entries, rules, notes)
    if subject.run is None and nominal is not None:
        network = derated_at(network, nominal, overloaded_only=False) or network
    if nominal is not None:
        network = derated_for_outages(engine, network, rules, dispatch) or network
    monte_carlo = MonteCarlo(
        engine,
        network,
        model,
        seed=seed,
        measure=measure,
        threads=threads,
        executor=executor,
        rules=rules,
        screening=screening,
        progress=partial(print, file=sys.stderr, flush=True) if progress else None,
    )
    sampled = not rules.outages or model.loading.count_nonzero() > 0
    if sampled:
        keep = _KEPT_FOR_DRIVERS if rules.saturating else 0
        risk, tally = assess(
            monte_carlo, dispatch, count or rows or _DEFAULT_COUNT, float(confidence), keep=keep
        )
    else:
        risk, tally = _without_uncertainty(monte_carlo, dispatch, float(confidence))
    if tally.failures:
        flows = tally.samples * (1 + len(rules.outages))
        notes.append(
            f"{tally.state_failures.sum():,} of {flows:,} power flows did not converge. They count as "
            "violations, but against no single limit in the list."
        )
    context = {"case": network.name, "engine": engine.name, "uncertainty": str(chosen), "seed": seed}
    return Evaluation(
        risk,
        tuple(dict.fromkeys([*network.notes, *model.notes, *rules.notes, *notes])),
        context | grid_keys(network) | {"failures": tally.failures},
        limits_at_risk(monte_carlo, network, dispatch, nominal, tally),
        network,
        rules,
        outages_at_risk(network, monte_carlo.limits, nominal or dispatch, tally),
        float(tally.state_violations[0] / tally.samples),
        sampled,
    )


def _without_uncertainty(
    monte_carlo: MonteCarlo, dispatch: Dispatch, confidence: float
) -> tuple[Risk, Tally]:
    tally = monte_carlo.tally(dispatch, 0, 1, "all")
    exact, name = tally.estimate, tally.measure.name
    return Risk(1, tally.violations, exact, exact, confidence, name, (_NOT_SAMPLED,)), tally


def _check_options(uncertainty: object, confidence: object) -> None:
    if uncertainty is not None and not isinstance(uncertainty, Uncertainty):
        raise InputError(
            f"uncertainty must be a source such as Uniform(0.03) or Samples(table), not {uncertainty!r}"
        )
    number_between(confidence, "confidence", 0, 1, "0.95 for 95%")
