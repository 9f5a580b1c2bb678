"The batched power flow for a caller with PowerModels data and a solution of it."
module ScenarioFlows

import PowerModels
using ..CaseData, ..Grids, ..PowerFlows
using ..ScenarioOPF: NOMINAL

export compute_scenario_pf

const NOT_AC = "the result lacks voltages or reactive outputs: it must be that of an AC model"
const MISMATCH = 1.0e-8
const VALUES_AT_ONCE = 2^22 # 32 MiB, so that memory does not grow with samples times limits

"""
    compute_scenario_pf(data, result, samples; tolerance = 1e-4, voltages = false, threads = Threads.nthreads())

Solve an AC power flow around the dispatch of `result` for each column of `samples`, and check every limit.

`result` is that of [`solve_scenario_opf`](@ref), or its `"solution"`. After a plain OPF, which has no
participation factors, the reference bus takes all changes. `samples` are changes in demand, with the
rows of [`load_demand`](@ref). The returned dictionary has

- `"converged"` and `"violated"`, a flag per sample. One that does not converge violates.
- `"violations"`: a named tuple `(component, index, limit, samples)` for each limit that is passed by more
  than `tolerance`, most often first, such as `("branch", 7, "rate_a", 12)`. Reactive output, and the
  reference's active output, are limited per bus.
- `"bus"`, if `voltages` is set: `"vm"` and `"va"` per bus, a number per sample, NaN where it did not converge.
"""
function compute_scenario_pf(
    data::Dict{String, <:Any},
    result::Dict{String, <:Any},
    samples::AbstractVecOrMat{<:Number};
    tolerance::Real = 1.0e-4,
    voltages::Bool = false,
    threads::Integer = Threads.nthreads(),
)
    data = nominal(data)
    check_changes(data, samples)
    case = check_components(only(values(PowerModels.build_ref(data)[:it][PowerModels.pm_it_sym][:nw])))
    network = network_of(case)
    loads = sorted_components(data, "load")
    served = findall(load -> haskey(case[:load], load["index"]), loads)
    at = positions(network.buses.number, [load["load_bus"] for load in loads[served]])
    entries = Entries(repeat(at; inner = 2), repeat([false, true], length(at)))
    bounds = limit_table(network)
    limits = Limits(getfield.(bounds, :lower), getfield.(bounds, :upper), tolerance, MISMATCH)
    flow = PowerFlow(
        network,
        dispatch_of(network, case, nominal(get(result, "solution", result))),
        entries,
        limits,
    )

    count = size(samples, 2)
    found = FlowBuffers(
        fill(false, count),
        fill(false, count),
        nothing,
        voltages ? zeros(length(case[:bus]), count) : nothing,
    )
    tally = Dict{Tuple{String, Int, String}, Int}()
    for part in Iterators.partition(1:count, cld(VALUES_AT_ONCE, length(bounds)))
        changes = collect(reinterpret(Float64, ComplexF64.(view(samples, served, part))))
        voltage = voltages ? found.voltage[:, part] : nothing
        out = FlowBuffers(
            found.converged[part],
            found.violated[part],
            zeros(length(bounds), length(part)),
            voltage,
        )
        run!(out, flow, changes; threads = Int(threads))
        found.converged[part], found.violated[part] = out.converged, out.violated
        voltages && (found.voltage[:, part] = voltage)
        count_violations!(tally, bounds, out, Float64(tolerance))
    end
    return report(found, tally, network)
end

function nominal(data::Dict)
    return haskey(data, "nw") ?
        merge(data["nw"][string(NOMINAL)], Data("per_unit" => data["per_unit"])) :
        data
end

positions(numbers::Vector{Int}, wanted::Vector) = Int[searchsortedfirst(numbers, number) for number in wanted]

