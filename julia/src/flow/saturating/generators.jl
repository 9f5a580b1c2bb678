# What the generators do: share out each island's total, and switch at their reactive limits.

const BEYOND = 1.0e300 # a signal past every knot
const STIFFNESS = 10.0 # the reactive power that a unit of voltage counts as, where one tolerance holds for both

function find_signals!((; islands, states)::Work, response::Response, losses::Losses)
    for (island, total) in enumerate(islands.total)
        found = ntuple(lane -> find_signal(response, losses, states[lane], island, total[lane]), Val(WIDTH))
        islands.signal[island] = lanes(lane -> found[lane].signal)
        islands.inside[island] = lanes(lane -> found[lane].inside)
        islands.reserve[island] = lanes(lane -> found[lane].reserve)
    end
    return islands
end

"By bisection over the island's knots, whose totals still count the generators that are lost."
@noinline function find_signal(response::Response, losses::Losses, state::State, island::Int, total::Float64)
    knots, own = response.knots, span(response.knot_start, island)
    lost = between(losses, state.generators, state.cut_off)
    low, high = first(own) - 1, last(own) + 1 # an end stays outside if the total is out of reach
    over = under = 0.0
    @inbounds while high - low > 1
        middle = (low + high) >> 1
        spare = total - knots[middle].total
        for g in lost
            (; p, share, pmin, pmax) = generator = response.generators[g]
            generator.island == island && (spare += clamp(p + share * knots[middle].signal, pmin, pmax))
        end
        if spare >= 0
            low, over = middle, spare
        else
            high, under = middle, spare
        end
    end
    high > last(own) && return (signal = BEYOND, inside = BEYOND, reserve = over)
    low < first(own) && return (signal = -BEYOND, inside = -BEYOND, reserve = under)
    left, right = knots[low].signal, knots[high].signal
    slope = (right - left) / (over - under)
    signal = over < -under ? left + over * slope : right + under * slope
    return (signal = signal, inside = (left + right) / 2, reserve = 0.0)
end

@inline function active_output((; p, share, pmin, pmax)::Generator, signal::Wide)
    return smaller(larger(p + share * signal, pmin), pmax)
end

@inline function free_share((; p, share, pmin, pmax)::Generator, signal::Wide)
    wanted = p + share * signal
    return choose(smaller(wanted - pmin, pmax - wanted), share, 0)
end

"Set each supply's active output, and its share of any more."
function share_out!((; supplies, islands, running)::Work, response::Response)
    foreach(sums -> fill!(sums, zero(Wide)), (supplies.active, supplies.share, islands.free))
    @inbounds for (generator, runs) in zip(response.generators, running)
        free = runs * free_share(generator, islands.inside[generator.island])
        islands.free[generator.island] += free
        supplies.share[generator.supply] += free
        supplies.active[generator.supply] += runs * active_output(generator, islands.signal[generator.island])
    end
    @inbounds for (s, (; island)) in enumerate(response.supplies)
        whole = islands.free[island]
        supplies.share[s] = choose(whole, supplies.share[s] / whole, supplies.size[s])
        supplies.active[s] += supplies.size[s] * islands.reserve[island]
    end
    return supplies
end

"Return the supplies' largest mismatch as they stand, and their largest urge to switch."
function survey!((; supplies, voltage)::Work, response::Response)
    worst = strongest = zero(Wide)
    @inbounds for (s, supply) in enumerate(response.supplies)
        side, reactive = supplies.side[s], supplies.reactive[s]
        qmin, qmax = supplies.qmin[s], supplies.qmax[s]
        gap = supplies.gap[s] = supply.set_point / sqrt(abs2(voltage[supply.place])) - 1.0
        to_return = choose(qmax - qmin, -STIFFNESS * side * gap, 0)
        urge = supplies.urge[s] = choose(abs(side), to_return, larger(reactive - qmax, qmin - reactive))
        worst = larger(worst, abs(choose(abs(side), choose(side, qmax, qmin) - reactive, STIFFNESS * gap)))
        strongest = larger(strongest, urge)
    end
    return worst, strongest
end

"What a supply gives: its limit if it has switched, and otherwise what is asked, within its range."
@inline function reactive_output(supplies::Supplies, s::Int)
    side, qmin, qmax = supplies.side[s], supplies.qmin[s], supplies.qmax[s]
    return choose(abs(side), choose(side, qmax, qmin), smaller(larger(supplies.reactive[s], qmin), qmax))
end

"Switch the supplies whose urge passes the threshold, and write each one's second mismatch."
function switch!((; supplies, step)::Work, response::Response, threshold::Wide)
    @inbounds for (s, (; place)) in enumerate(response.supplies)
        side, reactive = supplies.side[s], supplies.reactive[s]
        qmin, qmax = supplies.qmin[s], supplies.qmax[s]
        other = choose(abs(side), 0, choose(reactive - qmax, 1, -1))
        side = supplies.side[s] = choose(supplies.urge[s] - threshold, other, side)
        second = choose(abs(side), choose(side, qmax, qmin) - reactive, supplies.gap[s])
        step[place] = eltype(step)(step[place].re, second)
    end
    return supplies
end
