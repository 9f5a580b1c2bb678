# The formulation. Keep additions linear or quadratic, or in the nonlinear interface that the
# installed PowerModels uses: JuMP refuses a model that mixes its two.

function build_scenario_opf(pm, problem::Problem)
    networks = sort(collect(nw_ids(pm)))

    for n in networks
        # PowerModels' own bounds cannot be infinite, and would cap a flow whose margin is negative.
        PowerModels.variable_bus_voltage(pm; nw = n, bounded = false)
        PowerModels.variable_gen_power(pm; nw = n, bounded = false)
        PowerModels.variable_branch_power(pm; nw = n, bounded = false)
    end
    variable_participation(pm)
    variable_extra(pm, problem)

    @objective(pm.model, Min, generation_cost(pm, problem) + extension_cost(pm, problem))

    for n in networks
        for i in ids(pm, n, :ref_buses)
            PowerModels.constraint_theta_ref(pm, i; nw = n)
        end
        for i in ids(pm, n, :bus)
            PowerModels.constraint_power_balance(pm, i; nw = n)
            constraint_voltage(pm, i, n)
        end
        for g in ids(pm, n, :gen)
            constraint_active_output(pm, g, n)
            constraint_reactive_output(pm, g, n)
        end
        for l in ids(pm, n, :branch)
            PowerModels.constraint_ohms_yt_from(pm, l; nw = n)
            PowerModels.constraint_ohms_yt_to(pm, l; nw = n)
            constraint_thermal_limits(pm, l, n)
            constraint_angle_limits(pm, l, n)
        end
    end
    constraint_extension(pm, problem)
    return pm
end

"Participation factors lie within their bounds and sum to 1."
function variable_participation(pm)
    generators = ref(pm, NOMINAL, :gen)
    alpha = var(pm, NOMINAL)[:participation] = @variable(pm.model, [keys(generators)], base_name = "alpha")
    for (g, generator) in generators
        bound!(alpha[g], generator["participation_min"], generator["participation_max"])
        JuMP.set_start_value(alpha[g], get(generator, "participation_start", 1 / length(generators)))
    end
    # With every factor given, the sum would be an equation in no unknown.
    if any(generator["participation_min"] < generator["participation_max"] for generator in values(generators))
        @constraint(pm.model, sum(alpha) == 1)
    end
    return alpha
end

# Under a scenario each set point is tied to its nominal value, and all else stays within limits.
# A tied variable gets no bounds of its own, as repeated limits would split the nominal prices.

"A bus that holds its voltage keeps the nominal magnitude."
function constraint_voltage(pm, i::Int, n::Int)
    bus, vm = ref(pm, n, :bus, i), var(pm, n, :vm, i)
    if n != NOMINAL && bus["holds_voltage"]
        return @constraint(pm.model, vm == var(pm, NOMINAL, :vm, i))
    end
    return bound!(vm, bus["vmin"], bus["vmax"])
end

"A generator away from the reference bus takes its share of the total change in demand."
function constraint_active_output(pm, g::Int, n::Int)
    generator, pg, change = ref(pm, n, :gen, g), var(pm, n, :pg, g), ref(pm, n, :total_change)
    if n == NOMINAL || generator["gen_bus"] in ids(pm, n, :ref_buses)
        return bound!(pg, generator["pmin"], generator["pmax"])
    end
    if generator["participation_max"] > 0
        bound!(pg, change < 0 ? generator["pmin"] : -Inf, change > 0 ? generator["pmax"] : Inf)
    end
    alpha = var(pm, NOMINAL, :participation, g)
    return @constraint(pm.model, pg == var(pm, NOMINAL, :pg, g) + alpha * change)
end

"A generator at a bus that does not hold its voltage keeps the nominal reactive output."
function constraint_reactive_output(pm, g::Int, n::Int)
    generator, qg = ref(pm, n, :gen, g), var(pm, n, :qg, g)
    if n != NOMINAL && !ref(pm, n, :bus, generator["gen_bus"], "holds_voltage")
        return @constraint(pm.model, qg == var(pm, NOMINAL, :qg, g))
    end
    return bound!(qg, generator["qmin"], generator["qmax"])
end
