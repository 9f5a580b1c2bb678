import pytest

import oracle
from ddsopf.engines.embedded import EmbeddedEngine
from ddsopf.formats.grids.read import read_network
from ddsopf.risk.montecarlo import MonteCarlo
from ddsopf.uncertainty import Uniform


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file of the given name."""

    def read_content(content, name="tiny.m", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_network(path, **options)

    return read_content


@pytest.fixture(scope="session")
def network():
    return read_network("example")


@pytest.fixture(scope="session")
def dispatch(network):
    """A deterministic optimum: it stands on its limits, so the share that violates grows with the spread."""
    return oracle.opf_dispatch(network)


@pytest.fixture
def monte_carlo(network):
    def make(uncertainty=None, *, seed=0, measure="joint", **options):
        model = (uncertainty or Uniform(0.03)).bind(network)
        return MonteCarlo(EmbeddedEngine(), network, model, seed=seed, measure=measure, **options)

    return make
