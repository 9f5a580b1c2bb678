# From solved voltages to the checked quantities, in the order that `Limits` describes.

"Return a number that is positive in the lanes that violate a limit, and store the quantities if they are wanted."
function check!(state::State, flow::PowerFlow)
    (; voltage, scheduled, total, quantities), (; network, dispatch, equations, lower, upper) = state, flow
    place, wanted, excess, at = equations.place, !isempty(quantities), zero(Wide), 0

    @inbounds for (g, bus) in enumerate(network.generators.bus)
        output = dispatch.pg[g] + dispatch.participation[g] * total[network.island[bus]]
        excess = check_output!(quantities, flow, at += 1, output, excess)
    end
    @inbounds for bus in network.reference
        output = injection(equations, voltage, place[bus]).re - scheduled[place[bus]].re
        excess = check_output!(quantities, flow, at += 1, output, excess)
    end
    @inbounds for bus in flow.generator_buses
        i = place[bus]
        fixed = imag(flow.scheduled[i] + network.buses.demand[bus])
        settled = injection(equations, voltage, i).im - scheduled[i].im
        output = fixed + (1 - equations.balances_q[i]) * settled
        excess = check_output!(quantities, flow, at += 1, output, excess)
    end
    @inbounds for i in place
        square, at = abs2(voltage[i]), at + 1
        excess = larger(excess, larger(square - signed_square(upper[at]), signed_square(lower[at]) - square))
        wanted && (quantities[at] = sqrt(square))
    end
    @inbounds for branch in flow.branches
        (sent, received, off_arc, across), at = branch_terms(branch, voltage), at + 1
        excess = larger(larger(excess, off_arc), larger(sent, received) - signed_square(upper[at]))
        wanted && record_branch!(quantities, at, length(flow.branches), branch, sent, received, across)
    end
    return excess
end

@inline function check_output!(quantities::Vector{Wide}, flow::PowerFlow, at::Int, output::Wide, excess::Wide)
    isempty(quantities) || @inbounds quantities[at] = output
    return @inbounds larger(excess, larger(output - flow.upper[at], flow.lower[at] - output))
end
