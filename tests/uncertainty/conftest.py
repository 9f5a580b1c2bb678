import numpy as np
import pytest

from ddsopf.formats.grids.read import read_network
from ddsopf.uncertainty.columns import labels


@pytest.fixture(scope="session")
def network():
    return read_network("example")


@pytest.fixture(scope="session")
def drawn(network):
    """A source's samples in MW and MVAr, by column label."""

    def draw(source, count=40_000, purpose="all", on=network):
        model = source.bind(on)
        count = model.rows(purpose) or count
        changes = model.changes(model.draw(np.random.default_rng(0), purpose, 0, count)) * on.base_mva
        return dict(zip(labels(on, model.entries), changes.T, strict=True))

    return draw
