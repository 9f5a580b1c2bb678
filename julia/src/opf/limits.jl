# Limits that may be infinite, and their prices. A price is the fall in the objective per unit
# that a bound is raised, which is minus JuMP's dual.

function bound!(x::JuMP.VariableRef, lower::Float64, upper::Float64)
    isfinite(lower) && JuMP.set_lower_bound(x, lower)
    isfinite(upper) && JuMP.set_upper_bound(x, upper)
    return x
end

"Keep `expression` within its limits. Return the constraints that this took: none, one or two."
function constrain!(model::JuMP.Model, expression, lower::Float64, upper::Float64)
    lower == upper && return JuMP.ConstraintRef[@constraint(model, expression == upper)]
    sides = JuMP.ConstraintRef[]
    isfinite(lower) && push!(sides, @constraint(model, expression >= lower))
    isfinite(upper) && push!(sides, @constraint(model, expression <= upper))
    return sides
end

price(constraint::JuMP.ConstraintRef) = -JuMP.dual(constraint)
price(sides::Vector) = mapreduce(price, +, sides; init = 0.0)
price(x::JuMP.VariableRef) =
    (JuMP.has_lower_bound(x) ? price(JuMP.LowerBoundRef(x)) : 0.0) +
    (JuMP.has_upper_bound(x) ? price(JuMP.UpperBoundRef(x)) : 0.0)

"The constraints called `name` in network `n`, by element."
registered(pm, n::Int, name::Symbol) = get!(Dict{Any,Any}, con(pm, n), name)

"Apparent power stays within the rate at both ends, less the margin where an end has one."
function constraint_thermal_limits(pm, l::Int, n::Int)
    branch = ref(pm, n, :branch, l)
    haskey(branch, "rate_a") || return nothing
    from, to = branch["f_bus"], branch["t_bus"]
    templates = (PowerModels.constraint_thermal_limit_from, PowerModels.constraint_thermal_limit_to)
    for (side, arc) in enumerate(((l, from, to), (l, to, from)))
        margin = n == NOMINAL ? get(var(pm, n, :flow_margin), (l, side), nothing) : nothing
        registered(pm, n, :thermal)[(l, side)] = if margin === nothing
            templates[side](pm, l; nw = n)
        else
            p, q = var(pm, n, :p, arc), var(pm, n, :q, arc)
            @constraint(pm.model, p^2 + q^2 <= (branch["rate_a"] - margin)^2)
        end
    end
    return nothing
end

"The nominal price of one end's rate, per unit of apparent power rather than of its square."
function thermal_price(pm, l::Int, side::Int)
    constraint = get(registered(pm, NOMINAL, :thermal), (l, side), nothing)
    constraint === nothing && return 0.0
    margin = get(var(pm, NOMINAL, :flow_margin), (l, side), nothing)
    limit = ref(pm, NOMINAL, :branch, l, "rate_a") - (margin === nothing ? 0.0 : JuMP.value(margin))
    return 2 * limit * price(constraint)
end

"Per branch. PowerModels' template merges parallel branches and takes no infinite limit."
function constraint_angle_limits(pm, l::Int, n::Int)
    branch, va = ref(pm, n, :branch, l), var(pm, n, :va)
    across = va[branch["f_bus"]] - va[branch["t_bus"]]
    return registered(pm, n, :angle)[l] = constrain!(pm.model, across, branch["angmin"], branch["angmax"])
end
