"The scenario OPF as a PowerModels multinetwork model: the nominal network, and a copy per scenario."
module ScenarioOPF

import Ipopt
import JuMP
import PowerModels
using JuMP: @constraint, @objective, @variable
using PowerModels: con, ids, nw_ids, ref, var
using ..Grids

export Costs, Extension, Start, Problem, solve, NOMINAL

const MOI = JuMP.MOI

"The nominal network's number in the model. Scenario `s` is network `NOMINAL + s`."
const NOMINAL = 1

include("opf/problem.jl")
include("opf/build.jl")
include("opf/limits.jl")
include("opf/costs.jl")
include("opf/extension.jl")
include("opf/solve.jl")

end
