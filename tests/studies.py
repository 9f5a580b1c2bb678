"""Small real studies, each solved once per test run."""

from dataclasses import replace
from functools import cache

import numpy as np

from ddsopf import DDSOPF, Gaussian, Renewable, Samples, Uniform, read_network
from ddsopf.grid import columns as col
from ddsopf.grid.build import build_network

# Of the awkward case. One costs, one cannot be secured, one cuts 40 MW off, and one is double.
OUTAGES = [
    {"name": "<i>$ring$</i>", "branches": [7]},
    {"name": "=feeder", "branches": [10]},
    {"name": "spur", "branches": [15]},
    {"name": "plant and tie", "branches": [1, 12], "generators": [4]},
]


def awkward_case():
    """The example, with bus numbers out of order, rows out of service and names that look like code."""
    case = read_network("example").case
    bus, gen, branch = case.bus.copy(), case.gen.copy(), case.branch.copy()
    for table, columns in ((bus, [0]), (gen, [0]), (branch, [0, 1])):
        table[:, columns] = 1000 - 7 * table[:, columns]
    dead_bus, dead_gen, dead_branch = bus[2].copy(), gen[1].copy(), branch[3].copy()
    dead_bus[:2] = 5, col.NONE
    dead_gen[col.GEN_STATUS] = dead_branch[col.BR_STATUS] = 0
    branch[-1, col.RATE_A] = 0
    names = ["Dead", "=1+1", "Zürich, 'Süd'", '<b>"x"</b>', "@sum", *(f"Bus {n}" for n in range(7))]
    return replace(
        case,
        name="awkward",
        bus=np.vstack([dead_bus, bus]),
        gen=np.vstack([dead_gen, gen]),
        branch=np.vstack([dead_branch, branch]),
        gencost=np.vstack([case.gencost[0], case.gencost]),
        extras={"bus_name": tuple((name,) for name in names), "areas": np.array([[1.0, 993]]), "owner": "Ø"},
    )


def overloaded_case():
    case = read_network("example").case
    bus = case.bus.copy()
    bus[:, col.PD] *= 3
    return replace(case, bus=bus)


def two_islands_case():
    """The example, and a copy with its buses numbered from 101, which a DC line feeds with 10 MW."""
    case = read_network("example").case
    tables = {}
    for name, columns in (("bus", [0]), ("gen", [0]), ("branch", [0, 1]), ("gencost", [])):
        copy = getattr(case, name).copy()
        copy[:, columns] += 100
        tables[name] = np.vstack([getattr(case, name), copy])
    link = np.array([[6, 106, 1, 10, 10, 0, 0, 1, 1, 10, 10, 0, 0, 0, 0, 0, 0.0]])
    return replace(case, name="twins", dcline=link, extras={}, **tables)


def _mixed_uncertainty():
    table = np.random.default_rng(0).normal(0, 2, (4000, 2))
    return Samples(table, ["p:4", "q:7"]) + Renewable(6, 20, 30) + Gaussian(0.005)


_STUDIES = {
    "certified": lambda: DDSOPF(build_network(awkward_case()), risk=0.05, engine="embedded"),
    "mixed": lambda: DDSOPF("example", uncertainty=_mixed_uncertainty(), risk=0.05, engine="embedded"),
    "partial": lambda: DDSOPF(build_network(awkward_case()), outages=OUTAGES, risk=0.05, engine="embedded"),
    "islands": lambda: DDSOPF(
        build_network(two_islands_case()), response="saturating", risk=0.05, engine="embedded"
    ),
    "uncertified": lambda: DDSOPF("example", max_iterations=0, engine="embedded"),
    "infeasible": lambda: DDSOPF("example", uncertainty=Uniform(0.3), participants=[5], engine="embedded"),
    "overloaded": lambda: DDSOPF(build_network(overloaded_case()), engine="embedded"),
}
NAMES = tuple(_STUDIES)


@cache
def solved(name):
    return _STUDIES[name]().run()
