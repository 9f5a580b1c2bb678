import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ddsopf.engines.embedded import EmbeddedEngine
from ddsopf.risk.certificate import Risk
from ddsopf.risk.certifier import Certifier, assess
from ddsopf.risk.montecarlo import MonteCarlo
from ddsopf.uncertainty import Samples, Uniform
from series import persistent

HOURS = pd.date_range("2025-01-01", periods=4380, freq="h")
HELD = np.arange(len(HOURS)) // 24 % 2 == 1
JUMP = 50.0  # MW that make the dispatch violate; the noise is far too small to


@pytest.fixture
def certifier(network):
    def make(target, autocorrelation=0.0, jumps=(), *, fit=False, measure="joint"):
        errors = 1e-6 * persistent(np.random.default_rng(0), len(HOURS), autocorrelation)[:, 0]
        errors[np.flatnonzero(HELD)[list(jumps)]] = JUMP
        bus = int(network.buses.number[np.argmax(network.buses.load.real)])
        model = Samples(pd.DataFrame({bus: errors}, HOURS)).bind(network)
        model = replace(model, parts=(replace(model.parts[0], fit=fit),))
        monte_carlo = MonteCarlo(EmbeddedEngine(), network, model, seed=0, measure=measure, threads=1)
        return Certifier(monte_carlo, target, 0.95)

    return make


@pytest.mark.parametrize("measure", ["joint", "individual", "largest"])
def test_clean_blocks_prove_what_as_many_clean_samples_would(certifier, dispatch, measure):
    risk, _ = certifier(0.05, 0.9, measure=measure).attempt(dispatch, 1, None)
    assert (risk.samples, risk.violations) == (HELD.sum(), 0) and 6 <= risk.block <= 20
    assert risk.upper_bound == pytest.approx(1 - 0.025 ** (1 / (risk.samples // risk.block)))


@pytest.mark.parametrize("measure", ["joint", "individual"])
def test_the_plan_allows_what_the_attempt_passes(certifier, dispatch, measure):
    allowed = int(certifier(0.05, 0.9, measure=measure).plan(1).allowed)
    for count in allowed, allowed + 1:
        it = certifier(0.05, 0.9, range(count), measure=measure)
        assert it.passes(it.attempt(dispatch, 1, None)[0]) == (count == allowed)


def test_a_short_history_says_what_it_can_certify_and_how_long_it_must_be(certifier, dispatch):
    it = certifier(0.001, 0.9)
    risk, _ = it.attempt(dispatch, 1, None)
    cause, message = it.exhausted(1, risk)
    best, years = map(float, re.search(r"of ([\d.]+)% at best.*\(([\d.]+) years", message).groups())
    assert cause == "rows" and certifier(best / 100, 0.9).passes(risk)
    assert years == pytest.approx(2 * 3688 * risk.block / 8766, rel=0.01)


def test_a_given_dispatch_is_assessed_on_blocks_of_all_rows(certifier, dispatch):
    risk, _ = assess(certifier(0.05, 0.9).monte_carlo, dispatch, len(HOURS), 0.95)
    assert risk.block > 6 and "held out" not in risk.assumptions[0]
    assert risk.upper_bound == pytest.approx(1 - 0.05 ** (1 / (len(HOURS) // risk.block)))


def test_a_fitted_bound_stands_beside_the_rows_own(certifier, dispatch):
    it = certifier(0.001, 0.9, [7], fit=True)
    risk, _ = it.attempt(dispatch, 1, None)
    assert it.passes(risk) and it.reuses_samples and "rests on a model" in risk.assumptions[0]
    assert risk.held_out == certifier(0.001, 0.9, [7]).attempt(dispatch, 1, None)[0]
    assert "Of the 2,184 held-out rows, 1 violated" in risk.words()
    assert Risk.from_dict(json.loads(json.dumps(risk.to_dict()))) == risk


@pytest.mark.parametrize("measure", ["joint", "individual", "largest"])
@pytest.mark.parametrize(
    ("autocorrelation", "jumps", "contradicted"),
    [(0, [0, 500, 900], True), (0.9, [0, 500, 900], True), (0.9, [0, 1, 2], False), (0.9, range(60), True)],
)
def test_rows_that_contradict_the_fit_end_the_run(
    certifier, dispatch, measure, autocorrelation, jumps, contradicted
):
    it = certifier(0.01, autocorrelation, jumps, fit=True, measure=measure)
    risk, _ = it.attempt(dispatch, 1, None)
    assert risk.upper_bound < it.target and it.passes(risk) != contradicted
    assert ("contradicts" in risk.words()) == contradicted
    if contradicted:
        assert it.exhausted(1, risk)[0] == "model"


def test_measuring_does_not_stop_early(monte_carlo, dispatch):
    risk, _ = Certifier(monte_carlo(Uniform(0.03)), 0.001, 0.95).measure(dispatch, 2, None)
    assert risk.samples == 4000 and risk.estimate > 0.1
    assert risk.upper_bound == pytest.approx(
        stats.beta.isf(0.05 / 6, risk.violations + 1, 4000 - risk.violations)
    )
