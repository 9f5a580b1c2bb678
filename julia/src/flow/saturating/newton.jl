# The mismatch, and one step of Newton's method. The mismatch is eliminated along with the matrix, so L
# is never stored. Every bus has both balances. The angle of an island's anchor is fixed, and the change
# in the island's generation takes that unknown's place.

"Write the mismatch, and return its largest size or NaN. `survey!` judges the supplies' reactive power."
function mismatch!(work::Work, pattern::Pattern, places::Vector{Place})
    (; voltage, supplies, demand), column = work, pattern.admittance_column
    worst = total = zero(Wide)
    @inbounds for (i, (; supply)) in enumerate(places)
        entries = span(pattern.admittance_start, i)
        drawn = work.altered[i] ?
            current(work.admittance, column, entries, voltage) :
            current(pattern.admittance, column, entries, voltage)
        taken = times_conjugate(voltage[i], drawn) + demand[i]
        p, q = supplies.active[supply] - taken.re, -taken.im
        work.rounded[i], work.step[i] = voltage[i], Pairs(p, q)
        total += p * q # unlike a comparison, a sum keeps a NaN
        worst = larger(worst, abs(p))
        if supply < length(supplies.reactive)
            supplies.reactive[supply] = taken.im
        else
            worst = larger(worst, abs(q))
        end
    end
    return worst + 0.0 * total
end

"Move the lanes where `moving` is 1. Return how many pivots have a negative determinant."
function advance!(work::Work{X}, ::Nothing, model::Model, moving::Wide) where {X}
    (; step, upper, voltage), plan, total, mask = work, model.plan, work.islands.total, X(moving)
    buses = length(voltage)
    fill!(view(step, buses + 1:length(step)), -1 + 0im)
    inverted = eliminate!(work, model)
    for island in eachindex(total)
        total[island] -= Wide(choose(mask, step[buses + island].im, 0))
    end
    @inbounds for i in buses:-1:1
        found = zero(Pairs{X})
        for k in span(plan.upper_start, i)
            found = subtract_product(found, upper[k], step[plan.upper_column[k]])
        end
        step[i] = found
        voltage[i] = moved(voltage[i], found, mask)
    end
    return Wide(inverted)
end

"Reduce the system to I + U, row by row, and find the fall in each island's generation."
function eliminate!(work::Work{X}, (; layout, plan, response)::Model) where {X}
    (; row, upper, step), pattern = work, layout.pattern
    inverted, update = zero(X), 0
    @inbounds for (i, bus) in enumerate(response.places)
        before, after = span(pattern.lower_start, i), span(plan.upper_start, i)
        diagonal = length(before) + 1
        last = diagonal + length(after)
        jacobian_row!(work, pattern, plan, bus, i, diagonal)
        row[last] = Block{X}(step[i].re, work.supplies.share[bus.supply], step[i].im, 0)
        for (slot, k) in enumerate(before)
            lower = take!(row, slot)
            for j in span(plan.upper_start, pattern.block_column[k])
                target = plan.update_slot[update += 1]
                row[target] = subtract_product(row[target], lower, upper[j])
            end
        end
        pivot = take!(row, diagonal)
        work.anchoring[i] && (pivot = anchored!(work, pivot, row[last], bus.island, i))
        inverted += choose(determinant(pivot), 0, 1)
        inverse = inv(pivot)
        for (offset, k) in enumerate(after)
            upper[k] = inverse * take!(row, diagonal + offset)
        end
    end
    return inverted
end

@inline function take!(row::Vector{Block{X}}, slot::Int) where {X}
    block = @inbounds row[slot]
    @inbounds row[slot] = zero(Block{X})
    return block
end

"In the lanes where place `i` is the anchor, solve for the island's generation in place of the angle."
function anchored!(work::Work{X}, pivot::Block{X}, border::Block{X}, island::Integer, i::Int) where {X}
    elsewhere, at = X(abs(work.islands.anchor[island] - i)), length(work.voltage) + island
    pivot = Block(
        choose(elsewhere, pivot.a, border.b + NUDGE),
        pivot.b,
        choose(elsewhere, pivot.c, border.d),
        pivot.d,
    )
    fall = (pivot.d * border.a - pivot.b * border.c) / determinant(pivot)
    work.step[at] = Pairs(work.step[at].re, choose(elsewhere, work.step[at].im, fall))
    return pivot
end

"Where a lane holds the bus's voltage, the second equation is that of the magnitude alone."
@inline function jacobian_row!(
    work::Work{X},
    pattern::Pattern,
    plan::Elimination,
    bus::Place,
    i::Int,
    diagonal::Int,
) where {X}
    (; row, rounded) = work
    @inbounds begin
        q_given, own = X(abs(work.supplies.side[bus.supply])), zero(Pairs{X})
        for k in span(pattern.admittance_start, i)
            admittance = work.altered[i] ? Pairs{X}(work.admittance[k]) : Pairs{X}(pattern.admittance[k])
            term = times_conjugate(rounded[i], admittance * rounded[pattern.admittance_column[k]])
            row[plan.admittance_slot[k]] = Block(term.im, term.re, -q_given * term.re, q_given * term.im)
            own += term
        end
        (; a, b, c, d) = row[diagonal]
        row[diagonal] = Block(
            a - own.im + NUDGE,
            b + own.re,
            c + q_given * own.re,
            d + q_given * own.im + (1.0 - q_given + NUDGE),
        )
    end
    return row
end
