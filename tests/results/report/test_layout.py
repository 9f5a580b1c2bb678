import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from ddsopf.results.plots.layout import lay_out


def distances(place):
    return pdist(np.column_stack([place.real, place.imag]))


@pytest.mark.parametrize("shape", [(4, 7), (25, 40)], ids=["all pivots", "few pivots"])
def test_a_lattice_comes_out_as_one_with_its_long_side_across(shape):
    index = np.arange(np.prod(shape)).reshape(shape)
    starts = np.append(index[:, :-1], index[:-1])
    ends = np.append(index[:, 1:], index[1:])
    place = lay_out(index.size, starts, ends)
    row, column = np.indices(shape).reshape(2, -1)
    assert np.corrcoef(distances(place), distances(column + 1j * row))[0, 1] > 0.99
    assert np.ptp(place.real) > np.ptp(place.imag)


@st.composite
def grids(draw):
    count = draw(st.integers(1, 30))
    tree = [(bus, draw(st.integers(0, bus - 1))) for bus in range(1, count) if draw(st.integers(0, 5))]
    buses = st.integers(0, count - 1)
    branches = np.array(tree + draw(st.lists(st.tuples(buses, buses), max_size=15)), dtype=int).reshape(-1, 2)
    return count, branches[:, 0], branches[:, 1]


@given(grids())
@settings(derandomize=True, deadline=None, max_examples=40)
def test_every_bus_gets_its_own_place_and_the_same_one_again(grid):
    place = lay_out(*grid)
    assert place.shape == (grid[0],)
    assert (distances(place) > 0.2).all()
    np.testing.assert_array_equal(place, lay_out(*grid))


def test_islands_do_not_overlap():
    ring = np.arange(12)
    place = lay_out(25, np.append(ring, ring + 12), np.append(np.roll(ring, 1), np.roll(ring, 1) + 12))
    first, second = place[:12], place[12:24]
    assert abs(first.mean() - second.mean()) > 2 * abs(first - first.mean()).max()
