# The choice of formulation and solver, and what is set for Ipopt alone.

Base.@kwdef struct Solver
    model_type::Any = PowerModels.ACPPowerModel
    optimizer::Any = Ipopt.Optimizer
    options::Vector{Pair{String, Any}} = [] # the optimizer's own, which win over those below
    condense::Bool = true                   # whether the model may go without variables for the flows
end

const COLD_OPTIONS = Pair{String, Any}[
    "print_level" => 0,
    "sb" => "yes",
    "option_file_name" => "",
    "tol" => 1.0e-7,
    "constr_viol_tol" => 1.0e-6,
    "acceptable_constr_viol_tol" => 1.0e-6,
    "max_iter" => 500,
    "min_refinement_steps" => 0, # refine a step only if its residual asks for it
    "mumps_pivot_order" => 0,    # approximate minimum degree
]

const WARM_OPTIONS = Pair{String, Any}[
    "warm_start_init_point" => "yes",
    "mu_init" => 1.0e-3,
    # A start that hugs its bounds allows only tiny steps, so it is pushed well inside them.
    "warm_start_bound_push" => 1.0e-2,
    "warm_start_bound_frac" => 1.0e-2,
    "warm_start_slack_bound_push" => 1.0e-2,
    "warm_start_slack_bound_frac" => 1.0e-2,
    "warm_start_mult_bound_push" => 0.3,
    # Lowering the barrier a little at every step takes fewer steps than a few large drops.
    "barrier_tol_factor" => 1.0e3,
    "mu_superlinear_decrease_power" => 1.01,
    "mu_allow_fast_monotone_decrease" => "no",
    "tol" => 1.0e-6,
    "compl_inf_tol" => 1.0e-2,
    "mumps_permuting_scaling" => 0,
    "mumps_scaling" => 0,
    "max_iter" => 100,
]

const PENALISED_OPTIONS = Pair{String, Any}["mu_init" => 0.1, "mu_strategy" => "adaptive", "max_iter" => 150]

"Ipopt's options for one attempt, and a factor on the objective's scale. They follow the embedded engine's."
struct Tuning
    options::Vector{Pair{String, Any}}
    scale::Float64
end

const COLD = Tuning(COLD_OPTIONS, 1)
const WARM = Tuning([COLD_OPTIONS; WARM_OPTIONS], 1)
# Where elastic limits give way, their penalties dwarf the cost that the scale was chosen for.
const PENALISED = Tuning([WARM.options; PENALISED_OPTIONS], 1.0e-3)

"What to try in turn from the problem's start. One whose penalties exceed its cost skips the ordinary try."
function warm_tunings((; costs, extension, start)::Problem, solver::Solver)
    start === nothing && return Tuning[]
    (extension === nothing || isempty(extension.extra_lower) || !is_ipopt(solver)) && return [WARM]
    penalty = sum(extension.linear_cost .* extension.anchor)
    return penalty > abs(total_cost(costs, [start.pg; start.qg])) ? [PENALISED] : [WARM, PENALISED]
end

const LARGEST_GRADIENT = 100.0 # as in Ipopt's own scaling

is_ipopt(model::JuMP.Model) = JuMP.unsafe_backend(model) isa Ipopt.Optimizer
is_ipopt(solver::Solver) = solver.optimizer === Ipopt.Optimizer

function new_model(solver::Solver, problem::Problem, tuning::Tuning)
    model = JuMP.Model(solver.optimizer)
    options = if is_ipopt(model)
        scale = tuning.scale * objective_scale(problem)
        [tuning.options; "nlp_scaling_method" => "none"; "obj_scaling_factor" => scale]
    else
        MOI.supports(JuMP.backend(model), MOI.Silent()) && JuMP.set_silent(model)
        []
    end
    for (name, value) in [options; solver.options]
        JuMP.set_attribute(model, name, value)
    end
    return model
end

"From the generators' costs alone, so that the barrier means the same in each solve, whatever its penalties."
function objective_scale(problem::Problem)
    start, costs = flat_start(problem), problem.costs
    slope(x, terms) = evalpoly(x, [terms[2:end] .* (1:length(terms) - 1); 0.0])
    slopes = [map(slope, [start.pg; start.qg], eachcol(costs.polynomial)); costs.segment_slope]
    return LARGEST_GRADIENT / maximum(abs, slopes; init = 1.0)
end

"Ipopt maximises by the sign of this factor."
function scale_to_maximise!(model::JuMP.Model)
    scale = JuMP.get_attribute(model, "obj_scaling_factor")
    return JuMP.set_attribute(model, "obj_scaling_factor", -abs(scale))
end

"Run the solver until the deadline, and return its count of iterations. Only Ipopt can be interrupted."
function optimize_until!(model::JuMP.Model, deadline::Float64, @nospecialize(interrupted))
    backend = JuMP.backend(model)
    if is_ipopt(model)
        MOI.set(model, Ipopt.CallbackFunction(), KeepGoing(deadline, interrupted))
    elseif isfinite(deadline) && MOI.supports(backend, MOI.TimeLimitSec())
        JuMP.set_time_limit_sec(model, max(deadline - time(), eps())) # to some, 0 means no limit
    end
    JuMP.optimize!(model)
    return try
        Int(JuMP.barrier_iterations(model))
    catch problem
        problem isa Union{MOI.GetAttributeNotAllowed, ArgumentError} ? 0 : rethrow()
    end
end

struct KeepGoing <: Function
    deadline::Float64
    interrupted::Any
end

(check::KeepGoing)(_...) = time() < check.deadline && !(check.interrupted()::Bool)
