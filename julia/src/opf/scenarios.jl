# The scenario OPF for a caller with PowerModels data.

"""
    solve_scenario_opf(data, model_type, optimizer; scenarios, kwargs...)

The cheapest dispatch that keeps every limit in the forecast and in each scenario, as a PowerModels result.

`data` is a PowerModels dictionary or a file's name, `model_type` is `ACPPowerModel` or `ACRPowerModel`,
and `optimizer` is any JuMP solver of nonlinear programs. `scenarios` has a column of changes in demand
per scenario, with the rows of [`load_demand`](@ref). Multinetwork data brings its scenarios along.
Other keywords go to `PowerModels.solve_model`.

`result["solution"]["nw"]["1"]` is the dispatch, with `vm` and `va` per bus and `participation` per generator.
"""
function solve_scenario_opf(data::Dict{String, <:Any}, model_type, optimizer; scenarios = nothing, kwargs...)
    check_model_type(model_type)
    if !get(data, "multinetwork", false)
        data = with_scenarios(data, something(scenarios, zeros(length(data["load"]), 0)))
    elseif scenarios !== nothing
        throw(ArgumentError("multinetwork data has its scenarios already; leave out `scenarios`"))
    end
    solution_processors = [sol_angles!; get(kwargs, :solution_processors, [])]
    return PowerModels.solve_model(
        data,
        model_type,
        optimizer,
        build_scenario_opf;
        kwargs...,
        multinetwork = true,
        solution_processors,
    )
end

function solve_scenario_opf(file::AbstractString, model_type, optimizer; kwargs...)
    return solve_scenario_opf(PowerModels.parse_file(String(file)), model_type, optimizer; kwargs...)
end

"Multinetwork data whose networks share all components but the loads."
function with_scenarios(data::Dict{String, <:Any}, scenarios::AbstractVecOrMat{<:Number})
    check_changes(data, scenarios)
    all(isfinite, scenarios) || throw(ArgumentError("the scenarios must be finite numbers"))
    moved(load, by) = merge(load, Data("pd" => load["pd"] + real(by), "qd" => load["qd"] + imag(by)))
    copies, loads = Data(string(NOMINAL) => Data(data)), sorted_components(data, "load")
    for (s, changes) in enumerate(eachcol(scenarios))
        changed = Data(string(load["index"]) => moved(load, change) for (load, change) in zip(loads, changes))
        copies[string(NOMINAL + s)] = merge(data, Data("load" => changed))
    end
    return Data("multinetwork" => true, "per_unit" => data["per_unit"], "nw" => copies)
end

"Give every bus of the solution its angle, which the rectangular form lacks."
function sol_angles!(pm, solution::Dict)
    for n in nw_ids(pm), (i, angle) in angle_values(pm, n)
        solution["it"][PowerModels.pm_it_name]["nw"][string(n)]["bus"][string(i)]["va"] = angle
    end
    return solution
end