"The components in service of one network's `ref`, in the order of their indices."
function network_of(case::Dict)
    number, generators, branches = (sort!(collect(Int, keys(case[name]))) for name in (:bus, :gen, :branch))
    column(name, keys, field) = [case[name][key][field] for key in keys]
    pairs(name, keys, re, im) = ComplexF64.(column(name, keys, re), column(name, keys, im))
    demand, shunt = zeros(ComplexF64, length(number)), zeros(ComplexF64, length(number))
    for (sums, name, bus, re, im) in (
            (demand, :load, "load_bus", "pd", "qd"),
            (demand, :dcline, "f_bus", "pf", "qf"),
            (demand, :dcline, "t_bus", "pt", "qt"),
            (shunt, :shunt, "shunt_bus", "gs", "bs"),
        )
        foreach(
            part -> sums[searchsortedfirst(number, part[bus])] += complex(part[re], part[im]),
            values(case[name]),
        )
    end
    references, island = sort!(collect(Int, keys(case[:ref_buses]))), islands(case)
    return Network(
        buses = Buses(number, demand, shunt, column(:bus, number, "vmin"), column(:bus, number, "vmax")),
        generators = Generators(
            generators,
            positions(number, column(:gen, generators, "gen_bus")),
            (column(:gen, generators, limit) for limit in ("pmin", "pmax", "qmin", "qmax"))...
        ),
        branches = Branches(
            row = branches,
            from_bus = positions(number, column(:branch, branches, "f_bus")),
            to_bus = positions(number, column(:branch, branches, "t_bus")),
            impedance = pairs(:branch, branches, "br_r", "br_x"),
            charging = zeros(length(branches)),
            end_shunts = [pairs(:branch, branches, "g_fr", "b_fr") pairs(:branch, branches, "g_to", "b_to")],
            tap = column(:branch, branches, "tap"),
            shift = column(:branch, branches, "shift"),
            rate = [get(case[:branch][l], "rate_a", Inf) for l in branches],
            angle_min = column(:branch, branches, "angmin"),
            angle_max = column(:branch, branches, "angmax"),
        ),
        reference = positions(number, references),
        island = positions(references, [island[i] for i in number]),
        base_mva = case[:baseMVA],
    )
end

function dispatch_of(network::Network, case::Dict, solution::Dict)
    function solved(name, index)
        part = get(get(solution, name, Data()), string(index), nothing)
        return part === nothing ?
            throw(ArgumentError("the result has no solution for $name $index of the data")) :
            part
    end
    function voltage(bus)
        haskey(bus, "vm") && haskey(bus, "va") && return bus["vm"] * cis(bus["va"])
        return haskey(bus, "vr") ? complex(bus["vr"], bus["vi"]) : throw(ArgumentError(NOT_AC))
    end
    generators = solved.("gen", network.generators.row)
    all(isfinite(get(generator, "qg", NaN)) for generator in generators) || throw(ArgumentError(NOT_AC))
    voltages = voltage.(solved.("bus", network.buses.number))
    return Dispatch(
        pg = get.(generators, "pg", NaN),
        qg = get.(generators, "qg", NaN),
        participation = get.(generators, "participation", 0.0),
        vm = abs.(voltages),
        va = angle.(voltages),
        holds_voltage = [CaseData.holds_voltage(case, i) for i in network.buses.number],
    )
end

"A checked quantity's bounds, with PowerModels' names for them."
struct Bounds
    component::String
    index::Int
    names::Tuple{String, String}
    lower::Float64
    upper::Float64
end

"In the order that `Limits` describes."
function limit_table((; buses, generators, branches, reference)::Network)
    summed(bus, names, lower, upper) = Bounds(
        "bus",
        buses.number[bus],
        names,
        sum(lower[generators.bus .== bus]),
        sum(upper[generators.bus .== bus]),
    )
    free = [bus in reference ? Inf : 0.0 for bus in generators.bus]
    ratings = Bounds.("branch", branches.row, Ref(("", "rate_a")), -Inf, branches.rate)
    return Bounds[
        Bounds.("gen", generators.row, Ref(("pmin", "pmax")), generators.pmin - free, generators.pmax + free)
        [summed(bus, ("pmin", "pmax"), generators.pmin, generators.pmax) for bus in reference]
        [
            summed(bus, ("qmin", "qmax"), generators.qmin, generators.qmax)
            for bus in sort(unique(generators.bus))
        ]
        Bounds.("bus", buses.number, Ref(("vmin", "vmax")), buses.vmin, buses.vmax)
        ratings
        ratings
        Bounds.("branch", branches.row, Ref(("angmin", "angmax")), branches.angle_min, branches.angle_max)
    ]
end

function count_violations!(tally::Dict, bounds::Vector{Bounds}, out::FlowBuffers, tolerance::Float64)
    for values in eachcol(out.values::Matrix{Float64})[out.violated]
        passed = Set{keytype(tally)}() # a rating counts once, at whichever ends
        for (value, (; component, index, names, lower, upper)) in zip(values, bounds)
            value < lower - tolerance && push!(passed, (component, index, first(names)))
            value > upper + tolerance && push!(passed, (component, index, last(names)))
        end
        foreach(limit -> tally[limit] = get(tally, limit, 0) + 1, passed)
    end
    return tally
end

function report(found::FlowBuffers, tally::Dict, network::Network)
    violations = [(; component, index, limit, samples) for ((component, index, limit), samples) in tally]
    sort!(violations; by = row -> (-row.samples, row.component, row.index, row.limit))
    result = Data("converged" => found.converged, "violated" => found.violated, "violations" => violations)
    if found.voltage !== nothing
        by_bus = zip(network.buses.number, eachrow(found.voltage))
        result["bus"] = Data(string(i) => Data("vm" => abs.(row), "va" => angle.(row)) for (i, row) in by_bus)
    end
    return result
end

end
