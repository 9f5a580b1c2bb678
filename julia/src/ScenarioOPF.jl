"The scenario OPF as a PowerModels multinetwork model: the nominal network, and a copy per scenario."
module ScenarioOPF

import Ipopt
import JuMP
import PowerModels
using JuMP: @constraint, @objective, @variable
using PowerModels: AbstractACPModel, AbstractACRModel, con, ids, nw_ids, ref, sol, var
using ..CaseData, ..Grids

export NOMINAL, build_scenario_opf, solve_scenario_opf
export Costs, Extension, Problem, Solver, Start, solve

const MOI = JuMP.MOI

"The nominal network's number in the model. Scenario `s` is network `NOMINAL + s`."
const NOMINAL = 1

# The model, on PowerModels data.
include("opf/build.jl")
include("opf/islands.jl")
include("opf/voltages.jl")
include("opf/limits.jl")
include("opf/costs.jl")
include("opf/extension.jl")
include("opf/scenarios.jl")

# Its caller for ddsopf's loop, on arrays.
include("engine/problem.jl")
include("engine/condensed.jl")
include("engine/oracle.jl")
include("engine/start.jl")
include("engine/solver.jl")
include("engine/solve.jl")
include("engine/answer.jl")

end
