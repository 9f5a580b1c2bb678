"""
The Julia engine of ddsopf: a scenario OPF on PowerModels, and batched power flows.

Everything is in per unit, radians and cost per hour. The formulation is in `opf/build.jl`.
"""
module DDSOPF

# These three need no package, so they can be included and tested on a bare Julia.
include("Grids.jl")
include("PowerFlows.jl")
include("Requests.jl")

include("ScenarioOPF.jl")
include("Bridge.jl")

end
