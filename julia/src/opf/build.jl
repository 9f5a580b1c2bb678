# The formulation. Write nonlinear additions with `@constraint`: JuMP refuses to mix in `@NLconstraint`.

"""
    build_scenario_opf(pm)

The build method of [`solve_scenario_opf`](@ref), for `PowerModels.instantiate_model` on multinetwork
data. Network `NOMINAL` is the forecast, and each other network is a scenario with other loads.
"""
function build_scenario_opf(pm::PowerModels.AbstractPowerModel)
    check_model(pm)
    ref_add_islands!(pm)

    for n in networks(pm)
        # PowerModels' own bounds cannot be infinite.
        variable_voltage(pm, n)
        PowerModels.variable_gen_power(pm; nw = n, bounded = false)
    end
    variable_participation(pm)
    variable_extra(pm)

    @objective(pm.model, Min, generation_cost(pm) + extension_cost(pm))

    for n in networks(pm)
        get(pm.ext, :constraint_flows, constraint_flows)(pm, n)
        for i in ids(pm, n, :ref_buses)
            PowerModels.constraint_theta_ref(pm, i; nw = n)
        end
        for i in ids(pm, n, :bus)
            constraint_voltage(pm, i, n)
        end
        for g in ids(pm, n, :gen)
            constraint_active_output(pm, g, n)
            constraint_reactive_output(pm, g, n)
        end
        for l in ids(pm, n, :branch)
            constraint_angle_limits(pm, l, n)
        end
    end
    constraint_extension(pm)
    return pm
end

"The networks' numbers, in order."
networks(pm) = sort(collect(Int, nw_ids(pm)))

"""
The flows `:p` and `:q`, with the buses' balances, the ratings and Ohm's law. Where neither a copy of
this package nor a customisation is in use, ddsopf's engine has `engine/condensed.jl` stand in for this.
"""
function constraint_flows(pm, n::Int)
    # A bound from the rating would cap a flow whose margin is negative.
    PowerModels.variable_branch_power(pm; nw = n, bounded = false)
    variable_held_dclines(pm, n)
    for i in ids(pm, n, :bus)
        PowerModels.constraint_power_balance(pm, i; nw = n)
    end
    for l in ids(pm, n, :branch)
        constraint_thermal_limits(pm, l, n)
    end
    con(pm, n)[:ohms] = constraints_added(pm.model) do
        for l in ids(pm, n, :branch)
            PowerModels.constraint_ohms_yt_from(pm, l; nw = n)
            PowerModels.constraint_ohms_yt_to(pm, l; nw = n)
        end
    end
    return nothing
end

"A DC line carries its set points in every network."
function variable_held_dclines(pm, n::Int)
    PowerModels.variable_dcline_power(pm; nw = n, bounded = false)
    for (l, line) in ref(pm, n, :dcline)
        from, to = line["f_bus"], line["t_bus"]
        for (arc, side) in ((l, from, to) => "f", (l, to, from) => "t")
            JuMP.fix(var(pm, n, :p_dc, arc), line["p$side"])
            JuMP.fix(var(pm, n, :q_dc, arc), line["q$side"])
        end
    end
    return nothing
end

"Participation factors lie within their bounds and sum to 1 in each island."
function variable_participation(pm)
    generators = ref(pm, NOMINAL, :gen)
    alpha = var(pm, NOMINAL)[:participation] = @variable(pm.model, [keys(generators)], base_name = "alpha")
    for (reference, members) in ref(pm, NOMINAL, :island_gens)
        ranges = [participation_range(pm, g) for g in members]
        for (g, (lower, upper)) in zip(members, ranges)
            sol(pm, NOMINAL, :gen, g)[:participation] = bound!(alpha[g], lower, upper)
            JuMP.set_start_value(alpha[g], get(generators[g], "participation_start", 1 / length(members)))
        end
        # With every factor given, the sum would be an equation in no unknown.
        if any(lower < upper for (lower, upper) in ranges)
            total = sum(alpha[g] for g in members)
            registered(pm, NOMINAL, :shares)[reference] = @constraint(pm.model, total == 1)
        end
    end
    return alpha
end

function participation_range(pm, g::Int)
    generator = ref(pm, NOMINAL, :gen, g)
    movable = generator["pmax"] > generator["pmin"]
    lower, upper = get(generator, "participation_min", 0), get(generator, "participation_max", movable)
    return Float64(lower), Float64(upper)
end

# Under a scenario each set point is tied to its nominal value, and all else stays within limits.
# A tied variable gets no bounds of its own, as repeated limits would split the nominal prices.

"A bus that holds its voltage keeps the nominal magnitude."
function constraint_voltage(pm, i::Int, n::Int)
    bus, vm = ref(pm, n, :bus, i), var(pm, n, :vm, i)
    if n != NOMINAL && holds_voltage(pm, i)
        return registered(pm, n, :vm_tie)[i] = @constraint(pm.model, vm == var(pm, NOMINAL, :vm, i))
    end
    return bound!(vm, bus["vmin"], bus["vmax"])
end

"A generator away from the reference bus takes its share of its island's change in demand."
function constraint_active_output(pm, g::Int, n::Int)
    generator, pg = ref(pm, n, :gen, g), var(pm, n, :pg, g)
    if n == NOMINAL || generator["gen_bus"] in ids(pm, n, :ref_buses)
        return bound!(pg, generator["pmin"], generator["pmax"])
    end
    change = island_change(pm, n, generator["gen_bus"])
    if last(participation_range(pm, g)) > 0
        bound!(pg, change < 0 ? generator["pmin"] : -Inf, change > 0 ? generator["pmax"] : Inf)
    end
    response = var(pm, NOMINAL, :pg, g) + var(pm, NOMINAL, :participation, g) * change
    return registered(pm, n, :pg_tie)[g] = @constraint(pm.model, pg == response)
end

"A generator at a bus that does not hold its voltage keeps the nominal reactive output."
function constraint_reactive_output(pm, g::Int, n::Int)
    generator, qg = ref(pm, n, :gen, g), var(pm, n, :qg, g)
    if n != NOMINAL && !holds_voltage(pm, generator["gen_bus"])
        return registered(pm, n, :qg_tie)[g] = @constraint(pm.model, qg == var(pm, NOMINAL, :qg, g))
    end
    return bound!(qg, generator["qmin"], generator["qmax"])
end

holds_voltage(pm, i::Int) = CaseData.holds_voltage(ref(pm, NOMINAL), i)
