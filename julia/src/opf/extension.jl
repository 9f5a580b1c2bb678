# The linear additions through which ddsopf's loop states reserves, margins, elastic limits and damping.

"""
Linear additions to the nominal network, over `z = [va; vm; pg; qg; participation; extra]`.

The objective gains `linear_cost' * z + sum(damping .* (z - anchor) .^ 2) / 2`.
"""
Base.@kwdef struct Extension
    extra_lower::Vector{Float64}
    extra_upper::Vector{Float64}
    term_row::Vector{Int} # row_lower <= A * z <= row_upper, with A given term by term
    term_column::Vector{Int}
    term_value::Vector{Float64}
    row_lower::Vector{Float64}
    row_upper::Vector{Float64}
    linear_cost::Vector{Float64}
    damping::Vector{Float64}
    anchor::Vector{Float64}
    flow_margin::Matrix{Int} # per branch and end, the extra variable taken off its rate, or 0
    row_price::Vector{Float64} = zeros(length(row_lower)) # a guess for warm starts
end

"The model's extension and the network whose order it follows, or nothing."
extension_of(pm) = get(pm.ext, :extension, nothing)::Union{Nothing, Tuple{Extension, Network}}

function variable_extra(pm)
    extra = var(pm, NOMINAL)[:extra] = JuMP.VariableRef[]
    margins = var(pm, NOMINAL)[:flow_margin] = Dict{Tuple{Int, Int}, JuMP.VariableRef}()
    extension_of(pm) === nothing && return extra
    extension, network = extension_of(pm)
    starts = extension.anchor[(end - length(extension.extra_lower) + 1):end]
    for (lower, upper, value) in zip(extension.extra_lower, extension.extra_upper, starts)
        push!(extra, bound!(@variable(pm.model, start = value), lower, upper))
    end
    for (l, row) in enumerate(network.branches.row), side in 1:2
        k = extension.flow_margin[l, side]
        k > 0 && push!(margins, (row, side) => extra[k])
    end
    return extra
end

"The nominal variables called `name` of the elements `keys`, as a vector."
nominal(pm, name::Symbol, keys::Vector{Int}) = JuMP.VariableRef[var(pm, NOMINAL, name, key) for key in keys]

"The function from `k` to the variable `z[k]`. It asks for no angle that the extension does not use."
function extension_variables(pm, network::Network)
    buses, generators = network.buses.number, network.generators.row
    rest = vcat(
        nominal(pm, :vm, buses),
        nominal(pm, :pg, generators),
        nominal(pm, :qg, generators),
        nominal(pm, :participation, generators),
        var(pm, NOMINAL, :extra)::Vector{JuMP.VariableRef},
    )
    return k -> k <= length(buses) ? angle_variable(pm, buses[k])::JuMP.VariableRef : rest[k - length(buses)]
end

function extension_cost(pm)
    cost = zero(JuMP.QuadExpr)
    extension_of(pm) === nothing && return cost
    extension, network = extension_of(pm)
    z = extension_variables(pm, network)
    terms = zip(extension.linear_cost, extension.damping, extension.anchor)
    for (k, (slope, damping, anchor)) in enumerate(terms)
        iszero(slope) || JuMP.add_to_expression!(cost, slope, z(k))
        iszero(damping) || JuMP.add_to_expression!(cost, damping / 2 * (z(k) - anchor)^2)
    end
    return cost
end

function constraint_extension(pm)
    constraints = con(pm, NOMINAL)[:extension] = Vector{JuMP.ConstraintRef}[]
    extension_of(pm) === nothing && return constraints
    extension, network = extension_of(pm)
    z = extension_variables(pm, network)
    rows = [zero(JuMP.AffExpr) for _ in extension.row_lower]
    for (row, column, value) in zip(extension.term_row, extension.term_column, extension.term_value)
        JuMP.add_to_expression!(rows[row], value, z(column))
    end
    for (row, lower, upper) in zip(rows, extension.row_lower, extension.row_upper)
        push!(constraints, constrain!(pm.model, row, lower, upper))
    end
    return constraints
end
