"""The cheapest AC dispatch that keeps every limit with a stated, certified probability.

Only the names below are public. Each loads on first use, so importing the package starts no solver.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ddsopf.engines.julia import JuliaEngine
    from ddsopf.errors import DDSOPFError, EngineError, InputError
    from ddsopf.formats.grids.read import read_network
    from ddsopf.grid.network import Network
    from ddsopf.results.result import Result
    from ddsopf.results.storage import load
    from ddsopf.risk.measures import CustomMeasure, LargestViolation, WeightedSum
    from ddsopf.study.evaluation import evaluate
    from ddsopf.study.optimum import solve_opf
    from ddsopf.study.study import DDSOPF
    from ddsopf.study.tradeoff import frontier
    from ddsopf.uncertainty import Gaussian, History, Renewable, Sampler, Samples, Uniform

__all__ = [
    "DDSOPF",
    "CustomMeasure",
    "DDSOPFError",
    "EngineError",
    "Gaussian",
    "History",
    "InputError",
    "JuliaEngine",
    "LargestViolation",
    "Network",
    "Renewable",
    "Result",
    "Sampler",
    "Samples",
    "Uniform",
    "WeightedSum",
    "evaluate",
    "frontier",
    "load",
    "read_network",
    "solve_opf",
]

_HOMES = {
    "engines.julia": ("JuliaEngine",),
    "errors": ("DDSOPFError", "EngineError", "InputError"),
    "study.evaluation": ("evaluate",),
    "grid.network": ("Network",),
    "formats.grids.read": ("read_network",),
    "study.optimum": ("solve_opf",),
    "results.result": ("Result",),
    "results.storage": ("load",),
    "risk.measures": ("CustomMeasure", "LargestViolation", "WeightedSum"),
    "study.study": ("DDSOPF",),
    "study.tradeoff": ("frontier",),
    "uncertainty": ("Gaussian", "History", "Renewable", "Sampler", "Samples", "Uniform"),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
