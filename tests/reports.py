"""Results for the report's tests: the shared studies, and some with unusual measures and names."""

from dataclasses import replace
from functools import cache

import studies
from ddsopf import DDSOPF, LargestViolation, Uniform, WeightedSum, read_network
from ddsopf.grid.build import build_network

PLOTS = ("history", "limits", "dispatch", "prices", "scenarios", "grid")
SCRIPT = "<script>"
CASE_NAME = "</title><script>window.ran = 1</script> & $x^$"


def _more(**options):
    return lambda: DDSOPF("example", engine="embedded", **options).run()


_MORE = {
    "calm": _more(uncertainty=Uniform(0)),
    "largest": _more(measure=LargestViolation(0.05), risk=0.001),
    "weighted": _more(measure=WeightedSum({"flow": 3, ("voltage", 9): 2}), risk=0.5),
}
NAMES = (*studies.NAMES, *_MORE)


@cache
def solved(name):
    return _MORE[name]() if name in _MORE else studies.solved(name)


@cache
def _plain():
    return DDSOPF("example", risk=0.05, engine="embedded").run()


def with_bus_names(name):
    """A certified result in which every bus has this name, and the case and a note look like markup."""
    result = _plain()
    case = read_network("example").case
    case = replace(case, name=CASE_NAME, extras={"bus_name": ((name,),) * len(case.bus)})
    return type(result)(replace(result._run, network=build_network(case), notes=(f"about {name}",)))
