"""Each island's reference bus."""

import pytest

from ddsopf import InputError, read_network
from ddsopf.grid.build import build_network
from ddsopf.grid.solved import dispatch_from_case, solved_case
from grid_cases import BRANCH, BUS, GEN, has_note, tiny

# A small island comes first in the file.
TWO = {
    "bus": "8 2 0 0 0 0 1 1 40 230 1 1.1 0.9; 9 3 10 0 0 0 1 1 30 230 7 1.1 0.9;" + BUS,
    "gen": "8 5 0 9 -9 1 100 1 30 0; 9 5 0 9 -9 1 100 1 10 0;" + GEN,
    "branch": "8 9 0 0.1 0 100 0 0 0 0 1 0 0;" + BRANCH,
    "gencost": None,
}


def references(network):
    return network.buses.number[network.references].tolist()


def test_the_largest_island_comes_first_and_a_choice_concerns_its_own_island(read):
    network = read(tiny(**TWO))
    assert network.island.tolist() == [1, 1, 0, 0, 0]
    assert network.buses.zone.tolist() == [1, 7, 1, 1, 1]
    assert references(network) == [1, 9]
    assert references(moved := read_network(network, reference_bus=8)) == [1, 8]
    assert references(read_network(moved, reference_bus=2)) == [2, 8]
    with pytest.raises(InputError, match="buses 8 and 9 are in one island"):
        read(tiny(**TWO), reference_bus=[8, 9])


def test_each_island_has_its_own_angles_and_shares(read):
    network = read(tiny("mpc.gen(3:4,21) = [1; 3];", **TWO), reference_bus=8)
    dispatch, _ = dispatch_from_case(network)
    assert dispatch.participation == pytest.approx([0.75, 0.25, 0.25, 0.75])
    assert dispatch.va[network.references].tolist() == [0, 0]
    assert references(build_network(solved_case(network, dispatch))) == [1, 8]


def test_a_reference_without_reactive_range_gives_way_unless_it_is_asked_for(read):
    network = read(tiny("mpc.gen(1,4:5) = 0;"))
    assert references(network) == [2]
    assert has_note(network, "no reactive range", "bus 2")
    assert references(build_network(network.case, 1)) == [1]
    assert references(read(tiny("mpc.gen(:,4:5) = 0;"))) == [1]
