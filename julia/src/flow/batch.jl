# From a dispatch and a batch of changes in demand to solved voltages.

"Power flows around one dispatch. It keeps copies of its inputs, and `run!` does not change it."
struct PowerFlow
    network::Network
    dispatch::Dispatch
    entries::Entries
    limits::Limits
    equations::Equations
    factors::Factors
    scheduled::Vector{ComplexF64} # per bus in elimination order, like the next two
    participation::Vector{Float64}
    nominal::Vector{ComplexF64}
    generator_buses::Vector{Int}
    admittances::Vector{NTuple{4,ComplexF64}} # per branch, like the next
    nominal_angle::Vector{Float64}
end

function PowerFlow(network::Network, dispatch::Dispatch, entries::Entries, limits::Limits)
    network, dispatch, entries, limits = deepcopy((network, dispatch, entries, limits))
    generators, branches = network.generators, network.branches
    generator_buses = sort(unique(generators.bus))
    buses = length(network.buses.number)
    quantities = length(generators.bus) + 1 + length(generator_buses) + buses + 3 * length(branches.row)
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

    guess = (dispatch.vm .* cis.(dispatch.va))[order]
    state, factors = State(buses), Factors(equations.factor_pattern)
    state.scheduled .= Pairs.(scheduled)
    state.voltage .= Pairs.(guess)
    nominal = newton!(state, equations, factors) ? getindex.(state.voltage, 1) : guess
    linearise!(factors, equations, Pairs.(nominal))

    voltage, shift = nominal[equations.place], branches.shift
    across = voltage[branches.from_bus] .* conj.(voltage[branches.to_bus])
    return PowerFlow(
        network,
        dispatch,
        entries,
        limits,
        equations,
        factors,
        scheduled,
        participation,
        nominal,
        generator_buses,
        [admittances(branches, l) for l in eachindex(branches.row)],
        shift .+ angle.(across .* cis.(-shift)), # within half a turn of the phase shift
    )
end

expect(what, found, wanted) =
    found == wanted || throw(DimensionMismatch("$what: expected size $wanted, found $found"))

"""
    run!(out, flow, changes; threads)

Solve each column of `changes` into `out`. No result depends on `threads` or on the other columns.
"""
function run!(out::FlowBuffers, flow::PowerFlow, changes::Matrix{Float64}; threads::Int = 1)
    count = size(changes, 2)
    expect("changes", size(changes), (length(flow.entries.bus), count))
    expect("converged", size(out.converged), (count,))
    expect("violated", size(out.violated), (count,))
    out.values === nothing || expect("values", size(out.values), (length(flow.limits.lower), count))
    out.voltage === nothing || expect("voltage", size(out.voltage), (length(flow.nominal), count))

    next = Threads.Atomic{Int}(1)
    helpers = min(threads, Threads.nthreads(), cld(count, WIDTH)) - 1
    @sync begin # no task may still be writing when the caller gets its buffers back
        for _ in 1:helpers
            Threads.@spawn work!(out, flow, changes, next)
        end
        work!(out, flow, changes, next)
    end
    return out
end

function work!(out::FlowBuffers, flow::PowerFlow, changes::Matrix{Float64}, next::Threads.Atomic{Int})
    state, count = State(length(flow.nominal)), size(changes, 2)
    while (start = Threads.atomic_add!(next, WIDTH)) <= count
        samples = start:min(start + WIDTH - 1, count)
        total = load!(state, flow, changes, samples)
        largest = chord!(state, flow.equations, flow.factors)
        for (lane, sample) in enumerate(samples)
            out.converged[sample] = largest[lane] <= flow.limits.mismatch
        end
        report!(out, flow, state, total, samples)
        for sample in samples
            out.converged[sample] && continue
            total = load!(state, flow, changes, sample:sample)
            out.converged[sample] = newton!(state, flow.equations, Factors(flow.equations.factor_pattern))
            report!(out, flow, state, total, sample:sample)
        end
    end
    return out
end

"Give each lane a sample, repeating the last to fill them. Return the total change in active demand."
function load!(state::State, flow::PowerFlow, changes::Matrix{Float64}, samples::UnitRange{Int})
    entries, scheduled, total = flow.entries, state.scheduled, Lanes(0.0)
    @inbounds for i in eachindex(scheduled)
        scheduled[i], state.voltage[i] = Pairs(flow.scheduled[i]), Pairs(flow.nominal[i])
    end
    @inbounds for entry in eachindex(entries.bus)
        change = lanes(lane -> @inbounds changes[entry, min(first(samples) + lane - 1, last(samples))])
        i = flow.equations.place[entries.bus[entry]]
        if entries.reactive[entry]
            scheduled[i] = Pairs(scheduled[i].re, scheduled[i].im - change)
        else
            scheduled[i] = Pairs(scheduled[i].re - change, scheduled[i].im)
            total += change
        end
    end
    @inbounds for bus in flow.generator_buses
        i = flow.equations.place[bus]
        scheduled[i] = Pairs(scheduled[i].re + flow.participation[i] * total, scheduled[i].im)
    end
    return total
end
