import numpy as np
import pytest

from ddsopf.grid.outages import bridges, survivors
from engine_cases import every_outage, grid


@pytest.mark.parametrize("name", ["islands", "case89_pegase", "case118_ieee"])
def test_bridges_are_the_branches_whose_loss_cuts_buses_off(name):
    network = grid(name)
    rules = every_outage(network)
    splits = [not survivors(network, rules, 1 + k).buses.all() for k in range(len(network.branches))]
    np.testing.assert_array_equal(bridges(network), splits)
