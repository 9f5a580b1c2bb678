import pytest

from paper_runs import Runs


@pytest.fixture(scope="session")
def runs(tmp_path_factory):
    """One folder for all tests, so that they share their runs as the commands do."""
    return Runs(tmp_path_factory.mktemp("runs"))
