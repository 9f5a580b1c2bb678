# From a dispatch and a batch of changes in demand to solved voltages.

"What each row of a batch changes: the net active or reactive demand at a bus."
Base.@kwdef struct Entries
    bus::Vector{Int}
    reactive::Vector{Bool}
end

"""
Bounds on the checked quantities, which stand in this order: each generator's active output, each
reference bus's, reactive output per generator bus, voltage per bus, apparent power at each
branch's from end, at its to end, and the angle across it.
"""
Base.@kwdef struct Limits
    lower::Vector{Float64}
    upper::Vector{Float64}
    tolerance::Float64 # by which a sample may pass a bound
    mismatch::Float64  # at which a power flow has converged
end

"Power flows around one dispatch. It keeps copies of its inputs, and `run!` does not change it."
struct PowerFlow
    network::Network
    dispatch::Dispatch
    entries::Entries
    lower::Vector{Float64} # widened by the tolerance, like the next
    upper::Vector{Float64}
    equations::Equations
    generator_buses::Vector{Int}
    branches::Vector{Branch}
    scheduled::Vector{ComplexF64} # per bus in elimination order, like the next two
    participation::Vector{Float64}
    nominal::Vector{ComplexF64}
    factors::Union{Nothing, Factors{Float32}} # at the nominal solution, if there is one
end

function PowerFlow(network::Network, dispatch::Dispatch, entries::Entries, limits::Limits)
    network, dispatch, entries = deepcopy(network), deepcopy(dispatch), deepcopy(entries)
    generators, buses, count = network.generators, length(network.buses.number), length(network.branches.row)
    generator_buses = sort(unique(generators.bus))
    quantities = sum(length, (generators.bus, network.reference, generator_buses)) + buses + 3 * count
    expect("limits", size(limits.lower), (quantities,))
    expect("limits", size(limits.upper), (quantities,))
    expect("voltage roles", size(dispatch.holds_voltage), (buses,))
    expect("entries", size(entries.reactive), size(entries.bus))
    checkbounds(1:buses, entries.bus)

    equations = Equations(network, dispatch.holds_voltage, limits.mismatch)
    order = invperm(equations.place)
    scheduled, participation = -network.buses.demand[order], zeros(buses)
    for (g, i) in enumerate(equations.place[generators.bus])
        p, q = equations.balances_p[i], equations.balances_q[i]
        scheduled[i] += complex(p * dispatch.pg[g], q * dispatch.qg[g])
        participation[i] += p * dispatch.participation[g]
    end
    lower, upper = limits.lower .- limits.tolerance, limits.upper .+ limits.tolerance
    branches = [
        Branch(network.branches, l, equations.place, lower[end - count + l], upper[end - count + l])
        for l in 1:count
    ]
    around(nominal, factors) = PowerFlow(
        network,
        dispatch,
        entries,
        lower,
        upper,
        equations,
        generator_buses,
        branches,
        scheduled,
        participation,
        nominal,
        factors,
    )

    guessed = around((dispatch.vm .* cis.(dispatch.va))[order], nothing)
    state = newton_state(guessed, 0)
    solve_group!(state, guessed, zeros(length(entries.bus), 1), group_at(1:1, 1))[1] > 0 || return guessed
    return around(getindex.(state.voltage, 1), state.factors[1])
end

function State{X}(flow::PowerFlow, quantities::Int, factors::Factors) where {X}
    per_bus(T) = Vector{T}(undef, length(flow.nominal))
    total = Vector{Wide}(undef, length(flow.network.reference))
    return State(
        per_bus(Phasors),
        per_bus(Phasors),
        total,
        Vector{Wide}(undef, quantities),
        per_bus(Pairs{X}),
        factors,
    )
end

function chord_state(flow::PowerFlow, quantities::Int)
    return State{Lanes{Float32}}(flow, quantities, flow.factors::Factors{Float32})
end
function newton_state(flow::PowerFlow, quantities::Int)
    return State{Wide}(flow, quantities, Factors(flow.equations.factor_pattern))
end

"""
    run!(out, flow, changes; threads)

Solve each column of `changes` into `out`. No result depends on `threads` or on the other columns.
"""
function run!(out::FlowBuffers, flow::PowerFlow, changes::Matrix{Float64}; threads::Int = 1)
    entries, quantities, buses = length(flow.entries.bus), length(flow.lower), length(flow.nominal)
    check_sizes(out, changes; entries, quantities, buses)
    wanted = out.values === nothing ? 0 : quantities
    function solve(state::State, group::Group)
        converged = solve_group!(state, flow, changes, group)
        excess, place = check!(state, flow), flow.equations.place
        return write_group!(out, group, converged, excess, state.quantities, state.voltage, place)
    end
    fill!(out.converged, false)
    flow.factors === nothing ||
        foreach_group(solve, _ -> chord_state(flow, wanted), axes(changes, 2), threads)
    foreach_group(solve, _ -> newton_state(flow, wanted), findall(!, out.converged), threads)
    return out
end

function solve_group!(
    state::State{X, F},
    flow::PowerFlow,
    changes::Matrix{Float64},
    group::Group,
) where {X, F}
    (; scheduled, voltage, step), equations = state, flow.equations
    load_changes!(state, flow, changes, group)
    @inbounds for i in eachindex(scheduled)
        change = scheduled[i] # at the nominal solution, this is all the mismatch
        step[i] = Pairs(equations.balances_p[i] * change.re, equations.balances_q[i] * change.im)
        scheduled[i], voltage[i] = change + Phasors(flow.scheduled[i]), flow.nominal[i]
    end
    F === Wide && mismatch!(state, equations)
    return iterate!(state, equations)
end

"Set `state.scheduled` to the change in each injection, the generators' response included."
function load_changes!((; scheduled, total)::State, flow::PowerFlow, changes::Matrix{Float64}, group::Group)
    entries, place, island = flow.entries, flow.equations.place, flow.network.island
    fill!(scheduled, zero(Phasors))
    fill!(total, zero(Wide))
    @inbounds for (entry, bus) in enumerate(entries.bus)
        change, i = read_lanes(changes, entry, group), place[bus]
        if entries.reactive[entry]
            scheduled[i] = Pairs(scheduled[i].re, scheduled[i].im - change)
        else
            scheduled[i] = Pairs(scheduled[i].re - change, scheduled[i].im)
            total[island[bus]] += change
        end
    end
    @inbounds for bus in flow.generator_buses
        i = place[bus]
        scheduled[i] = Pairs(scheduled[i].re + flow.participation[i] * total[island[bus]], scheduled[i].im)
    end
    return scheduled
end
