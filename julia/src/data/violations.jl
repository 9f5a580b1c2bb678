# The power flow's limits and verdicts, under PowerModels' names.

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
    function summed(bus, names, lower, upper)
        own = generators.bus .== bus
        return Bounds("bus", buses.number[bus], names, sum(lower[own]), sum(upper[own]))
    end
    supplied = sort(unique(generators.bus))
    free = [bus in reference ? Inf : 0.0 for bus in generators.bus]
    ratings = Bounds.("branch", branches.row, Ref(("", "rate_a")), -Inf, branches.rate)
    return Bounds[
        Bounds.("gen", generators.row, Ref(("pmin", "pmax")), generators.pmin - free, generators.pmax + free)
        [summed(bus, ("pmin", "pmax"), generators.pmin, generators.pmax) for bus in reference]
        [summed(bus, ("qmin", "qmax"), generators.qmin, generators.qmax) for bus in supplied]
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
