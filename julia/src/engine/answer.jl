# From a solved model back to arrays, under the names of the caller's buffers.

function read_point(pm, network::Network)
    buses, generators = network.buses.number, network.generators.row
    angles = [angle_values(pm, n) for n in networks(pm)]
    return (
        objective = JuMP.objective_value(pm.model)::Float64,
        pg = JuMP.value.(nominal(pm, :pg, generators)),
        qg = JuMP.value.(nominal(pm, :qg, generators)),
        participation = JuMP.value.(nominal(pm, :participation, generators)),
        vm = Float64[JuMP.value(var(pm, n, :vm, i)) for i in buses, n in networks(pm)],
        va = Float64[by_bus[i] for i in buses, by_bus in angles],
        extra = Float64[JuMP.value(x) for x in var(pm, NOMINAL, :extra)]
    )
end

function read_prices(pm, network::Network)
    buses, generators, branches = network.buses.number, network.generators.row, network.branches.row
    fetch_oracle_prices!(pm)
    balance(i, name) = price(sol(pm, NOMINAL, :bus, i)[name])
    return (
        demand_price = ComplexF64[complex(balance(i, :lam_kcl_r), balance(i, :lam_kcl_i)) for i in buses],
        pg_price = price.(nominal(pm, :pg, generators)),
        qg_price = price.(nominal(pm, :qg, generators)),
        vm_price = price.(nominal(pm, :vm, buses)),
        flow_price = Float64[thermal_price(pm, l, side) for l in branches, side in 1:2],
        angle_price = Float64[angle_price(pm, l) for l in branches],
        row_price = Float64[price(sides) for sides in con(pm, NOMINAL, :extension)],
        multipliers = multipliers(pm, network),
    )
end
