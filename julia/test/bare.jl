# The tests that need no package: `julia julia/test/bare.jl`.

using Test

include("../src/Grids.jl")
include("../src/PowerFlows.jl")
include("../src/Requests.jl")
using .Grids, .PowerFlows, .Requests

include("two_buses.jl")
include("power_flows.jl")
