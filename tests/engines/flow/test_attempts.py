"""Each way of solving a saturating sample works by itself, so that none hides behind the next."""

import numpy as np
import pytest

import oracle
from ddsopf.engines.embedded import EmbeddedEngine
from ddsopf.engines.embedded.flow.saturating import SaturatingPowerFlow
from engine_cases import assert_same_flows, buffers, every_outage, grid, problem


@pytest.fixture(scope="module", params=["islands", "case118_ieee"])
def study(request):
    network = grid(request.param)
    dispatch = EmbeddedEngine().solve(problem(network)).dispatch
    entries, changes = oracle.load_samples(network, 0.05, 32)

    def solve(*, shared=False, attempts=slice(0), states=None):
        flow, out = (
            SaturatingPowerFlow(network, dispatch, entries, every_outage(network)),
            buffers(network, 32),
        )
        flow._attempts = flow._attempts[attempts]
        if not shared:
            flow._shared = None
        flow.run(changes, out, 1, states)
        assert out.converged.all()
        return out

    return solve


def test_shared_factors_alone_give_newtons_answers(study):
    assert_same_flows(study(shared=True), study(attempts=slice(1)))


def test_the_careful_attempt_alone_gives_the_quick_ones_answers(study):
    states = np.arange(32) % 5
    assert_same_flows(study(attempts=slice(1, 2), states=states), study(attempts=slice(1), states=states))
