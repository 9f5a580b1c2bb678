"What the OPF and the power flow both read from PowerModels data, or from the `ref` of one network."
module CaseData

export Data, check_changes, check_components, islands, load_demand, sorted_components, spanning_arcs

const Data = Dict{String, Any}

function sorted_components(data::Dict, name::String)
    return sort!(collect(Any, values(data[name])); by = part -> part["index"]::Int)
end

"""
    load_demand(data)

The demand `pd + im * qd` of each load, per unit, in the order of their indices. Scenarios and samples
are matrices of changes to it, so `load_demand(data) * [0.03 -0.03]` raises and lowers every load by 3%.
"""
function load_demand(data::Dict{String, <:Any})
    return ComplexF64[complex(load["pd"], load["qd"]) for load in sorted_components(data, "load")]
end

function check_changes(data::Dict, changes::AbstractVecOrMat)
    data["per_unit"] || throw(ArgumentError("the data must be per unit: call PowerModels.make_per_unit!"))
    loads, rows = length(data["load"]), size(changes, 1)
    rows == loads ||
        throw(DimensionMismatch("changes in demand need a row per load: expected $loads, found $rows"))
    return changes
end

function check_components(network::Dict)
    for name in (:storage, :switch)
        isempty(network[name]) && continue
        throw(ArgumentError("$name $(minimum(keys(network[name]))) is in service, and ddsopf models none"))
    end
    for i in keys(network[:ref_buses])
        isempty(network[:bus_gens][i]) && throw(ArgumentError("reference bus $i has no generator in service"))
    end
    return network
end

"A reference bus holds its voltage. Another does if its `holds_voltage` says so, or else if it has reactive range."
function holds_voltage(network::Dict, i::Int)
    has_range(g) = network[:gen][g]["qmax"] > network[:gen][g]["qmin"]
    return haskey(network[:ref_buses], i) ||
        Bool(get(() -> any(has_range, network[:bus_gens][i]), network[:bus][i], "holds_voltage"))
end

"Arcs `(branch, bus, next bus)` that reach each bus once, outwards from the reference buses."
function spanning_arcs(network::Dict)
    bus_arcs, arcs = network[:bus_arcs]::Dict{Int, Vector{NTuple{3, Int}}}, NTuple{3, Int}[]
    waiting = sort!(collect(Int, keys(network[:ref_buses])))
    reached = Set(waiting)
    while !isempty(waiting)
        for arc in bus_arcs[popfirst!(waiting)]
            last(arc) in reached && continue
            push!(arcs, arc)
            push!(reached, last(arc))
            push!(waiting, last(arc))
        end
    end
    return arcs
end

"The reference bus of each bus. Every island must have exactly one."
function islands(network::Dict)
    island = Dict{Int, Int}(i => i for i in keys(network[:ref_buses]))
    for (_, known, next) in spanning_arcs(network)
        island[next] = island[known]
    end
    for i in keys(network[:bus])
        haskey(island, i) || throw(ArgumentError("the island of bus $i has no reference bus (bus_type 3)"))
    end
    for (_, f, t) in network[:arcs_from]::Vector
        island[f] == island[t] ||
            throw(ArgumentError("reference buses $(island[f]) and $(island[t]) are in one island"))
    end
    return island
end

end
