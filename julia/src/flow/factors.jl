# Sparse LU in 2×2 blocks, one per pair of buses. Its pattern is fixed, so refactorising is cheap
# and the triangular solves are the same straight loops for every lane.

"The matrix `[a b; c d]`."
struct Block
    a::Float64
    b::Float64
    c::Float64
    d::Float64
end

const EMPTY_BLOCK = Block(0, 0, 0, 0)

Base.:-(x::Block, y::Block) = Block(x.a - y.a, x.b - y.b, x.c - y.c, x.d - y.d)
Base.:*(x::Block, y::Block) =
    Block(x.a * y.a + x.b * y.c, x.a * y.b + x.b * y.d, x.c * y.a + x.d * y.c, x.c * y.b + x.d * y.d)

function Base.inv(x::Block)
    scale = 1 / (x.a * x.d - x.b * x.c)
    return Block(scale * x.d, -scale * x.b, -scale * x.c, scale * x.a)
end

@inline Base.:*(m::Block, z::Pairs) = Pairs(m.a * z.re + m.b * z.im, m.c * z.re + m.d * z.im)

"`total - m * z`"
@inline subtract_product(total::Pairs, m::Block, z::Pairs) =
    Pairs(total.re - m.a * z.re - m.b * z.im, total.im - m.c * z.re - m.d * z.im)

"Sorted columns of a sparse matrix, row after row."
struct Pattern
    start::Vector{Int}
    column::Vector{Int}
end

Pattern(rows::Vector{Vector{Int}}) = Pattern(cumsum([1; length.(rows)]), reduce(vcat, sort.(rows)))

@inline slots(pattern::Pattern, row::Int) = @inbounds pattern.start[row]:(pattern.start[row+1]-1)

function slot(pattern::Pattern, row::Int, column::Int)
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
    return order, Pattern([place[graph[node]] for node in order])
end

"Slot `(i, j)` of the pattern holds block `(i, j)` in `upper` and block `(j, i)` in `lower`."
struct Factors
    pattern::Pattern
    diagonal::Vector{Block}
    upper::Vector{Block}
    lower::Vector{Block}
end

function Factors(pattern::Pattern)
    blocks(count) = fill(EMPTY_BLOCK, count)
    count = length(pattern.column)
    return Factors(pattern, blocks(length(pattern.start) - 1), blocks(count), blocks(count))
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
                blocks[at] -= multiplier * factors.upper[beside]
            end
        end
    end
    return factors
end

function solve!(x::Vector{Pairs}, factors::Factors)
    pattern, column = factors.pattern, factors.pattern.column
    diagonal, upper, lower = factors.diagonal, factors.upper, factors.lower
    @inbounds for k in eachindex(x)
        known = x[k]
        for at in slots(pattern, k)
            x[column[at]] = subtract_product(x[column[at]], lower[at], known)
        end
    end
    @inbounds for k in length(x):-1:1
        rest = x[k]
        for at in slots(pattern, k)
            rest = subtract_product(rest, upper[at], x[column[at]])
        end
        x[k] = diagonal[k] * rest
    end
    return x
end
