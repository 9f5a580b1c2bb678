# The generators' cost at the nominal outputs, as a quadratic expression whatever its kind.

"The cost of one output: a polynomial, constant term first, plus the largest of some lines."
struct Cost
    polynomial::Vector{Float64}
    slopes::Vector{Float64}
    intercepts::Vector{Float64}
end

const SLOPE_ROUNDING = 1.0e-4 # the share by which a slope may fall, as files round their points

"The cost of active output that a PowerModels generator states."
function Cost(generator::Dict)
    haskey(generator, "cost") || throw(ArgumentError("generator $(generator["index"]) has no cost"))
    numbers = Float64.(generator["cost"])
    generator["model"] == 2 && return Cost(reverse(numbers), [], [])
    points = unique(zip(numbers[1:2:end], numbers[2:2:end]))
    outputs, costs = first.(points), last.(points)
    length(points) == 1 && return Cost(costs, [], [])
    slopes = diff(costs) ./ diff(outputs)
    all(isfinite, slopes) && all(diff(slopes) .>= -SLOPE_ROUNDING .* abs.(slopes[2:end])) ||
        throw(ArgumentError("the piecewise cost of generator $(generator["index"]) is not convex"))
    return Cost([], slopes, costs[2:end] .- slopes .* outputs[2:end])
end

"A generator's `active_cost` and `reactive_cost`, where it has them, stand in for its `cost`."
function generation_cost(pm)
    total = zero(JuMP.QuadExpr)
    for (g, generator) in ref(pm, NOMINAL, :gen)
        add_cost!(total, var(pm, NOMINAL, :pg, g), get(() -> Cost(generator), generator, "active_cost"))
        haskey(generator, "reactive_cost") &&
            add_cost!(total, var(pm, NOMINAL, :qg, g), generator["reactive_cost"])
    end
    return total
end

function add_cost!(total, output::JuMP.VariableRef, cost::Cost)
    model = JuMP.owner_model(output)
    isempty(cost.polynomial) || add_polynomial!(total, model, output, cost.polynomial)
    isempty(cost.slopes) || add_segments!(total, model, output, cost.slopes, cost.intercepts)
    return total
end

"Each power past the second is the output times a variable that stands for the power before."
function add_polynomial!(cost, model, x, coefficients)
    JuMP.add_to_expression!(cost, coefficients[1])
    power = x
    for degree in 1:(something(findlast(!iszero, coefficients), 1) - 1)
        if degree > 2
            lifted = @variable(model, start = JuMP.start_value(x)^(degree - 1))
            @constraint(model, lifted == power * x)
            power = lifted
        end
        JuMP.add_to_expression!(cost, coefficients[degree + 1] * (degree == 1 ? x : power * x))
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
