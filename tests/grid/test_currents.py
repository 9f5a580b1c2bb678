"""Ratings of current, against pandapower's own loading."""

import pandapower as pp
import pytest
from scipy.stats import norm

from ddsopf import DDSOPF, Gaussian, Uniform, evaluate, load, solve_opf

pytestmark = pytest.mark.filterwarnings(
    "ignore:::pandapower", "ignore::DeprecationWarning", "ignore::FutureWarning"
)


@pytest.fixture
def net():
    """Cheap imports at 0.94 p.u., over a line whose limit calls on a dear local unit."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 2, 110, min_vm_pu=0.85, max_vm_pu=1.1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, 0.94), "ext_grid", 10)
    pp.create_line_from_parameters(net, 0, 1, 20, 0.1, 0.4, 9, 0.3, max_loading_percent=100)
    pp.create_load(net, 1, 70, 10)
    ranges = {"min_p_mw": 0, "max_p_mw": 50, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 0, controllable=True, **ranges), "sgen", 50)
    return net


def loading(net, local_mw, scaling=1.0):
    net.sgen["p_mw"], net.load["scaling"] = local_mw, scaling
    pp.runpp(net, numba=False)
    return net.res_line.loading_percent[0]


def test_the_optimum_fills_the_rated_current_and_no_more(net):
    optimum = solve_opf(net, engine="embedded")
    assert loading(net, 100 * optimum.dispatch.pg[1]) == pytest.approx(100, abs=0.01)


def test_a_certified_dispatch_keeps_the_rated_current(net, tmp_path):
    result = DDSOPF(net, risk=0.01, participants=[1], engine="embedded", threads=1).run()
    assert result.status == "certified"
    assert 97 < loading(net, result.generators.p_mw.iloc[1], 1.025) <= 100
    result.save(tmp_path / "a.h5")
    assert load(tmp_path / "a.h5").network.branches.rate == result.network.branches.rate


def test_evaluate_sees_an_overload_that_is_within_the_rating_in_mva(net):
    assert 102 < loading(net, 17) < 100 / 0.94
    assert evaluate(net, Uniform(0.001), count=10, engine="embedded").risk.estimate == 1


def test_the_rated_current_holds_beyond_the_samples_of_the_design(net):
    """The imports pass the rated current at three standard deviations, and the rating in MVA at six."""
    net.load["p_mw"] = 47
    errors = Gaussian(covariance=[[1.5**2]], columns=["p:2"])
    result = DDSOPF(net, uncertainty=errors, risk=2e-4, participants=[1], engine="embedded", threads=1).run()
    assert result.status == "certified"
    net.load["p_mw"] += 1.5 * norm.isf(2e-4)
    assert loading(net, result.generators.p_mw.iloc[1]) <= 100


@pytest.fixture
def fed(net):
    """The same line, behind two unrated ones. Its voltage falls below 0.95 p.u. if one is lost."""
    source = pp.create_bus(net, 110, min_vm_pu=0.85, max_vm_pu=1.1)
    net.ext_grid.loc[0, ["bus", "vm_pu"]] = source, 1.05
    for _ in range(2):
        pp.create_line_from_parameters(net, source, 0, 160, 0, 0.4, 0, 1)
    net.bus["min_vm_pu"] = 0.8
    return net


FEEDER = [{"name": "feeder", "branches": [2]}]


def loading_without_a_feeder(net, local_mw, scaling=1.0):
    net.line.loc[1, "in_service"] = False
    return loading(net, local_mw, scaling)


def test_the_secure_optimum_keeps_the_rated_current_after_an_outage(fed):
    optimum = solve_opf(fed, outages=FEEDER, engine="embedded")
    assert optimum.status == "optimal"
    assert 98 < loading_without_a_feeder(fed, 100 * optimum.dispatch.pg[1]) < 100.01


def test_a_certified_dispatch_keeps_the_rated_current_after_an_outage(fed):
    result = DDSOPF(fed, outages=FEEDER, risk=0.01, participants=[1], engine="embedded", threads=1).run()
    assert result.status == "certified"
    assert 93 < loading_without_a_feeder(fed, result.generators.p_mw.iloc[1], 1.025) <= 100


@pytest.mark.parametrize(("local_mw", "overloaded"), [(17, True), (20, False)])
def test_evaluate_sees_the_current_after_an_outage(fed, local_mw, overloaded):
    assert loading(fed, local_mw) < 100
    assert evaluate(fed, Uniform(0), outages=FEEDER, engine="embedded").risk.estimate == overloaded
    assert (loading_without_a_feeder(fed, local_mw) > 100) == overloaded
