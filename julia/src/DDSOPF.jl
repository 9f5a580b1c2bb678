"""
A scenario OPF on PowerModels, and batched power flows to test its dispatch. It is ddsopf's Julia engine.

See [`solve_scenario_opf`](@ref) and [`compute_scenario_pf`](@ref). Everything is in per unit, radians
and cost per hour. The formulation is in `opf/build.jl`.
"""
module DDSOPF

using PrecompileTools: @compile_workload

# These three need no package, so they can be included and tested on a bare Julia.
include("Grids.jl")
include("PowerFlows.jl")
include("Requests.jl")

include("CaseData.jl")
include("ScenarioOPF.jl")
include("ScenarioFlows.jl")
include("Bridge.jl")
include("Workload.jl")

using .CaseData: load_demand
using .ScenarioFlows: compute_scenario_pf
using .ScenarioOPF: NOMINAL, build_scenario_opf, solve_scenario_opf

export NOMINAL, build_scenario_opf, compute_scenario_pf, load_demand, solve_scenario_opf

@compile_workload begin
    Workload.run_engine()
    Workload.run_interface()
end

end
