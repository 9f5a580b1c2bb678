# The small system of a step on shared factors. Each lane factorises it for its own switched supplies.
# Those that no lane has switched are left out. They would only add zeros, so lanes stay independent.

"Its rows are `Shared.switching`."
struct Small
    shared::Shared
    above::Vector{Narrow} # the room to qmax that the first solve predicts
    below::Vector{Narrow}
    gap::Vector{Narrow}
    side::Vector{Narrow}
    stretch::Vector{Narrow} # the solution: each supply's relative change in voltage
    inverse::Vector{Narrow} # of the pivots
    scratch::Vector{Narrow}
    surplus::Vector{Narrow} # per island, like the next
    worth::Vector{Narrow}
    used::Vector{Bool}  # whether any lane of the group has switched it
    stale::Vector{Bool} # whether its factors are out of date
    rows::Vector{Int}   # those in `pattern`
    pattern::SparseRows # of the factors, in the used rows and columns
    diagonal::Vector{Int}
    factors::Vector{Narrow}
end

function Small(shared::Shared, islands::Int)
    count, filled = length(shared.switching), length(shared.filled.column)
    blank = [Vector{Narrow}(undef, length) for length in [fill(count, 7); islands; islands]]
    pattern = SparseRows(zeros(Int, count + 1), zeros(Int, filled + 1))
    used, stale, factors = fill(false, count), fill(false, count), Vector{Narrow}(undef, filled)
    return Small(shared, blank..., used, stale, Int[], pattern, zeros(Int, count), factors)
end

forget!(small::Small) = (fill!(small.used, false); empty!(small.rows))

function solve_small!(small::Small)
    (; rows, pattern, diagonal, factors, stretch), column = small, small.pattern.column
    count(small.used) == length(rows) || restrict!(small)
    factorise_small!(small)
    @inbounds for row in rows
        side = small.side[row]
        value = choose(abs(side), choose(side, small.above[row], small.below[row]), small.gap[row])
        for k in pattern.start[row]:diagonal[row] - 1
            value -= factors[k] * stretch[column[k]]
        end
        stretch[row] = value * small.inverse[row]
    end
    @inbounds for row in Iterators.reverse(rows)
        value = stretch[row]
        for k in diagonal[row] + 1:pattern.start[row + 1] - 1
            value -= factors[k] * stretch[column[k]]
        end
        stretch[row] = value
    end
    return stretch
end

"Keep the pattern of the factors in the rows and columns that are used."
function restrict!((; shared, used, stale, rows, pattern, diagonal)::Small)
    next = 1
    empty!(rows)
    @inbounds for row in eachindex(used)
        pattern.start[row], stale[row] = next, used[row]
        used[row] || continue
        push!(rows, row)
        for column in view(shared.filled.column, slots(shared.filled, row))
            column == row && (diagonal[row] = next)
            pattern.column[next] = column
            next += used[column]
        end
    end
    return pattern.start[end] = next
end

"As (D + L)(I + U), row by row. Where a lane holds the voltage, the row is the identity's."
function factorise_small!(small::Small)
    (; shared, scratch, factors, diagonal, stale), (; start, column) = small, small.pattern
    @inbounds for row in small.rows
        stale[row] || continue
        stale[row], switched = false, abs(small.side[row])
        for k in span(start, row)
            scratch[column[k]] = 0
        end
        for k in slots(shared.kept, row)
            scratch[shared.kept.column[k]] = switched * shared.stiffness[k]
        end
        for k in start[row]:diagonal[row] - 1
            earlier = column[k]
            lower = factors[k] = scratch[earlier]
            for j in diagonal[earlier] + 1:start[earlier + 1] - 1
                scratch[column[j]] -= lower * factors[j]
            end
        end
        inverse = small.inverse[row] = choose(switched, 1.0 / scratch[row], 1)
        for k in diagonal[row] + 1:start[row + 1] - 1
            factors[k], stale[column[k]] = inverse * scratch[column[k]], true
        end
    end
    return factors
end

"Switch the supplies that the predicted step leaves on the wrong side. Return whether any did."
function switch_small!(small::Small, moving::Narrow, tolerance::Float64)
    shared, changes, found = small.shared, fill!(small.scratch, zero(Narrow)), false
    @inbounds for column in small.rows, k in slots(shared.kept, column)
        changes[shared.kept.column[k]] += shared.transposed[k] * small.stretch[column]
    end
    @inbounds for (row, change) in enumerate(changes)
        side, over, under = small.side[row], change - small.above[row], small.below[row] - change
        to_return = STIFFNESS * side * (small.stretch[row] - small.gap[row])
        urge = moving * (choose(abs(side), to_return, larger(over, under)) - tolerance)
        anywhere(urge) || continue
        small.side[row] = choose(urge, choose(abs(side), 0, choose(over, 1, -1)), side)
        small.used[row] = small.stale[row] = found = true
    end
    return found
end
