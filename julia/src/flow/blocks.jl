# Complex numbers and 2×2 matrices whose entries are lanes, or plain numbers that all lanes share.

"A complex number, or any other pair such as (P, Q)."
struct Pairs{X}
    re::X
    im::X
end

const Phasors = Pairs{Wide}

@inline Pairs{X}(z::Union{Pairs, Complex}) where {X} = Pairs{X}(z.re, z.im)
@inline Base.convert(::Type{Pairs{X}}, z::Union{Pairs, Complex}) where {X} = Pairs{X}(z)
@inline Base.zero(::Type{Pairs{X}}) where {X} = Pairs(zero(X), zero(X))
@inline Base.getindex(z::Pairs, lane::Int) = complex(z.re[lane], z.im[lane])
@inline Base.abs2(z::Pairs) = z.re * z.re + z.im * z.im
@inline Base.:+(a::Pairs, b::Pairs) = Pairs(a.re + b.re, a.im + b.im)
@inline Base.:-(a::Pairs, b::Pairs) = Pairs(a.re - b.re, a.im - b.im)
@inline Base.:*(x::Lanes, z::Union{Pairs, Complex}) = Pairs(x * z.re, x * z.im)
@inline function Base.:*(y::Union{Pairs, Complex}, z::Pairs)
    return Pairs(y.re * z.re - y.im * z.im, y.re * z.im + y.im * z.re)
end

"`total + y * z`, in an order that fuses every product."
@inline function add_product(total::Pairs, y, z::Pairs)
    return Pairs(total.re + y.re * z.re - y.im * z.im, total.im + y.re * z.im + y.im * z.re)
end

"`a * conj(b)`"
@inline times_conjugate(a, b) = Pairs(a.re * b.re + a.im * b.im, a.im * b.re - a.re * b.im)

"""
Turn a voltage by `found.re` and stretch it by `found.im`. The turn is the Padé form of `cis`, which has
length 1, so a held voltage stays held. No bit changes in the lanes where `moving` is 0.
"""
@inline function moved(voltage::Phasors, found::Pairs{X}, moving::X) where {X}
    step = Phasors(choose(moving, found.re, 0), choose(moving, found.im, 0))
    square, growth = step.re * step.re, 1.0 + step.im
    along = 2.0 - square * (1 / 6)
    scale = (growth + growth) * along / (along * along + square)
    return Pairs(scale * along - growth, scale * step.re) * voltage
end

"The matrix `[a b; c d]`."
struct Block{X}
    a::X
    b::X
    c::X
    d::X
end

# Added to the Jacobian's diagonal. It stands in for pivoting where a bus's admittances cancel exactly,
# and changes only the steps, never the solution.
const NUDGE = 1.0e-8

@inline Base.zero(::Type{Block{X}}) where {X} = Block(zero(X), zero(X), zero(X), zero(X))
@inline Base.getindex(m::Block, lane::Int) = Block{Float32}(m.a[lane], m.b[lane], m.c[lane], m.d[lane])
@inline Base.:*(m::Block, z::Pairs) = Pairs(m.a * z.re + m.b * z.im, m.c * z.re + m.d * z.im)
@inline function Base.:*(x::Block, y::Block)
    return Block(x.a * y.a + x.b * y.c, x.a * y.b + x.b * y.d, x.c * y.a + x.d * y.c, x.c * y.b + x.d * y.d)
end

@inline Base.transpose(m::Block) = Block(m.a, m.c, m.b, m.d)
@inline determinant(m::Block) = m.a * m.d - m.b * m.c

@inline function Base.inv(m::Block)
    scale = 1.0 / determinant(m)
    return Block(scale * m.d, -scale * m.b, -scale * m.c, scale * m.a)
end

"`total - m * z`"
@inline function subtract_product(total::Pairs, m::Block, z::Pairs)
    return Pairs(total.re - m.a * z.re - m.b * z.im, total.im - m.c * z.re - m.d * z.im)
end

@inline function subtract_product(total::Block, x::Block, y::Block)
    return Block(
        total.a - x.a * y.a - x.b * y.c,
        total.b - x.a * y.b - x.b * y.d,
        total.c - x.c * y.a - x.d * y.c,
        total.d - x.c * y.b - x.d * y.d,
    )
end

"The entries of one row of a sparse matrix, from where each row starts."
@inline span(start::Vector, row::Integer) = @inbounds Int(start[row]):(Int(start[row + 1]) - 1)

"The current that a row of the admittance matrix draws."
@inline function current(
    admittance::Vector,
    column::Vector,
    entries::UnitRange{Int},
    voltage::Vector{Phasors},
)
    total = zero(Phasors)
    @inbounds for k in entries
        total = add_product(total, admittance[k], voltage[column[k]])
    end
    return total
end
