using Test
using DDSOPF
using DDSOPF: Grids, PowerFlows, Requests
using DDSOPF.ScenarioOPF

@testset "DDSOPF" begin
    include("power_flows.jl")
    include("scenario_opf.jl")
    include("interface.jl")
end
