using Test
using DDSOPF.Grids, DDSOPF.PowerFlows, DDSOPF.Requests, DDSOPF.ScenarioOPF

include("two_buses.jl")

@testset "DDSOPF" begin
    include("power_flows.jl")
    include("scenario_opf.jl")
end
