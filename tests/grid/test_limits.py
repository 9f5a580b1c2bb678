import numpy as np
import pytest

from ddsopf.grid import columns as col
from ddsopf.grid.limits import Limits
from ddsopf.grid.outages import Outage, Rules
from engine_cases import grid


@pytest.fixture
def limits():
    return Limits(
        grid("case24_ieee_rts"), Rules("saturating", (Outage("A", (0,)), Outage("B", (1,))), None, 0.02)
    )


def test_a_limit_knows_its_kind_element_side_and_state(limits):
    intact = limits.of("flow_to", "max")[[4]]
    limit = limits.in_state(intact, 2)
    assert (limits.state(limit), limits.intact(limit), limits.elements(limit)) == (2, intact, 4)
    label = limits.label(int(limit[0]))
    assert (label.kind, label.side, label.element, label.number, label.outage) == (
        "flow_to",
        "max",
        "branch",
        5,
        "B",
    )


def test_an_outage_has_the_emergency_rating_a_wider_band_and_no_angle_limit(limits):
    case = grid("case24_ieee_rts").case

    def after(kind, side):
        return limits.bounds(limits.in_state(limits.of(kind, side), 1))

    np.testing.assert_allclose(
        100 * after("flow_from", "max"), case.branch[:, col.RATE_A : col.RATE_A + 3].max(axis=1)
    )
    np.testing.assert_allclose(-after("voltage", "min"), case.bus[:, col.VMIN] - 0.02)
    assert (
        np.isinf(after("angle", "max")).all() and np.isfinite(limits.bounds(limits.of("angle", "max"))).all()
    )
