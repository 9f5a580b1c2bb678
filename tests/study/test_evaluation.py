import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import oracle
from ddsopf import DDSOPF, Gaussian, InputError, Result, Samples, Uniform, evaluate, read_network
from ddsopf.grid.build import build_network
from ddsopf.grid.limits import Limits
from ddsopf.grid.solved import solved_case
from ddsopf.risk.drivers import find_drivers
from ddsopf.uncertainty.columns import labels


@pytest.fixture(scope="module")
def result():
    return DDSOPF("example", uncertainty=Uniform(0.04), risk=0.05, engine="embedded").run()


@pytest.fixture(scope="module")
def solved(network, dispatch):
    """PYPOWER's optimum as a solved case without costs."""
    return build_network(replace(solved_case(network, dispatch), gencost=None))


def test_a_result_is_evaluated_on_new_samples_of_its_own_uncertainty(result):
    found = evaluate(result, count=result.risk.samples)
    assert "4%" in found.to_dict()["uncertainty"]
    assert found.risk.violations != result.risk.violations
    assert found.risk.estimate == pytest.approx(result.risk.estimate, abs=0.008)
    exact = stats.binomtest(found.risk.violations, found.risk.samples, alternative="less")
    assert found.risk.upper_bound == pytest.approx(exact.proportion_ci(0.95).high)


def test_the_result_its_file_and_its_export_agree(result, tmp_path):
    result.save(tmp_path / "study.h5")
    result.export(tmp_path / "solved.m")
    (tmp_path / "renamed").write_bytes((tmp_path / "study.h5").read_bytes())
    expected = evaluate(result)
    assert expected.risk.samples == 10_000 and len(expected.limits) > 0
    for name in ("study.h5", "renamed"):
        assert evaluate(tmp_path / name).to_dict() == expected.to_dict()
    exported = evaluate(str(tmp_path / "solved.m"), Uniform(0.04))
    assert exported.risk == expected.risk
    same = ["limit", "probability", "drivers"]
    assert exported.limits[same].equals(expected.limits[same])
    np.testing.assert_allclose(exported.limits.worst_excess, expected.limits.worst_excess, atol=1e-5)


def test_limits_match_pypower_on_a_table(solved, dispatch):
    entries, changes = oracle.load_samples(solved, 0.1, 80)
    limits = Limits(solved)
    truth = oracle.power_flows(solved, dispatch, entries, changes)
    excess = limits.excess(truth.values)
    found = evaluate(solved, Samples(changes * solved.base_mva, labels(solved, entries)))
    assert (found.risk.samples, found.risk.violations) == (80, truth.violated.sum())
    table = found.limits.set_index("limit")
    violated = np.flatnonzero((excess > 1e-4).any(axis=0))
    assert len(table) == len(violated) > 2 and table.probability.is_monotonic_decreasing
    for limit in violated:
        label = limits.label(limit)
        row = table.loc[label.text]
        assert row.probability == (excess[:, limit] > 1e-4).mean()
        assert row.worst_excess == pytest.approx(excess[:, limit].max() * label.to_unit, abs=1e-4)


@pytest.mark.parametrize("law", ["uniform", "correlated", "table"])
def test_drivers_match_a_regression_on_power_flows(monte_carlo, network, dispatch, law):
    uncertainty = Uniform(0.01) if law == "uniform" else Gaussian(0.01, correlation=0.6)
    if law == "table":
        model = uncertainty.bind(network)
        rows = model.changes(model.draw(np.random.default_rng(0), "all", 0, 20_000))
        uncertainty = Samples(rows * network.base_mva, labels(network, model.entries))
    runner = monte_carlo(uncertainty)
    batch, entries = runner.observe(dispatch, 0, 10_000), runner.model.entries
    changes = runner.model.changes(batch.factors)
    changes -= changes.mean(axis=0)
    chosen = runner.summarise(batch).limit
    assert len(chosen) > 1
    for limit, drivers in zip(chosen, find_drivers(network, dispatch, runner.model, chosen), strict=True):
        excess = runner.limits.excess(batch.values)[:, limit]
        slope = np.linalg.lstsq(changes, excess)[0]
        share = slope * (excess @ changes) / len(excess) / excess.var()
        assert drivers[0].share == pytest.approx(share.max(), abs=0.03)
        for driver in drivers:
            at_bus = network.buses.number[entries.bus] == driver.bus
            (entry,) = np.flatnonzero(at_bus & (entries.reactive == (driver.power == "Q")))
            assert driver.share == pytest.approx(share[entry], abs=0.03)
            assert (driver.direction == "more") == (slope[entry] > 0)


def test_a_clean_dispatch_has_an_empty_table_with_its_columns(result):
    found = evaluate(result, Uniform(0), count=200)
    assert found.risk.violations == 0 and found.limits.empty
    assert list(found.limits) == list(evaluate(result).limits)
    assert "most at risk" not in found.summary()


def test_notes_name_a_table_that_is_short_or_was_designed_on(network):
    table = Samples(np.random.default_rng(0).normal(0, 1, (400, 1)), [int(network.buses.number[-1])])
    found = evaluate(DDSOPF(network, uncertainty=table, risk=0.2, engine="embedded").run(), count=1000)
    assert found.risk.samples == 400
    assert "has 400 rows" in found.summary() and "may flatter" in found.summary()


@pytest.mark.parametrize(("growth", "words"), [(1.2, "Even without uncertainty"), (100, "does not converge")])
def test_notes_name_a_case_that_fails_without_uncertainty(solved, growth, words):
    bus = solved.case.bus.copy()
    bus[:, 2:4] *= growth
    found = evaluate(build_network(replace(solved.case, bus=bus)), count=50)
    assert found.risk.violations == 50 and found.risk.upper_bound == 1
    assert any(words in note for note in found.notes)


def test_words_and_json_need_no_pandas():
    script = (
        "import ddsopf, json, sys; found = ddsopf.evaluate('example', count=200, engine='embedded'); "
        "found.summary(); print(json.dumps(found.to_dict(), allow_nan=False)); "
        "assert not {'pandas', 'h5py', 'scipy.stats'} & set(sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert json.loads(printed.stdout)["risk"]["samples"] == 200


@pytest.mark.parametrize(
    "option",
    [{"count": 0}, {"count": 1.5}, {"confidence": 95}, {"seed": -1}, {"threads": 0}, {"uncertainty": 0.03}],
)
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        evaluate(read_network("example"), **option)


def test_sources_without_a_dispatch_are_refused(result, tmp_path):
    with pytest.raises(InputError, match="no dispatch"):
        evaluate(Result(replace(result._run, status="infeasible", chosen=None)))
    for name in ("missing.h5", "missing.m"):
        with pytest.raises(InputError, match="missing"):
            evaluate(tmp_path / name)
