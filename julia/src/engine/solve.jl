# From a problem to a solved model.

const STATUSES = Dict(
    MOI.OPTIMAL => :optimal,
    MOI.ALMOST_OPTIMAL => :optimal,
    MOI.LOCALLY_SOLVED => :optimal,
    MOI.ALMOST_LOCALLY_SOLVED => :optimal,
    MOI.INFEASIBLE => :infeasible,
    MOI.LOCALLY_INFEASIBLE => :infeasible,
    MOI.INTERRUPTED => :out_of_time,
    MOI.TIME_LIMIT => :out_of_time,
)

"""
    solve(problem; solver, customise!, interrupted)

Return the solver's last point with its `status`: `:optimal`, `:infeasible`, `:out_of_time` or
`:failed`. `customise!(pm)` may change the finished model. Ipopt stops once `interrupted()` is true.
A warm start that fails is followed by a cold one, so that it never decides the status.
"""
function solve(
    problem::Problem;
    solver::Solver = Solver(),
    customise! = nothing,
    interrupted = Returns(false),
)
    check_model_type(solver.model_type)
    run = Run(solver, customise!, interrupted, time() + problem.seconds)
    for tuning in warm_tunings(problem, solver)
        solution = attempt(problem, problem.start, tuning, run)
        solution.status in (:optimal, :out_of_time) && return solution
    end
    return attempt(problem, nothing, COLD, run)
end

"What stays the same between attempts. It hides the callers' functions from the compiler, so none recompiles."
struct Run
    solver::Solver
    customise!::Any
    interrupted::Any
    deadline::Float64
end

function attempt(problem::Problem, start::Union{Nothing, Start}, tuning::Tuning, run::Run)
    pm = build_model(problem, start, tuning, run)
    iterations = optimize_until!(pm.model, run.deadline, run.interrupted)
    status, message = outcome(pm.model)
    JuMP.has_values(pm.model) || return (; status, message)
    point = read_point(pm, problem.network)
    if !JuMP.has_duals(pm.model)
        status == :optimal || return (; status, message, iterations, point...)
        optimum = Start(; point.pg, point.qg, point.participation, point.vm, point.va)
        pm = priced_by_ipopt(problem, optimum, run)
    end
    return (; status, message, iterations, point..., read_prices(pm, problem.network)...)
end

const FEASIBILITY = 1.0e-5 # a tenth of the tolerance on a sample's limits

"The status and the solver's own word. Some solvers call any point optimal at which they stall."
function outcome(model::JuMP.Model)
    status, message = get(STATUSES, JuMP.termination_status(model), :failed), JuMP.raw_status(model)
    status == :optimal && !is_ipopt(model) || return status, message
    kept = JuMP.has_values(model) && isempty(JuMP.primal_feasibility_report(model; atol = FEASIBILITY))
    return kept ? (status, message) : (:failed, "$message, at a point that breaks the constraints")
end

"The loop steers by prices. For a solver that reports none, Ipopt finds them from its optimum."
function priced_by_ipopt(problem::Problem, optimum::Start, run::Run)
    ipopt = Solver(; run.solver.model_type, run.solver.condense)
    pm = build_model(problem, optimum, WARM, Run(ipopt, run.customise!, run.interrupted, Inf))
    optimize_until!(pm.model, Inf, run.interrupted)
    return pm
end

function build_model(problem::Problem, start::Union{Nothing, Start}, tuning::Tuning, run::Run)
    (; network, extension), first_point = problem, something(start, flat_start(problem))
    model = new_model(run.solver, problem, tuning)
    ext = Dict{Symbol, Any}(:extension => extension === nothing ? nothing : (extension, network))
    if can_condense(model, run)
        ext[:constraint_flows] = (pm, n) -> constraint_condensed_flows(pm, n, network)
        JuMP.set_string_names_on_creation(model, false)
    end
    data = network_data(problem, first_point)
    ref_extensions = [(references, _) -> ref_add_references!(references, network)]
    setting = Data("output" => Data("duals" => true)) # keeps the balance constraints for their prices
    options = (; ext, ref_extensions, setting, jump_model = model)
    pm = PowerModels.instantiate_model(data, run.solver.model_type, build_scenario_opf; options...)
    foreach(n -> set_values!(pm, n, network, first_point; with_flows = start !== nothing), nw_ids(pm))
    if start !== nothing && start.multipliers !== nothing
        set_multipliers!(pm, network, start.multipliers)
        extension === nothing || set_multipliers!(pm, extension)
    end
    run.customise! === nothing || Base.invokelatest(run.customise!, pm)
    JuMP.objective_sense(model) == MOI.MAX_SENSE && is_ipopt(model) && scale_to_maximise!(model)
    return pm
end

"A customisation may use any variable of PowerModels', and a model type of the user's has its own equations."
function can_condense(model::JuMP.Model, run::Run)
    return run.solver.condense &&
        run.customise! === nothing &&
        run.solver.model_type === PowerModels.ACPPowerModel &&
        MOI.supports_constraint(JuMP.unsafe_backend(model), MOI.VectorOfVariables, Oracle)
end
