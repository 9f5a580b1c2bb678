# Where the solver begins: values for the variables, and multipliers from an earlier solution.

"Flat voltages, and each output halfway between its limits."
function flat_start(problem::Problem)
    buses, generators = problem.network.buses, problem.network.generators
    shares = halfway.(problem.participation_min, problem.participation_max)
    island = problem.network.island[generators.bus]
    totals = [sum(shares[island .== k]) for k in eachindex(problem.network.reference)]
    return Start(
        pg = halfway.(generators.pmin, generators.pmax),
        qg = halfway.(generators.qmin, generators.qmax),
        participation = shares ./ totals[island],
        vm = hcat(clamp.(1.0, buses.vmin, buses.vmax)),
        va = hcat(problem.flat_angles),
    )
end

halfway(lower, upper) = isfinite(lower) && isfinite(upper) ? (lower + upper) / 2 : clamp(0.0, lower, upper)

"Fill in the starts that the build reads. `set_values!` sets the others, network by network."
function add_start!(data::Data, network::Network, start::Start)
    for (i, number) in enumerate(network.buses.number)
        data["bus"][string(number)]["va_start"] = start.va[i, 1]
    end
    for (g, row) in enumerate(network.generators.row)
        generator = data["gen"][string(row)]::Data
        push!(generator, "pg_start" => start.pg[g], "qg_start" => start.qg[g])
        generator["participation_start"] = start.participation[g]
    end
    return data
end

function set_values!(pm, n::Int, network::Network, start::Start; with_flows::Bool)
    column = n - NOMINAL < size(start.vm, 2) ? n - NOMINAL + 1 : 1
    vm, va = start.vm[:, column], start.va[:, column]
    numbers, generators, branches = network.buses.number, network.generators, network.branches
    set(name, key, value) = JuMP.set_start_value(var(pm, n, name, key)::JuMP.VariableRef, value)
    voltage = vm .* cis.(va)
    for (i, number) in enumerate(numbers)
        set(:vm, number, vm[i])
        if pm isa AbstractACRModel
            set(:vr, number, real(voltage[i]))
            set(:vi, number, imag(voltage[i]))
        else
            set(:va, number, va[i])
        end
    end
    for (g, row) in enumerate(generators.row)
        set(:pg, row, start.pg[g] + start.participation[g] * island_change(pm, n, numbers[generators.bus[g]]))
    end
    with_flows && haskey(var(pm, n), :p) || return pm
    for (l, row) in enumerate(branches.row)
        yff, yft, ytf, ytt = admittances(branches, l)
        f, t = branches.from_bus[l], branches.to_bus[l]
        for (near, far, own, mutual) in ((f, t, yff, yft), (t, f, ytt, ytf))
            power = voltage[near] * conj(own * voltage[near] + mutual * voltage[far])
            set(:p, (row, numbers[near], numbers[far]), real(power))
            set(:q, (row, numbers[near], numbers[far]), imag(power))
        end
    end
    return pm
end

"What has a multiplier in network `n`. Each keeps its place, as `nothing`, when a solve goes without it."
function priced_items(pm, n::Int, network::Network)
    buses, generators, branches = network.buses.number, network.generators.row, network.branches.row
    items = Any[]
    add_registered(name, keys) = append!(items, (get(registered(pm, n, name), key, nothing) for key in keys))
    for name in (:lam_kcl_r, :lam_kcl_i)
        append!(items, (sol(pm, n, :bus, i)[name] for i in buses))
    end
    for (name, keys) in (:vm => buses, :pg => generators, :qg => generators)
        append!(items, (var(pm, n, name, key) for key in keys))
    end
    append!(items, (n == NOMINAL ? var(pm, n, :participation, g) : nothing for g in generators))
    foreach(name -> add_registered(name, buses), (:vm_tie, :magnitude, :shares))
    foreach(name -> add_registered(name, generators), (:pg_tie, :qg_tie))
    add_registered(:angle, branches)
    add_registered(:thermal, [(l, side) for side in 1:2 for l in branches])
    return append!(items, get(con(pm, n), :ohms, []))
end

"The prices of each network's items, a column for each, to start a later solve with."
function multipliers(pm, network::Network)
    return stack(Float64[price(item) for item in priced_items(pm, n, network)] for n in networks(pm))
end

function set_multipliers!(pm, network::Network, prices::Matrix{Float64})
    for (n, column) in zip(networks(pm), eachcol(prices))
        foreach(set_price!, priced_items(pm, n, network), column)
    end
    return send_oracle_prices!(pm)
end

function set_multipliers!(pm, extension::Extension)
    foreach(set_price!, con(pm, NOMINAL, :extension), extension.row_price)
    # An elastic variable's bound carries nearly all of its large penalty.
    left_over = -extension.linear_cost
    for (row, column, value) in zip(extension.term_row, extension.term_column, extension.term_value)
        left_over[column] -= value * extension.row_price[row]
    end
    extra = var(pm, NOMINAL, :extra)::Vector{JuMP.VariableRef}
    for (x, lower, price) in zip(extra, extension.extra_lower, last(left_over, length(extra)))
        JuMP.start_value(x) <= lower && set_price!(x, price)
    end
    return pm
end

set_price!(::Nothing, ::Float64) = nothing
set_price!(sides::Vector, price::Float64) = foreach(side -> set_price!(side, price), sides)
set_price!(constraint::JuMP.ConstraintRef, price::Float64) = JuMP.set_dual_start_value(constraint, -price)

function set_price!(x::JuMP.VariableRef, price::Float64)
    JuMP.has_lower_bound(x) && set_price!(JuMP.LowerBoundRef(x), min(price, 0.0))
    JuMP.has_upper_bound(x) && set_price!(JuMP.UpperBoundRef(x), max(price, 0.0))
    return nothing
end
