"""The cuts for outages against finite differences of the independent power flow."""

from dataclasses import replace

import numpy as np
import pytest

import saturating_oracle
from ddsopf import read_network, solve_opf
from ddsopf.engines.embedded import EmbeddedEngine
from ddsopf.grid.ends import BranchEnds
from ddsopf.grid.limits import Limits
from ddsopf.opf import aftermath
from ddsopf.opf.aftermath import NO_ERRORS, Aftermath
from ddsopf.opf.extension import variables_of
from ddsopf.opf.participation import optimised, shares_by_range
from ddsopf.opf.setup import Setup
from ddsopf.opf.survey import cuts_at
from ddsopf.study.rules import resolve_rules

STEP = 1e-5


def nudged(network, dispatch, random):
    """Other set points and factors, with the nominal point that belongs to them."""
    generators = network.generators
    inside = (dispatch.pg > generators.pmin + 0.01) & (dispatch.pg < generators.pmax - 0.01)
    moved = replace(
        dispatch,
        pg=dispatch.pg + STEP * random.normal(size=len(inside)) * inside,
        vm=dispatch.vm + STEP / 10 * random.normal(size=len(dispatch.vm)),
        participation=network.as_shares(
            dispatch.participation * (1 + STEP * random.normal(size=len(inside)))
        ),
    )
    return solved(network, moved)


def solved(network, dispatch):
    plain = Setup(network=network, limits=Limits(network), engine=EmbeddedEngine(), participation=None)
    voltage = Aftermath(plain, dispatch, NO_ERRORS).solve(np.zeros(1, dtype=int), voltage=True).voltage[0]
    ends = BranchEnds(network)
    flows = ends.flows(np.angle(voltage), abs(voltage))
    given = network.buses.demand + abs(voltage) ** 2 * network.buses.shunt.conj()
    np.add.at(given, ends.near, flows.p + 1j * flows.q)
    count = network.sum_by_bus(np.ones(len(dispatch.pg)))
    lacking = (given - network.sum_by_bus(dispatch.pg) - 1j * network.sum_by_bus(dispatch.qg)) / count.clip(1)
    lacking = lacking[network.generators.bus]
    return replace(
        dispatch,
        pg=dispatch.pg + lacking.real,
        qg=dispatch.qg + lacking.imag,
        vm=abs(voltage),
        va=np.angle(voltage),
    )


@pytest.mark.parametrize(
    ("case", "outage"),
    [
        ("case24_ieee_rts", {"branches": [7]}),
        ("case24_ieee_rts", {"branches": [11]}),  # cuts off a bus with load and generators
        ("case24_ieee_rts", {"generators": [23]}),
        ("case24_ieee_rts", {"branches": [25], "generators": [12]}),  # one of two lines, and at the reference
        ("case30_as", {"branches": [36]}),
    ],
)
def test_a_cut_moves_as_the_power_flow_after_the_outage_does(case, outage, monkeypatch):
    monkeypatch.setattr(aftermath, "_NEGLIGIBLE", 0.0)
    network = read_network(case)
    rules = resolve_rules(network, outages=[{"name": "it", **outage}])
    limits, participation = Limits(network, rules), optimised(network, rules)
    setup = Setup(network=network, limits=limits, engine=EmbeddedEngine(), participation=participation)
    shares = shares_by_range(network, participation.upper > 0)
    here = solved(network, replace(solve_opf(network, engine="embedded").dispatch, participation=shares))
    there = nudged(network, here, np.random.default_rng(0))
    before, after = (
        limits.excess(
            saturating_oracle.power_flows(
                network, at, NO_ERRORS, np.zeros((1, 1)), rules, np.array([1])
            ).values[0],
            1,
        )
        for at in (here, there)
    )
    loads = np.setdiff1d(np.arange(len(network.buses)), network.generator_buses)
    limit = np.sort(np.append(limits.of("flow_to", "max"), limits.of("voltage", "min")[loads]))
    limit = limit[np.isfinite(before[limit]) & (after[limit] != before[limit])]
    flows = Aftermath(setup, here, NO_ERRORS)
    cuts, _, _ = cuts_at(flows, limits.in_state(limit, 1), np.zeros((len(limit), 1)))
    assert cuts.excess == pytest.approx(before[limit], abs=1e-6)
    predicted = cuts.gradient @ (variables_of(there) - variables_of(here))
    assert predicted / STEP == pytest.approx((after[limit] - before[limit]) / STEP, abs=0.02, rel=0.01)
