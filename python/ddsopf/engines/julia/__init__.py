"""The Julia engine: PowerModels, JuMP and Ipopt.jl through juliacall. Julia starts on first use."""

from ddsopf.engines.julia.engine import JuliaEngine
from ddsopf.engines.julia.install import setup, status
from ddsopf.engines.julia.record import is_set_up

__all__ = ["JuliaEngine", "is_set_up", "setup", "status"]
