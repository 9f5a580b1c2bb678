# One step on the shared factors. A first solve holds every voltage and predicts the reactive outputs. The
# limits are then settled in the small system of the stiffness, and a second solve follows its voltages.

const ROUNDS = 3     # of switching in one step; more are wasted on a prediction that is still rough
const HELD = 1.0e-10 # a voltage this near its set point needs no correction

"Move the lanes where `moving` is 1. Return how many pivots of the small system are negative."
function advance!(work::Work{Narrow}, small::Small, model::Model, moving::Wide)
    (; step, supplies), shared, response = work, small.shared, model.response
    weigh!(small, work, response)
    balance!(work, small, response, moving)
    trial = solve!(copyto!(work.rounded, 1, step, 1, length(work.rounded)), shared.factors)
    predict!(small, supplies, response, trial)
    for turn in 0:ROUNDS
        solve_small!(small)
        turn < ROUNDS && switch_small!(small, Narrow(moving), model.layout.mismatch / 2) || break
    end
    inverted = zero(Narrow)
    @inbounds for row in small.rows
        s, stretch = shared.switching[row], small.stretch[row]
        (; place, island) = response.supplies[s]
        supplies.side[s], step[place] = small.side[row], Pairs(step[place].re, stretch)
        small.surplus[island] += shared.weight[place].im * stretch
        inverted += choose(small.inverse[row], 0, 1)
    end
    balance!(work, small, response, moving) # the new voltages change the losses
    PowerFlows.advance!(work.voltage, step, shared.factors, moving)
    return Wide(inverted)
end

"Find what the mismatch, and a unit of generation, are worth at each reference bus."
function weigh!((; shared, surplus, worth)::Small, (; step, supplies)::Work, response::Response)
    foreach(sums -> fill!(sums, zero(Narrow)), (surplus, worth))
    @inbounds for (s, (; place, island)) in enumerate(response.supplies)
        fixed = shared.equations.balances_q[place] > 0
        short = fixed ? Narrow(supplies.qmax[s] - supplies.reactive[s]) : zero(Narrow)
        step[place] = Pairs(step[place].re, short)
        worth[island] += shared.weight[place].re * Narrow(supplies.share[s])
    end
    @inbounds for (i, (; island)) in enumerate(response.places)
        surplus[island] += shared.weight[i].re * step[i].re + shared.weight[i].im * step[i].im
    end
    return surplus
end

"Lower each island's generation by its surplus, so that nothing is left to the reference bus."
function balance!(
    (; step, supplies, islands)::Work,
    (; shared, surplus, worth)::Small,
    response::Response,
    moving::Wide,
)
    @inbounds for island in eachindex(surplus)
        surplus[island] /= worth[island]
        islands.total[island] -= choose(moving, surplus[island], 0)
    end
    @inbounds for (s, (; place, island)) in enumerate(response.supplies)
        active = step[place].re - Narrow(supplies.share[s]) * surplus[island]
        step[place] = Pairs(shared.equations.balances_p[place] * active, step[place].im)
    end
    return fill!(surplus, zero(Narrow))
end

"Set up the small system from the step that holds every voltage."
function predict!(small::Small, supplies::Supplies, response::Response, trial::Vector{Pairs{Narrow}})
    shared = small.shared
    @inbounds for (row, s) in enumerate(shared.switching)
        change = reactive_change(shared.equations.pattern, shared.slope, trial, response.supplies[s].place)
        small.above[row] = Narrow(supplies.qmax[s] - supplies.reactive[s]) - change
        small.below[row] = Narrow(supplies.qmin[s] - supplies.reactive[s]) - change
        gap, side = Narrow(supplies.gap[s]), Narrow(supplies.side[s])
        small.gap[row], small.side[row], small.stretch[row] = choose(abs(gap) - HELD, gap, 0), side, 0
        !small.used[row] && anywhere(larger(abs(side), abs(gap) - HELD)) && (small.used[row] = true)
    end
    return small
end
