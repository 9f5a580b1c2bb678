# Sparse LU in 2×2 blocks, one per pair of buses. Its pattern is fixed, so refactorising is cheap
# and the triangular solves are the same straight loops for every lane.

"Sorted columns of a sparse matrix, row after row."
struct SparseRows
    start::Vector{Int}
    column::Vector{Int}
end

SparseRows(rows::Vector{Vector{Int}}) = SparseRows(cumsum([1; length.(rows)]), reduce(vcat, sort.(rows)))

@inline slots(pattern::SparseRows, row::Int) = span(pattern.start, row)

function slot(pattern::SparseRows, row::Int, column::Int)
    range = slots(pattern, row)
    return first(range) - 1 + searchsortedfirst(view(pattern.column, range), column)
end

"Order a graph by minimum degree. Return the order and, in its numbering, the upper factor's pattern."
function eliminate(neighbours::Vector{Vector{Int}})
    graph, order, degree = copy.(neighbours), Int[], 0
    waiting = collect(eachindex(graph))
    while !isempty(waiting)
        filter!(waiting) do node
            length(graph[node]) > degree && return true
            for other in graph[node]
                filter!(!isequal(node), graph[other])
                for joined in graph[node]
                    joined == other || joined in graph[other] || push!(graph[other], joined)
                end
            end
            push!(order, node)
            return false
        end
        degree = isempty(waiting) ? 0 : minimum(node -> length(graph[node]), waiting)
    end
    place = invperm(order)
    return order, SparseRows([place[graph[node]] for node in order])
end

"Slot `(i, j)` of the pattern holds block `(i, j)` in `upper` and block `(j, i)` in `lower`."
struct Factors{X}
    pattern::SparseRows
    diagonal::Vector{Block{X}}
    upper::Vector{Block{X}}
    lower::Vector{Block{X}}
end

function Factors(pattern::SparseRows)
    blocks(count) = Vector{Block{Wide}}(undef, count)
    count = length(pattern.column)
    return Factors(pattern, blocks(length(pattern.start) - 1), blocks(count), blocks(count))
end

"One lane's factors, for all lanes to share. Single precision halves the cost of a solve."
function Base.getindex(factors::Factors{Wide}, lane::Int)
    return Factors(
        factors.pattern,
        getindex.(factors.diagonal, lane),
        getindex.(factors.upper, lane),
        getindex.(factors.lower, lane),
    )
end

@inline function locate(factors::Factors, i::Int, j::Int)
    i == j && return factors.diagonal, i
    return (i < j ? factors.upper : factors.lower), slot(factors.pattern, minmax(i, j)...)
end

"Replace the matrix by its factors, with the diagonal blocks inverted."
function factorise!(factors::Factors)
    pattern = factors.pattern
    for k in eachindex(factors.diagonal)
        pivot = factors.diagonal[k] = inv(factors.diagonal[k])
        for below in slots(pattern, k)
            multiplier = factors.lower[below] *= pivot
            for beside in slots(pattern, k)
                blocks, at = locate(factors, pattern.column[below], pattern.column[beside])
                blocks[at] = subtract_product(blocks[at], multiplier, factors.upper[beside])
            end
        end
    end
    return factors
end

"Replace `step` by the solution, and tell `visit` each bus's as it is found."
@inline function solve!(
    visit::F,
    step::Vector{<:Pairs},
    (; pattern, diagonal, upper, lower)::Factors,
) where {F}
    column = pattern.column
    @inbounds for k in eachindex(diagonal)
        known = step[k]
        for at in slots(pattern, k)
            step[column[at]] = subtract_product(step[column[at]], lower[at], known)
        end
    end
    @inbounds for k in length(diagonal):-1:1
        rest = step[k]
        for at in slots(pattern, k)
            rest = subtract_product(rest, upper[at], step[column[at]])
        end
        found = step[k] = diagonal[k] * rest
        @inline visit(k, found)
    end
    return step
end

solve!(step::Vector{<:Pairs}, factors::Factors) = solve!((_, _) -> nothing, step, factors)

function solve_transposed!(step::Vector{<:Pairs}, (; pattern, diagonal, upper, lower)::Factors)
    for k in eachindex(diagonal)
        step[k] = transpose(diagonal[k]) * step[k]
        foreach(at -> step[pattern.column[at]] -= transpose(upper[at]) * step[k], slots(pattern, k))
    end
    for k in length(diagonal):-1:1, at in slots(pattern, k)
        step[k] -= transpose(lower[at]) * step[pattern.column[at]]
    end
    return step
end

"Solve for the mismatch in `step`, and move the voltages of the lanes where `moving` is 1, not 0."
function advance!(voltage::Vector{Phasors}, step::Vector{Pairs{X}}, factors::Factors, moving::Wide) where {X}
    mask = X(moving)
    return solve!((k, found) -> @inbounds(voltage[k] = moved(voltage[k], found, mask)), step, factors)
end
