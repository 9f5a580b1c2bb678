# Each island balances its own change in demand. An island goes by the number of its reference bus.

"Add `:island` per bus and `:island_gens` to the nominal network, and to each its changes in active demand."
function ref_add_islands!(pm)
    nominal = ref(pm, NOMINAL)
    island = nominal[:island] = islands(nominal)
    members = nominal[:island_gens] = Dict(reference => Int[] for reference in keys(nominal[:ref_buses]))
    for g in sort(collect(keys(nominal[:gen])))
        push!(members[island[nominal[:gen][g]["gen_bus"]]], g)
    end
    forecast = island_demand(nominal, island)
    for n in nw_ids(pm)
        network = ref(pm, n)
        network[:island_change] = mergewith(-, island_demand(network, island), forecast)
        network[:total_change] = sum(values(network[:island_change]))
    end
    return pm
end

function island_demand(network::Dict, island::Dict{Int, Int})
    demand = Dict(reference => 0.0 for reference in values(island))
    for load in values(network[:load])
        demand[island[load["load_bus"]]] += load["pd"]
    end
    return demand
end

"The change in active demand, in network `n`, of the island that has bus `i`."
island_change(pm, n::Int, i::Int) = ref(pm, n, :island_change, ref(pm, NOMINAL, :island, i))::Float64
