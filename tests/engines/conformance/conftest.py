import pytest

from ddsopf.engines import choose_engine
from engine_cases import needs_julia


@pytest.fixture(scope="session", params=["embedded", pytest.param("julia", marks=needs_julia)])
def engine(request):
    return choose_engine(request.param)
