# Limits that may be infinite, and their prices. A price is the fall in the objective per unit
# that a bound is raised, which is minus JuMP's dual.

function bound!(x::JuMP.VariableRef, lower::Real, upper::Real)
    isfinite(lower) && JuMP.set_lower_bound(x, lower)
    isfinite(upper) && JuMP.set_upper_bound(x, upper)
    return x
end

"Keep `expression` within its limits. Return the constraints that this took: none or one."
function constrain!(model::JuMP.Model, expression, lower::Real, upper::Real)
    lower == upper && return JuMP.ConstraintRef[@constraint(model, expression == upper)]
    two_sided = isfinite(lower) && isfinite(upper)
    two_sided && return JuMP.ConstraintRef[@constraint(model, lower <= expression <= upper)]
    isfinite(lower) && return JuMP.ConstraintRef[@constraint(model, expression >= lower)]
    isfinite(upper) && return JuMP.ConstraintRef[@constraint(model, expression <= upper)]
    return JuMP.ConstraintRef[]
end

price(::Nothing) = 0.0
function price(constraint::JuMP.ConstraintRef)
    JuMP.is_valid(JuMP.owner_model(constraint), constraint) || return 0.0 # a customisation has deleted it
    return -JuMP.dual(constraint)::Float64
end
price(sides::Vector) = mapreduce(price, +, sides; init = 0.0)
function price(x::JuMP.VariableRef)
    return (JuMP.is_fixed(x) ? price(JuMP.FixRef(x)) : 0.0) +
        (JuMP.has_lower_bound(x) ? price(JuMP.LowerBoundRef(x)) : 0.0) +
        (JuMP.has_upper_bound(x) ? price(JuMP.UpperBoundRef(x)) : 0.0)
end

"The constraints called `name` in network `n`, by element."
registered(pm, n::Int, name::Symbol) = get!(Dict{Any, Any}, con(pm, n), name)::Dict{Any, Any}

"The constraints that `add()` puts into the model, as PowerModels' templates do not return them."
function constraints_added(add, model::JuMP.Model)
    before = Dict(
        types => JuMP.num_constraints(model, types...)
        for types in JuMP.list_of_constraint_types(model)
    )
    add()
    added = JuMP.ConstraintRef[]
    for types in JuMP.list_of_constraint_types(model)
        append!(added, JuMP.all_constraints(model, types...)[get(before, types, 0) + 1:end])
    end
    return added
end

"The variable that comes off the rating of one end of a branch, or nothing."
function flow_margin(pm, n::Int, l::Int, side::Int)
    return n == NOMINAL ? get(var(pm, n, :flow_margin), (l, side), nothing) : nothing
end

"Apparent power stays within the rate at both ends, less the margin where an end has one."
function constraint_thermal_limits(pm, l::Int, n::Int)
    branch = ref(pm, n, :branch, l)
    haskey(branch, "rate_a") || return nothing
    from, to = branch["f_bus"], branch["t_bus"]
    templates = (PowerModels.constraint_thermal_limit_from, PowerModels.constraint_thermal_limit_to)
    for (side, arc) in enumerate(((l, from, to), (l, to, from)))
        margin = flow_margin(pm, n, l, side)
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
    margin = flow_margin(pm, NOMINAL, l, side)
    limit = ref(pm, NOMINAL, :branch, l, "rate_a") - (margin === nothing ? 0.0 : JuMP.value(margin))
    return 2 * limit * price(constraint)
end
