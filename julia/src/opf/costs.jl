# The generators' cost at the nominal outputs, as a quadratic expression whatever its kind.

"The nominal variables called `name` of the elements `keys`, as a vector."
nominal(pm, name::Symbol, keys::Vector{Int}) = JuMP.VariableRef[var(pm, NOMINAL, name, key) for key in keys]

function generation_cost(pm, problem::Problem)
    costs, rows = problem.costs, problem.network.generators.row
    outputs = [nominal(pm, :pg, rows); nominal(pm, :qg, rows)]
    cost = zero(JuMP.QuadExpr)
    for (k, output) in enumerate(outputs)
        add_polynomial!(cost, pm.model, output, costs.polynomial[:, k])
    end
    for k in unique(costs.segment_output)
        own = costs.segment_output .== k
        add_segments!(cost, pm.model, outputs[k], costs.segment_slope[own], costs.segment_intercept[own])
    end
    return cost
end

"Each power past the second is the output times a variable that stands for the power before."
function add_polynomial!(cost, model, x, coefficients)
    JuMP.add_to_expression!(cost, coefficients[1])
    power = x
    for degree in 1:(something(findlast(!iszero, coefficients), 1)-1)
        if degree > 2
            lifted = @variable(model, start = JuMP.start_value(x)^(degree - 1))
            @constraint(model, lifted == power * x)
            power = lifted
        end
        JuMP.add_to_expression!(cost, coefficients[degree+1] * (degree == 1 ? x : power * x))
    end
    return cost
end

"A convex piecewise cost is a variable above its segments, in a unit that keeps those rows near 1."
function add_segments!(cost, model, x, slopes, intercepts)
    unit = max(maximum(abs, slopes), 1.0)
    height = @variable(model, start = maximum(slopes .* JuMP.start_value(x) .+ intercepts) / unit)
    for (slope, intercept) in zip(slopes, intercepts)
        @constraint(model, height >= (slope * x + intercept) / unit)
    end
    return JuMP.add_to_expression!(cost, unit * height)
end
