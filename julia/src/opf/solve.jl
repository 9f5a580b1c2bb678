# Ipopt's options, and the way back from its answer to arrays.

const COLD_OPTIONS = Pair{String,Any}[
    "print_level"=>0,
    "sb"=>"yes",
    "option_file_name"=>"",
    "tol"=>1e-7,
    "constr_viol_tol"=>1e-6,
    "acceptable_constr_viol_tol"=>1e-6,
    "max_iter"=>500,
]

# Stay near the earlier optimum, and let the barrier follow from how near that is.
const WARM_OPTIONS = Pair{String,Any}[
    "mu_strategy"=>"adaptive",
    "mu_max"=>1e-2,
    "bound_push"=>1e-3,
    "bound_frac"=>1e-3,
    "slack_bound_push"=>1e-3,
    "slack_bound_frac"=>1e-3,
    "max_iter"=>200,
]

const STATUSES = Dict(
    MOI.LOCALLY_SOLVED => :optimal,
    MOI.ALMOST_LOCALLY_SOLVED => :optimal,
    MOI.LOCALLY_INFEASIBLE => :infeasible,
    MOI.INTERRUPTED => :out_of_time,
    MOI.TIME_LIMIT => :out_of_time,
)

"""
    solve(problem; customise!, interrupted)

Return the solver's last point with its `status`: `:optimal`, `:infeasible`, `:out_of_time` or
`:failed`. `customise!(pm)` may change the finished model. Ipopt stops once `interrupted()` is true.
A warm start that fails is followed by a cold one, so that it never decides the status.
"""
function solve(problem::Problem; customise! = identity, interrupted = () -> false)
    deadline = time() + problem.seconds
    keep_going() = time() < deadline && !interrupted()
    if problem.start !== nothing
        solution = attempt(problem, problem.start, customise!, keep_going)
        solution.status in (:optimal, :out_of_time) && return solution
    end
    return attempt(problem, nothing, customise!, keep_going)
end

function attempt(problem::Problem, start, @nospecialize(customise!), @nospecialize(keep_going))
    options = start === nothing ? COLD_OPTIONS : [COLD_OPTIONS; WARM_OPTIONS]
    pm = PowerModels.instantiate_model(
        network_data(problem, start),
        PowerModels.ACPPowerModel,
        pm -> build_scenario_opf(pm, problem);
        jump_model = JuMP.Model(JuMP.optimizer_with_attributes(Ipopt.Optimizer, options...)),
        setting = Data("output" => Data("duals" => true)), # keeps the balance constraints for their prices
    )
    Base.invokelatest(customise!, pm)
    iterations = Ref(0)
    function progress(_, iteration, _...)
        iterations[] = iteration
        return keep_going()::Bool
    end
    MOI.set(pm.model, Ipopt.CallbackFunction(), progress)
    JuMP.optimize!(pm.model)
    return read_solution(pm, problem.network, iterations[])
end

function read_solution(pm, network::Network, iterations::Int)
    buses, generators, branches = network.buses.number, network.generators.row, network.branches.row
    networks = sort(collect(nw_ids(pm)))
    voltages(name) = Float64[JuMP.value(var(pm, n, name, i)) for i in buses, n in networks]
    balance(i, name) = price(PowerModels.sol(pm, NOMINAL, :bus, i)[name])
    return (
        status = get(STATUSES, JuMP.termination_status(pm.model), :failed),
        message = JuMP.raw_status(pm.model),
        objective = JuMP.objective_value(pm.model),
        iterations = iterations,
        pg = JuMP.value.(nominal(pm, :pg, generators)),
        qg = JuMP.value.(nominal(pm, :qg, generators)),
        participation = JuMP.value.(nominal(pm, :participation, generators)),
        vm = voltages(:vm),
        va = voltages(:va),
        extra = Float64[JuMP.value(x) for x in var(pm, NOMINAL, :extra)],
        demand_price = [complex(balance(i, :lam_kcl_r), balance(i, :lam_kcl_i)) for i in buses],
        pg_price = price.(nominal(pm, :pg, generators)),
        qg_price = price.(nominal(pm, :qg, generators)),
        vm_price = price.(nominal(pm, :vm, buses)),
        flow_price = Float64[thermal_price(pm, l, side) for l in branches, side in 1:2],
        angle_price = Float64[price(con(pm, NOMINAL, :angle, l)) for l in branches],
        row_price = Float64[price(sides) for sides in con(pm, NOMINAL, :extension)],
    )
end
