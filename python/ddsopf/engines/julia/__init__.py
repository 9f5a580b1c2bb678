"""The Julia engine: PowerModels, JuMP and Ipopt.jl through juliacall."""

from ddsopf.engines.julia.record import is_set_up

__all__ = ["is_set_up"]
