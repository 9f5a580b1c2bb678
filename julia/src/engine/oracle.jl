# Puts the condensed equations into a model, where each row then stands for the constraint it replaces.

"Add what `constraint_flows(pm, n)` would, as one oracle."
function constraint_condensed_flows(pm, n::Int, network::Network)
    (; buses, generators, branches) = network
    structure, count = kept_structure(network), length(buses.number)
    variables(name, keys) = JuMP.VariableRef[var(pm, n, name, key) for key in keys]
    x = [
        variables(:va, buses.number)
        variables(:vm, buses.number)
        variables(:pg, generators.row)
        variables(:qg, generators.row)
    ]

    ratings, rated, places = Rating[], Tuple{Int, Int}[], Dict{JuMP.VariableRef, Int}()
    for side in 1:2, (l, (row, rate)) in enumerate(zip(branches.row, branches.rate))
        isfinite(rate) || continue
        margin, at = flow_margin(pm, n, row, side), (side - 1) * length(branches.row) + l
        place = margin === nothing ? 0 : get!(() -> length(push!(x, margin)), places, margin)
        # Near its bound the row is then in units of power.
        in_power = row_scale(abs(structure.ends[at].mutual)) / 2max(abs(rate), eps())
        push!(ratings, Rating(at, rate, place, in_power))
        push!(rated, (row, side))
    end

    equations = Condensed(structure, [generators.bus; count .+ generators.bus], ratings)
    scale = [structure.scale; structure.scale; [rating.scale for rating in ratings]]
    balances = Float64[-ref(pm, n, :load, i, part) for part in ("pd", "qd") for i in buses.number]
    oracle = MOI.VectorNonlinearOracle(;
        dimension = length(x),
        l = scale .* [balances; fill(-Inf, length(ratings))],
        u = scale .* [balances; zeros(length(ratings))],
        eval_f = (out, x) -> row_values!(out, equations, x),
        jacobian_structure = jacobian_positions(equations),
        eval_jacobian = (out, x) -> jacobian!(out, equations, x),
        hessian_lagrangian_structure = hessian_positions(equations),
        eval_hessian_lagrangian = (out, x, weights) -> hessian!(out, equations, x, weights),
    )
    rows = con(pm, n)[:oracle] = OracleRows(@constraint(pm.model, x in oracle), scale, zeros(length(scale)))
    for (k, i) in enumerate(buses.number)
        push!(sol(pm, n, :bus, i), :lam_kcl_r => OracleRow(rows, k), :lam_kcl_i => OracleRow(rows, count + k))
    end
    for (k, key) in enumerate(rated)
        registered(pm, n, :thermal)[key] = OracleRow(rows, 2 * count + k)
    end
    return nothing
end

"A solver takes and gives an oracle's multipliers all at once, so they pass through `prices`."
struct OracleRows
    constraint::JuMP.ConstraintRef
    scale::Vector{Float64}
    prices::Vector{Float64}
end

struct OracleRow
    rows::OracleRows
    index::Int
end

price(row::OracleRow) = row.rows.prices[row.index]
set_price!(row::OracleRow, price::Float64) = row.rows.prices[row.index] = price

oracles(pm) = OracleRows[con(pm, n, :oracle) for n in nw_ids(pm) if haskey(con(pm, n), :oracle)]

function send_oracle_prices!(pm)
    for (; constraint, scale, prices) in oracles(pm)
        MOI.set(pm.model, MOI.LagrangeMultiplierStart(), constraint, -prices ./ scale)
    end
    return pm
end

function fetch_oracle_prices!(pm)
    for (; constraint, scale, prices) in oracles(pm)
        prices .= -scale .* MOI.get(pm.model, MOI.LagrangeMultiplier(), constraint)::Vector{Float64}
    end
    return pm
end
