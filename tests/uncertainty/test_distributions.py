import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ddsopf.errors import InputError
from ddsopf.formats.grids.read import read_network
from ddsopf.uncertainty import Gaussian, Sampler, Uniform


def correlation(first, second):
    return np.corrcoef(first, second)[0, 1]


def test_uniform_is_even_and_independent(drawn):
    errors = drawn(Uniform(0.1))
    assert stats.kstest(errors["p:4"], stats.uniform(-19, 38).cdf).pvalue > 0.001
    assert stats.kstest(errors["q:4"], stats.uniform(-5.5, 11).cdf).pvalue > 0.001
    assert np.corrcoef(list(errors.values())) == pytest.approx(np.eye(len(errors)), abs=0.025)
    assert "p:1" not in errors


def test_gaussian_spread_is_the_standard_deviation(drawn):
    assert stats.kstest(drawn(Gaussian(0.1))["p:4"], stats.norm(0, 19).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("options", "count"),
    [({}, 673), ({"loads": "leaves"}, 212), ({"loads": "leaves", "exclude": [7132]}, 211)],
)
def test_the_papers_loads(options, count):
    model = Uniform(0.02, **options).bind(read_network("case1354_pegase"))
    assert len(set(model.entries.bus)) == count
    assert model.loading.diagonal().all()


def test_chosen_loads(drawn):
    assert set(drawn(Uniform(loads=np.array([4, 3, 5]), exclude=5))) == {"p:3", "q:3", "p:4", "q:4"}


def test_constant_power_factor_keeps_the_sign_of_q(network, drawn):
    leading = replace(network, buses=replace(network.buses, load=network.buses.load.conj()))
    errors = drawn(Uniform(constant_power_factor=True), on=leading)
    assert errors["q:4"] == pytest.approx(errors["p:4"] * -55 / 190)


@pytest.mark.parametrize("law", [Uniform, Gaussian])
@pytest.mark.parametrize("tie", [0.3, 1.0])
def test_correlation_holds_within_an_area_only(law, tie, drawn):
    errors = drawn(law(0.1, correlation=tie))
    assert correlation(errors["p:4"], errors["p:5"]) == pytest.approx(tie, abs=0.02)
    assert correlation(errors["q:4"], errors["q:5"]) == pytest.approx(tie, abs=0.02)
    assert correlation(errors["p:4"], errors["p:3"]) == pytest.approx(0, abs=0.02)
    assert correlation(errors["p:4"], errors["q:4"]) == pytest.approx(0, abs=0.02)
    if law is Uniform:
        assert 18.5 < abs(errors["p:4"]).max() <= 19
    else:
        assert errors["p:4"].std() == pytest.approx(19, rel=0.02)


@pytest.mark.parametrize(
    "matrix",
    [
        [[9, 3, 0], [3, 4, -1], [0, -1, 1]],
        np.outer([1, 2, -3], [1, 2, -3]),
        np.diag([4, 0, 1e-8]),
        np.zeros((3, 3)),
    ],
)
def test_covariance_is_exact(matrix, network):
    model = Gaussian(covariance=matrix, columns=[4, "Q: 3", "p:1"]).bind(network)
    loading = model.loading.toarray() * network.base_mva
    assert loading @ loading.T == pytest.approx(np.array(matrix))
    assert [part.law for part in model.parts] == ["normal"]


def test_covariance_frame_is_read_by_its_labels(drawn):
    frame = pd.DataFrame([[3, 4], [9, 3]], index=["p:5", "p:4"], columns=[4, 5])
    errors = drawn(Gaussian(covariance=frame))
    assert np.cov(errors["p:4"], errors["p:5"]) == pytest.approx(np.array([[9, 3], [3, 4]]), rel=0.05)


def test_sources_add_bus_by_bus_and_keep_their_laws(network, drawn):
    source = sum([Gaussian(0.1, [4]), Uniform(0), Uniform(0.1, [3, 4])])
    assert [part.law for part in source.bind(network).parts] == ["normal", "uniform"]
    errors = drawn(source)
    assert errors["p:4"].var() == pytest.approx(19**2 * 4 / 3, rel=0.03)
    assert errors["p:3"].var() == pytest.approx(7**2 / 3, rel=0.03)


def test_sampler_is_in_mw_and_has_its_bounds(network, drawn):
    source = Sampler(lambda rng, count: rng.exponential(5, count), ["q:3"], lower=0)
    assert drawn(source)["q:3"].mean() == pytest.approx(5, rel=0.03)
    model = source.bind(network)
    assert (model.lower, model.upper, model.rows("design"), model.notes) == ([0], [np.inf], None, ())


def test_sampler_with_its_own_randomness_is_noted(network):
    own = np.random.default_rng(0)
    assert "seed" in Sampler(lambda rng, count: own.random(count), [3]).bind(network).notes[0]


def covariance(matrix, **options):
    return Gaussian(covariance=matrix, columns=range(3, 3 + len(matrix)), **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Uniform(3), "0.03 means 3%"),
        (lambda: Uniform(float("nan")), "spread"),
        (lambda: Uniform("3%"), "spread"),
        (lambda: Uniform(loads="leafs"), '"leaves"'),
        (lambda: Uniform(loads=[3.5]), "bus numbers"),
        (lambda: Uniform(loads=[3, 3]), "bus 3 twice"),
        (lambda: Uniform(loads=[99]), "no bus 99"),
        (lambda: Uniform(exclude=[99]), "exclude: .* no bus 99"),
        (lambda: Uniform(loads=[1]), "no load at bus 1"),
        (lambda: Uniform(loads=[3], exclude=[3]), "No load"),
        (lambda: Uniform(correlation=-0.1), "correlation"),
        (lambda: Uniform(constant_power_factor="no"), "True or False"),
        (lambda: Uniform() + "errors.csv", "Samples"),
        (lambda: Gaussian(np.eye(2)), "covariance="),
        (lambda: Gaussian(covariance=np.eye(2)), "needs columns"),
        (lambda: covariance([[1]], spread=0.1), "no option"),
        (lambda: covariance([[1, 0]]), "1 by 1"),
        (lambda: covariance([[1, 0], [0.5, 1]]), "row p:3, column p:4.*mirror"),
        (lambda: covariance([[1, 0], [0, -1]]), "negative variance"),
        (lambda: covariance([[1, 2], [2, 1]]), "beyond 1"),
        (lambda: covariance([[np.nan]]), "finite"),
        (lambda: covariance(1.9 * np.eye(3) - 0.9), "semi-definite"),
        (lambda: Sampler(np.zeros(3), [3]), "use Samples"),
        (lambda: Sampler(lambda rng, count: rng.random((2, count)), [3, 4]), r"\(8, 2\), not \(2, 8\)"),
        (lambda: Sampler(lambda rng, count: np.full(count, np.inf), [3]), "inf for p:3"),
        (lambda: Sampler(lambda rng, count: rng.random(count), [3], upper=0.1), "bounds"),
        (lambda: Sampler(lambda rng, count: 1j * rng.random(count), [3]), "complex"),
        (lambda: Sampler(lambda count: 0, [3]), "raised TypeError"),
        (lambda: Sampler(lambda rng, count: np.random.default_rng(1).random(count), [3]), "same rows"),
    ],
)
def test_bad_input(make, message, network):
    with pytest.raises(InputError, match=message):
        make().bind(network)


def test_import_is_light():
    heavy = "{'scipy', 'pandas', 'openpyxl', 'pyarrow', 'numba'}"
    code = f"import sys, ddsopf.uncertainty; assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
