"What the package runs while it precompiles, so that a new process has nothing left to compile."
module Workload

import Ipopt
import JuMP
import PowerModels
using ..Bridge, ..CaseData, ..Grids, ..PowerFlows, ..Requests, ..ScenarioFlows, ..ScenarioOPF

"The opposite of `Requests.unpack`."
function pack!(arrays::Dict, name::String, value)
    if value isa Vector && !(eltype(value) <: Number)
        for (field, type) in zip(fieldnames(eltype(value)), fieldtypes(eltype(value)))
            arrays["$name.$field"] = type[getfield(record, field) for record in value]
        end
    elseif value isa Union{Array, Number, String}
        arrays[name] = value isa Array ? value : value isa Number ? [value] : Vector{UInt8}(value)
    elseif value !== nothing
        foreach(field -> pack!(arrays, "$name.$field", getfield(value, field)), fieldnames(typeof(value)))
    end
    return arrays
end

not_interrupted() = Cint(0)

"Call the bridge as Python does."
function call(task::String; fields...)
    arrays = Dict{String, Array}()
    foreach(((name, value),) -> pack!(arrays, String(name), value), fields)
    names = Dict(type => name for (name, type) in Requests.ELEMENTS)
    line((name, a)) = "$name $(names[eltype(a)]) $(UInt(pointer(a))) $(join(size(a), ' '))"
    request = join(Iterators.map(line, arrays), '\n')
    poll = @cfunction(not_interrupted, Cint, ())
    reply = GC.@preserve arrays task request begin
        Bridge.respond(Cstring(pointer(task)), Cstring(pointer(request)), poll)
    end
    startswith(unsafe_string(reply), "done") || error(unsafe_string(reply))
    return nothing
end

"Two buses and two lines, with one of each kind of limit and cost."
function problem(; fields...)
    network = Network(
        buses = Buses([1, 2], [0, 1 + 0.1im], [0, 0.01im], [0.9, 0.9], [1.1, 1.1]),
        generators = Generators([1, 2], [1, 2], [0, 0], [2, 2], [-1, -1], [1, 1]),
        branches = Branches(
            row = [1, 2],
            from_bus = [1, 1],
            to_bus = [2, 2],
            impedance = fill(0.01 + 0.1im, 2),
            charging = [0, 0],
            tap = [1, 1],
            shift = [0, 0],
            rate = [1, 1],
            angle_min = [-1, -Inf],
            angle_max = [1, 1],
        ),
        reference = [1],
        base_mva = 100,
    )
    costs = Costs([0 0 0 0; 10 20 0 0; 1 0 0 0], [2, 2], [1, 2], [0, -1])
    return Problem(;
        network,
        costs,
        holds_voltage = [true, false],
        participation_min = [0, 0],
        participation_max = [1, 1],
        scenarios = zeros(2, 0),
        fields...,
    )
end

function solve_through_bridge(posed::Problem; model_type = "ACPPowerModel", fields...)
    values = (:objective, :iterations, :pg, :qg, :participation, :extra)
    prices = (:pg_price, :qg_price, :vm_price, :angle_price, :row_price)
    out = (;
        (name => zeros(4) for name in (values..., prices...))...,
        (name => zeros(2, 1 + size(posed.scenarios, 2)) for name in (:vm, :va, :multipliers))...,
        flow_price = zeros(2, 2),
        demand_price = zeros(ComplexF64, 2),
    )
    return call("solve"; problem = posed, out, model_type, optimizer = "Ipopt.Optimizer", fields...)
end

function run_solves()
    call("versions"; optimizer = "Ipopt.Optimizer")
    extension = Extension(
        extra_lower = [0],
        extra_upper = [Inf],
        term_row = [1, 2, 3, 4],
        term_column = [2, 3, 5, 11],
        term_value = ones(4),
        row_lower = [-1, -Inf, 0, 0],
        row_upper = [1, 2, Inf, 0],
        linear_cost = ones(11),
        damping = ones(11),
        anchor = zeros(11),
        flow_margin = [1 0; 0 0],
    )
    start = Start([1, 0], [0, 0], [1, 0], ones(2, 1), zeros(2, 1), zeros(42, 1))
    warm = problem(; extension, start, scenarios = hcat([0, 0.1]))
    for posed in (problem(), warm)
        solve_through_bridge(posed)
        solve_through_bridge(posed; model_type = "ACRPowerModel")
        solve(posed; customise! = identity)
    end
    return nothing
end

function run_affine_flows()
    (; network) = problem()
    dispatch = Dispatch([1, 0], [0, 0], [1, 0], [1, 1], [0, 0], [true, false])
    entries, limits = Entries([2], [false]), Limits(fill(-Inf, 13), fill(Inf, 13), 1.0e-4, 1.0e-8)
    for (values, voltage) in ((nothing, nothing), (zeros(13, 9), zeros(2, 9)))
        out = FlowBuffers(zeros(9), zeros(9), values, voltage)
        call("flow"; key = "", network, dispatch, entries, limits, out, changes = zeros(1, 9), threads = 2)
    end
    return nothing
end

"One bus with a generator."
function run_saturating_flows()
    layout = Saturating.Layout([1], Saturating.Pattern([1, 2], [1], [0], [1, 1], []), [], 1.0e-8)
    response = Saturating.Response(
        [Saturating.Place(1, 0, 0, 1, 1, 1, 1)],
        [Saturating.Supply(1, 1, 1)],
        [Saturating.Generator(1, 1, 0, 2, -1, 1, 1, 1, 1)],
        [1, 3],
        [Saturating.Knot(-1, 0), Saturating.Knot(1, 2)],
        zeros(4, 0),
        fill(-Inf, 4, 2),
        fill(Inf, 4, 2),
    )
    model = Saturating.Model(layout, Saturating.Elimination([1, 2], [2], [1], [], 2), response, 0)
    losses = Saturating.Losses([1], [Saturating.State(1, 1, 1, 1, 2, 3, 1)], [1, 1])
    for careful in (false, true)
        attempt = Saturating.Attempt(careful, 9, careful, Inf, 9, Inf, Inf)
        batch = Saturating.Batch(model, losses, Saturating.Start([1], [0], [0]), attempt, zeros(0, 1), [1])
        ending = Saturating.Ending([0], [0], [0], [0])
        values, voltage = zeros(4, 1), zeros(ComplexF64, 1, 1)
        out = (; converged = [false], violated = [false], values, voltage, ending)
        call("saturating flow"; batch, out, threads = 2)
        careful || call("saturating flow"; batch, out, threads = 2, key = "shared")
    end
    return nothing
end

function run_engine()
    run_saturating_flows()
    run_affine_flows()
    run_solves()
    ScenarioOPF.KEPT[] = nothing
    return foreach(empty!, (Requests.FLOWS, Saturating.SPARE))
end

function run_interface()
    posed = problem()
    data = ScenarioOPF.network_data(posed, ScenarioOPF.flat_start(posed))["nw"][string(NOMINAL)]
    data["bus"]["1"]["bus_type"] = 3
    for generator in values(data["gen"])
        push!(delete!(generator, "active_cost"), "model" => 2, "cost" => [1.0, 10.0, 0.0])
    end
    changes = load_demand(data) * [0.01 -0.01]
    for model_type in (PowerModels.ACPPowerModel, PowerModels.ACRPowerModel)
        optimizer = JuMP.optimizer_with_attributes(Ipopt.Optimizer, "print_level" => 0, "sb" => "yes")
        result = solve_scenario_opf(data, model_type, optimizer; scenarios = changes)
        compute_scenario_pf(data, result, changes)
    end
    return nothing
end

end
