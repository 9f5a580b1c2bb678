# The linear additions through which the caller states reserves, margins, elastic limits and damping.

function variable_extra(pm, problem::Problem)
    extension = problem.extension
    extra = var(pm, NOMINAL)[:extra] = JuMP.VariableRef[]
    margins = var(pm, NOMINAL)[:flow_margin] = Dict{Tuple{Int,Int},JuMP.VariableRef}()
    extension === nothing && return extra
    starts = extension.anchor[(end-length(extension.extra_lower)+1):end]
    for (lower, upper, value) in zip(extension.extra_lower, extension.extra_upper, starts)
        push!(extra, bound!(@variable(pm.model, start = value), lower, upper))
    end
    for (l, row) in enumerate(problem.network.branches.row), side in 1:2
        k = extension.flow_margin[l, side]
        k > 0 && push!(margins, (row, side) => extra[k])
    end
    return extra
end

"The vector `z` that an extension is written over."
function extension_variables(pm, network::Network)
    buses, generators = network.buses.number, network.generators.row
    return vcat(
        nominal(pm, :va, buses),
        nominal(pm, :vm, buses),
        nominal(pm, :pg, generators),
        nominal(pm, :qg, generators),
        nominal(pm, :participation, generators),
        var(pm, NOMINAL, :extra),
    )
end

function extension_cost(pm, problem::Problem)
    extension, cost = problem.extension, zero(JuMP.QuadExpr)
    extension === nothing && return cost
    for (k, z) in enumerate(extension_variables(pm, problem.network))
        slope, damping = extension.linear_cost[k], extension.damping[k]
        iszero(slope) || JuMP.add_to_expression!(cost, slope * z)
        iszero(damping) || JuMP.add_to_expression!(cost, damping / 2 * (z - extension.anchor[k])^2)
    end
    return cost
end

function constraint_extension(pm, problem::Problem)
    extension = problem.extension
    constraints = con(pm, NOMINAL)[:extension] = Vector{JuMP.ConstraintRef}[]
    extension === nothing && return constraints
    z = extension_variables(pm, problem.network)
    rows = [zero(JuMP.AffExpr) for _ in extension.row_lower]
    for (row, column, value) in zip(extension.term_row, extension.term_column, extension.term_value)
        JuMP.add_to_expression!(rows[row], value, z[column])
    end
    for (row, lower, upper) in zip(rows, extension.row_lower, extension.row_upper)
        push!(constraints, constrain!(pm.model, row, lower, upper))
    end
    return constraints
end
