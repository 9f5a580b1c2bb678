# The power-flow equations and their two iterations. Buses stand in elimination order here.
# The unknowns are each bus's angle and the relative change in its voltage magnitude.

const MOST_STEPS = 30 # chord steps that take longer cost more than starting again under Newton's method
# A sample is given up when its mismatch is this many times its smallest so far.
const CHORD_PATIENCE = 1.0e2
const NEWTON_PATIENCE = 1.0e6

struct Equations
    place::Vector{Int} # of each of the network's buses in the elimination order
    pattern::SparseRows
    admittance::Vector{ComplexF64}
    factor_pattern::SparseRows
    balances_p::Vector{Float64} # 1 where the bus's balance is an equation, 0 where it is an outcome
    balances_q::Vector{Float64}
    mismatch::Float64
end

function Equations(network::Network, holds_voltage::Vector{Bool}, mismatch::Float64)
    branches, count = network.branches, length(holds_voltage)
    neighbours = [Int[] for _ in 1:count]
    for (from, to) in zip(branches.from_bus, branches.to_bus)
        (from == to || to in neighbours[from]) && continue
        push!(neighbours[from], to)
        push!(neighbours[to], from)
    end
    order, factor_pattern = eliminate(neighbours)
    place = invperm(order)
    pattern = SparseRows([push!(place[neighbours[bus]], place[bus]) for bus in order])
    admittance = zeros(ComplexF64, length(pattern.column))
    for (i, bus) in enumerate(order)
        admittance[slot(pattern, i, i)] = network.buses.shunt[bus]
    end
    for l in eachindex(branches.row)
        f, t = place[branches.from_bus[l]], place[branches.to_bus[l]]
        for (i, j, y) in zip((f, f, t, t), (f, t, f, t), admittances(branches, l))
            admittance[slot(pattern, i, j)] += y
        end
    end
    balances_p = Float64[bus != network.reference[network.island[bus]] for bus in order]
    balances_q = balances_p .* .!holds_voltage[order]
    return Equations(place, pattern, admittance, factor_pattern, balances_p, balances_q, mismatch)
end

"What one thread works on: a sample per lane. Steps have the precision of the factors."
struct State{X, F}
    scheduled::Vector{Phasors} # net injection; at buses that settle their own output, without that output
    voltage::Vector{Phasors}
    total::Vector{Wide}      # per island, the change in active demand
    quantities::Vector{Wide} # empty unless the caller wants them
    step::Vector{Pairs{X}}
    factors::Factors{F}
end

"The power that the network takes from bus `i`."
@inline function injection((; pattern, admittance)::Equations, voltage::Vector{Phasors}, i::Int)
    drawn = current(admittance, pattern.column, slots(pattern, i), voltage)
    return times_conjugate(@inbounds(voltage[i]), drawn)
end

"Put each bus's mismatch in `state.step`. Return the largest per lane, or NaN for a lane that blew up."
function mismatch!((; scheduled, voltage, step)::State, equations::Equations)
    largest = total = zero(Wide)
    @inbounds for i in eachindex(voltage)
        short = scheduled[i] - injection(equations, voltage, i)
        p, q = equations.balances_p[i] * short.re, equations.balances_q[i] * short.im
        step[i] = Pairs(p, q)
        largest = larger(largest, larger(abs(p), abs(q)))
        total += p * q # unlike a comparison, a sum keeps a NaN
    end
    return largest + 0.0 * total
end

"Factorise each lane's Jacobian."
function linearise!(factors::Factors{Wide}, equations::Equations, voltage::Vector{Phasors})
    fill!(factors.upper, zero(Block{Wide}))
    fill!(factors.lower, zero(Block{Wide}))
    for i in eachindex(voltage), at in slots(equations.pattern, i)
        j, p, q = equations.pattern.column[at], equations.balances_p[i], equations.balances_q[i]
        term = times_conjugate(voltage[i], equations.admittance[at] * voltage[j])
        own = i == j ? injection(equations, voltage, i) : zero(Phasors)
        blocks, position = locate(factors, i, j)
        # A balance that is no equation gives way to "this unknown does not move".
        blocks[position] = Block(
            p * (term.im - own.im) + (i == j) * (1 - p + NUDGE),
            p * (term.re + own.re),
            q * (own.re - term.re),
            q * (term.im + own.im) + (i == j) * (1 - q + NUDGE),
        )
    end
    return factorise!(factors)
end

"""
Take steps from the mismatch in `state.step`, and return 1 in the lanes that converge. Factors in lanes
are renewed at each step, which is Newton's method. A lane stops by its own numbers, whatever its neighbours do.
"""
function iterate!(state::State{X, F}, equations::Equations) where {X, F}
    newton, moving, smallest, largest = F === Wide, Wide(1), Wide(Inf), Wide(Inf)
    for _ in 1:MOST_STEPS
        newton && linearise!(state.factors, equations, state.voltage)
        advance!(state.voltage, state.step, state.factors, moving)
        largest = mismatch!(state, equations)
        hope = (newton ? NEWTON_PATIENCE : CHORD_PATIENCE) * smallest - largest
        moving = choose(largest - equations.mismatch, choose(hope, moving, 0), 0)
        smallest = smaller(smallest, largest)
        anywhere(moving) || break
    end
    return choose(equations.mismatch - largest, 1, 0)
end
