import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from ddsopf.opf.per_limit import PerLimit

EVERY = np.arange(12)
entries = st.lists(st.tuples(st.integers(0, 11), st.integers(-3, 3)), max_size=20)


def both_ways(pairs):
    limit, value = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    return PerLimit.of(limit, 1.0 * value), np.bincount(limit, value, len(EVERY))


@settings(derandomize=True, max_examples=50)
@given(entries, entries)
def test_it_computes_as_an_array_over_all_limits_would(first, second):
    (one, dense), (other, other_dense) = both_ways(first), both_ways(second)
    np.testing.assert_array_equal((one + other)[EVERY], dense + other_dense)
    np.testing.assert_array_equal((one * other)[EVERY], dense * other_dense)
    np.testing.assert_array_equal(one.above(0), np.flatnonzero(dense > 0))
    replaced = one.replacing(other.limit, other.value)[EVERY]
    np.testing.assert_array_equal(replaced, np.where(other_dense != 0, other_dense, dense))
