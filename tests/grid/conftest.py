import pytest

from ddsopf.grid.read import read_network


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file of the given name."""

    def read_content(content, name="tiny.m", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_network(path, **options)

    return read_content
