# The power-flow equations and their two iterations. Buses stand in elimination order here.
# The unknowns are each bus's angle and the relative change in its voltage magnitude.

const CHORD_STEPS = 15
const NEWTON_STEPS = 30

struct Equations
    place::Vector{Int} # of each of the network's buses in the elimination order
    pattern::Pattern
    admittance::Vector{ComplexF64}
    factor_pattern::Pattern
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
    pattern = Pattern([push!(place[neighbours[bus]], place[bus]) for bus in order])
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
    balances_p = Float64[bus != network.reference for bus in order]
    balances_q = Float64[bus != network.reference && !holds_voltage[bus] for bus in order]
    return Equations(place, pattern, admittance, factor_pattern, balances_p, balances_q, mismatch)
end

"What one thread works on: a sample per lane."
struct State
    scheduled::Vector{Pairs} # net injection; at buses that settle their own output, without that output
    voltage::Vector{Pairs}
    step::Vector{Pairs}
end

State(buses::Int) = State((Vector{Pairs}(undef, buses) for _ in 1:3)...)

"The power that the network takes from bus `i`."
@inline function injection(equations::Equations, voltage::Vector{Pairs}, i::Int)
    current = Pairs(0.0im)
    @inbounds for at in slots(equations.pattern, i)
        current = add_product(current, equations.admittance[at], voltage[equations.pattern.column[at]])
    end
    return times_conjugate(@inbounds(voltage[i]), current)
end

"Put each bus's mismatch in `state.step`. Return the largest per lane, or NaN for a lane that blew up."
function mismatch!(state::State, equations::Equations)
    largest = total = Lanes(0.0)
    @inbounds for i in eachindex(state.voltage)
        taken, scheduled = injection(equations, state.voltage, i), state.scheduled[i]
        p = equations.balances_p[i] * (scheduled.re - taken.re)
        q = equations.balances_q[i] * (scheduled.im - taken.im)
        state.step[i] = Pairs(p, q)
        largest = larger(larger(abs(p), abs(q)), largest)
        total += p + q # unlike a comparison, a sum keeps a NaN
    end
    return largest + 0.0 * total
end

"Turn and stretch the voltages by `share` of the step. A Cayley rotation keeps lengths without a sine."
function advance!(state::State, share::Lanes)
    half = 0.5 * share
    @inbounds for i in eachindex(state.voltage)
        t = half * state.step[i].re
        scale = (1.0 + share * state.step[i].im) / (1.0 + t * t)
        backwards = Pairs(scale * (1.0 - t * t), scale * (-2.0 * t))
        state.voltage[i] = times_conjugate(state.voltage[i], backwards)
    end
    return state
end

"Factorise the Jacobian at the voltages of the first lane."
function linearise!(factors::Factors, equations::Equations, voltage::Vector{Pairs})
    fill!(factors.upper, EMPTY_BLOCK)
    fill!(factors.lower, EMPTY_BLOCK)
    for i in eachindex(voltage), at in slots(equations.pattern, i)
        j = equations.pattern.column[at]
        term = voltage[i][1] * conj(equations.admittance[at] * voltage[j][1])
        own = i == j ? injection(equations, voltage, i)[1] : 0.0im
        by_angle = im * (own - term) * equations.balances_p[j]
        by_magnitude = (own + term) * equations.balances_q[j]
        p, q = equations.balances_p[i], equations.balances_q[i]
        blocks, position = locate(factors, i, j)
        # A balance that is no equation gives way to "this unknown does not move".
        blocks[position] = Block(
            p * real(by_angle) + (i == j) * (1 - p),
            p * real(by_magnitude),
            q * imag(by_angle),
            q * imag(by_magnitude) + (i == j) * (1 - q),
        )
    end
    return factorise!(factors)
end

"Iterate on fixed factors. A lane stops once converged, so its neighbours have no effect on it."
function chord!(state::State, equations::Equations, factors::Factors)
    largest = mismatch!(state, equations)
    for _ in 1:CHORD_STEPS
        unfinished = unconverged(largest, equations.mismatch)
        any(lane -> unfinished[lane] > 0, 1:WIDTH) || break
        solve!(state.step, factors)
        advance!(state, unfinished)
        largest = mismatch!(state, equations)
    end
    return largest
end

unconverged(largest::Lanes, mismatch::Float64) = lanes(lane -> largest[lane] > mismatch)

"Newton's method on a state that has the same sample in every lane. Return whether it converged."
function newton!(state::State, equations::Equations, factors::Factors)
    for _ in 1:NEWTON_STEPS
        largest = mismatch!(state, equations)[1]
        largest > equations.mismatch || return !isnan(largest)
        solve!(state.step, linearise!(factors, equations, state.voltage))
        advance!(state, Lanes(1.0))
    end
    return false
end
