# From solved voltages to the checked quantities, in the order that `Limits` describes.

"Write all that `out` asks for about the samples in the lanes, whose `converged` flags are set."
function report!(out::FlowBuffers, flow::PowerFlow, state::State, total::Lanes, samples::UnitRange{Int})
    values, voltage = out.values, out.voltage
    excess = check!(values, flow, state, total, samples)
    for (lane, sample) in enumerate(samples)
        converged = out.converged[sample]
        out.violated[sample] = !(converged && excess[lane] <= flow.limits.tolerance)
        if values !== nothing && !converged
            values[:, sample] .= NaN
        end
        if voltage !== nothing
            for (bus, i) in enumerate(flow.equations.place)
                voltage[bus, sample] = converged ? state.voltage[i][lane] : complex(NaN, NaN)
            end
        end
    end
    return out
end

"Return how far each lane passes its worst limit, and store the quantities if `values` is a matrix."
function check!(values, flow::PowerFlow, state::State, total::Lanes, samples::UnitRange{Int})
    dispatch, branches, equations = flow.dispatch, flow.network.branches, flow.equations
    place, voltage, polar = equations.place, state.voltage, state.step
    sink = (values, flow.limits, samples)
    excess, quantity = Lanes(-Inf), 0

    for g in eachindex(flow.network.generators.bus)
        excess = record!(sink, quantity += 1, dispatch.pg[g] + dispatch.participation[g] * total, excess)
    end
    i = place[flow.network.reference]
    excess = record!(sink, quantity += 1, injection(equations, voltage, i).re - state.scheduled[i].re, excess)
    @inbounds for bus in flow.generator_buses
        i = place[bus]
        fixed = imag(flow.scheduled[i] + flow.network.buses.demand[bus])
        settled = injection(equations, voltage, i).im - state.scheduled[i].im
        excess = record!(sink, quantity += 1, fixed + (1 - equations.balances_q[i]) * settled, excess)
    end
    @inbounds for i in place
        magnitude = abs(voltage[i])
        polar[i] = Pairs(magnitude, turn(voltage[i], magnitude, flow.nominal[i]))
        excess = record!(sink, quantity += 1, magnitude, excess)
    end
    count = length(branches.row)
    @inbounds for l in 1:count
        f, t = place[branches.from_bus[l]], place[branches.to_bus[l]]
        yff, yft, ytf, ytt = flow.admittances[l]
        from_end = polar[f].re * abs(add_product(yff * voltage[f], yft, voltage[t]))
        to_end = polar[t].re * abs(add_product(ytf * voltage[f], ytt, voltage[t]))
        across = flow.nominal_angle[l] + (polar[f].im - polar[t].im)
        excess = record!(sink, quantity + l, from_end, excess)
        excess = record!(sink, quantity + count + l, to_end, excess)
        excess = record!(sink, quantity + 2 * count + l, across, excess)
    end
    return excess
end

@inline function record!((values, limits, samples), quantity::Int, value::Lanes, excess::Lanes)
    if values !== nothing
        for lane in 1:WIDTH
            lane <= length(samples) || break
            @inbounds values[quantity, first(samples)+lane-1] = value[lane]
        end
    end
    return @inbounds larger(larger(value - limits.upper[quantity], limits.lower[quantity] - value), excess)
end

const SERIES_RANGE = 0.15 # up to here the series below is exact to rounding

"The angle from `nominal` to `voltage`, from the tangent of its half."
@inline function turn(voltage::Pairs, magnitude::Lanes, nominal::ComplexF64)
    relative = conj(nominal) * voltage
    tangent = relative.im / (relative.re + sqrt(abs2(nominal)) * magnitude)
    s = tangent * tangent
    tail = 1 / 9 - s * (1 / 11 - s * (1 / 13 - s * (1 / 15)))
    series = 2.0 * tangent * (1.0 - s * (1 / 3 - s * (1 / 5 - s * (1 / 7 - s * tail))))
    wide = reduce(|, ntuple(lane -> s[lane] > SERIES_RANGE^2, Val(WIDTH)))
    return wide ? wide_turn(tangent, series) : series
end

@noinline wide_turn(tangent::Lanes, series::Lanes) =
    lanes(lane -> tangent[lane]^2 > SERIES_RANGE^2 ? 2 * atan(tangent[lane]) : series[lane])
