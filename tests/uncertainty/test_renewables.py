import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ddsopf import DDSOPF, evaluate, load
from ddsopf.errors import InputError
from ddsopf.grid.build import build_network
from ddsopf.uncertainty import (
    Gaussian,
    Renewable,
    Sampler,
    Samples,
    Uniform,
    apply_forecasts,
    from_record,
    to_record,
)

HOURS = pd.date_range("2021-01-01", periods=480, freq="h")
WIND = pd.DataFrame(np.random.default_rng(1).normal(0, 10, (480, 2)), HOURS, ["p:4", "p:2"])


def test_output_stays_between_zero_and_capacity(drawn):
    output = 40 - drawn(Renewable(2, 40, 50, error=0.5))["p:2"]
    assert (output.min(), output.max()) == pytest.approx((0, 50))
    assert np.isclose(output, 50).mean() == pytest.approx(stats.norm.sf(0.5), abs=0.01)
    assert np.isclose(output, 0).mean() == pytest.approx(stats.norm.cdf(-2), abs=0.005)


@pytest.mark.parametrize(
    ("error", "law"),
    [(Uniform(0.2), "uniform"), (Uniform(0.3), "empirical"), (0.02, "normal"), (0.1, "empirical")],
)
def test_the_law_is_exact_only_where_nothing_is_clipped(error, law, network):
    assert Renewable(4, 40, 50, error=error).bind(network).parts[0].law == law


def test_a_spread_is_a_share_of_the_forecast_not_the_load(drawn):
    errors = drawn(Renewable([4, 2], [40, 0], 50, error=Uniform(0.2)))
    assert abs(errors["p:4"]).max() == pytest.approx(8, rel=1e-3)
    assert errors["p:2"] == pytest.approx(0)


@pytest.mark.parametrize("sign", [1, -1])
def test_power_factor_applies_to_forecast_and_error(sign, network, drawn):
    plant = Renewable(4, 40, 50, power_factor=0.8 * sign)
    errors = drawn(plant)
    assert errors["q:4"] == pytest.approx(0.75 * sign * errors["p:4"])
    assert apply_forecasts(plant, network).case.bus[3, 2:4] == pytest.approx([150, 55 - 30 * sign])


def test_plants_that_share_a_table_keep_its_rows_together(network, drawn):
    table = Samples(WIND)
    plants = Renewable(4, 10, 15, error=table) + Renewable(2, 5, 99, error=table)
    errors = drawn(plants)
    assert errors["p:4"] == pytest.approx(WIND["p:4"].clip(-5, 10).to_numpy())
    assert errors["p:2"] == pytest.approx(WIND["p:2"].clip(-94, 5).to_numpy())
    model = plants.bind(network)
    assert len(model.parts) == 1
    assert "bus 4 does not use p:2" in model.notes[0]


def test_forecasts_enter_the_case_once(network):
    plants = Renewable(4, 40, 50) + Renewable([4, 2], 5, 10) + Renewable(3, 9, 10, in_case=True)
    changed = apply_forecasts(plants, network)
    assert (network.case.bus - changed.case.bus)[:4, 2] == pytest.approx([0, 5, 0, 45])
    assert changed.buses.demand == pytest.approx(build_network(changed.case, None).buses.demand)
    assert "45 MW at bus 4" in changed.notes[-1]
    assert apply_forecasts(plants, changed) is changed
    assert apply_forecasts(Uniform(), network) is network
    assert apply_forecasts(Renewable(4, 10, 50), changed).case.bus[3, 2] == pytest.approx(180)


@pytest.mark.parametrize(
    "source",
    [
        Uniform(0.02, [3, 4], [3], correlation=0.5, constant_power_factor=True),
        Gaussian(covariance=[[2, 1], [1, 2]], columns=[3, "q:3"]),
        Samples(WIND, block="2d", holdout=0.3),
        Samples(WIND.to_numpy(), [3, 4], block=7),
        Uniform() + Renewable([2, 3], [20, 70], 80, power_factor=0.9),
        Gaussian() + Renewable([4, 2], 10, 20, error=Samples(WIND) + Gaussian(0.1)),
    ],
    ids=str,
)
def test_a_record_gives_the_same_model_after_the_forecasts(source, network, drawn):
    record = json.loads(json.dumps(to_record(source), default=np.ndarray.tolist))
    restored, changed = from_record(record), apply_forecasts(source, network)
    assert record["description"] == str(source) == str(restored)
    before, after = drawn(source, 50, "certificate"), drawn(restored, 50, "certificate", on=changed)
    assert list(before) == list(after)
    assert np.array(list(after.values())) == pytest.approx(np.array(list(before.values())), rel=1e-12)
    assert pickle.loads(pickle.dumps(restored.bind(changed))).assumptions == source.bind(network).assumptions


@pytest.mark.parametrize(
    "record",
    [to_record(Uniform() + Sampler(print, [3])), {"kind": "new"}, {"kind": "uniform", "more": 1}, {}, None],
)
def test_a_record_that_cannot_be_restored_asks_for_the_uncertainty(record):
    with pytest.raises(InputError, match="Pass the uncertainty again"):
        from_record(record)


def test_a_saved_study_is_evaluated_with_its_forecasts_once(tmp_path):
    source = Uniform(0.02) + Renewable(4, 30, 40, power_factor=0.95)
    DDSOPF("example", uncertainty=source, risk=0.05, engine="embedded").run().save(tmp_path / "study.h5")
    result = load(tmp_path / "study.h5")
    stored = evaluate(result, count=2000, engine="embedded").risk
    assert stored == evaluate(result, uncertainty=source, count=2000, engine="embedded").risk
    assert stored.estimate < 0.07


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Renewable(99, 1, 2), "no bus 99"),
        (lambda: Renewable(4, 3, 2), "bus 4: the forecast"),
        (lambda: Renewable([4, 5], [1, 2, 3], 9), "one for each bus"),
        (lambda: Renewable(4, 1, 2, power_factor=0), "power_factor"),
        (lambda: Renewable(4, 1, 2, error="wind.csv"), "Samples"),
        (lambda: Renewable(5, 1, 2, error=Samples(WIND)), "but not p:5"),
        (lambda: Renewable(4, 1, 2, error=Renewable(4, 1, 2)), "Combine"),
    ],
)
def test_bad_input(make, message, network):
    with pytest.raises(InputError, match=message):
        make().bind(network)
