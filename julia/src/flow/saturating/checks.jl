# The limit checks and the values. Only the reserve, voltages, flows and angles can be violated.

"Return a number that is positive in the lanes that violate a limit. Voltages that are cut off become NaN."
function check!(work::Work, (; layout, response)::Model, losses::Losses, wanted::Bool)
    (; voltage, quantities, states), (; lower, upper) = work, response
    for (lane, state) in enumerate(states), i in between(losses, state.cut_off, state.anchors)
        set_lane!(voltage, i, lane, complex(NaN, NaN))
    end
    intact, excess, at = lanes(lane -> states[lane].intact), zero(Wide), length(response.generators)
    wanted && record_generators!(work, response)
    for reserve in work.islands.reserve
        quantities[at += 1] = reserve
        excess = larger(excess, abs(reserve) - upper[at, 1])
    end
    at += length(response.supplies)
    @inbounds for i in layout.place
        square, at = abs2(voltage[i]), at + 1
        over, under = square - squared(upper, at, intact), squared(lower, at, intact) - square
        excess = larger(excess, larger(over, under))
        wanted && (quantities[at] = sqrt(square))
    end
    count = length(layout.branches)
    @inbounds for (l, branch) in enumerate(layout.branches)
        sent, received, off_arc, across = branch_terms(branch, voltage)
        over = larger(larger(sent, received) - squared(upper, at + l, intact), intact * off_arc)
        excess = larger(excess, work.opened[l] ? over * work.closed[l] : over)
        wanted || continue
        record_branch!(quantities, at + l, count, branch, sent, received, across)
        work.opened[l] || continue
        for k in (at + l, at + count + l, at + 2 * count + l)
            quantities[k] = choose(work.closed[l], quantities[k], 0)
        end
    end
    return excess
end

"Each lane's bound, squared with its sign."
@inline function squared(bounds::Matrix{Float64}, at::Int, intact::Wide)
    return @inbounds choose(intact, signed_square(bounds[at, 1]), signed_square(bounds[at, 2]))
end

function record_generators!((; quantities, islands, running, supplies)::Work, response::Response)
    for (g, generator) in enumerate(response.generators)
        quantities[g] = choose(running[g], active_output(generator, islands.signal[generator.island]), 0)
    end
    for s in eachindex(response.supplies)
        quantities[length(running) + length(islands.reserve) + s] = reactive_output(supplies, s)
    end
    return quantities
end

"Turn each island so that its reference has the dispatch's angle."
function turn_to_references!((; voltage, states)::Work, places::Vector{Place}, losses::Losses)
    turns = map(1:Int(states[1].references - states[1].anchors)) do island
        turn = map(enumerate(states)) do (lane, state)
            i = between(losses, state.references, state.var"end")[island]
            return cis(places[i].angle - angle(voltage[i][lane]))
        end
        return Pairs(lanes(lane -> real(turn[lane])), lanes(lane -> imag(turn[lane])))
    end
    @inbounds for (i, bus) in enumerate(places)
        voltage[i] = turns[bus.island] * voltage[i]
    end
    return voltage
end
