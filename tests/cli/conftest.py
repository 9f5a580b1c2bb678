import json
from typing import NamedTuple

import pytest

from ddsopf.cli import main


class Done(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def ddsopf(tmp_path, monkeypatch, capfd):
    """Run a command line in an empty folder, as a user who has not set Julia up."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DDSOPF_JULIA_RECORD", str(tmp_path / "no-julia.json"))
    monkeypatch.delenv("DDSOPF_TRACEBACK", raising=False)

    def run(line):
        status = main(line.split())
        return Done(status, *capfd.readouterr())

    return run
