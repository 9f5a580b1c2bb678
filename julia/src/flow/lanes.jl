# One number from each of several samples, held in vector registers.

const WIDTH = 8
const Register = NTuple{WIDTH,VecElement{Float64}}

struct Lanes
    register::Register
end

@inline lanes(f::F) where {F} = Lanes(ntuple(lane -> VecElement(Float64(f(lane))), Val(WIDTH)))
@inline Lanes(x::Float64) = lanes(_ -> x)
@inline Base.getindex(x::Lanes, lane::Int) = @inbounds x.register[lane].value

# Spelt out for LLVM, which does not reliably vectorise tuples. `contract` allows fused multiply-adds.
const VECTOR = "<$WIDTH x double>"
for (name, instructions) in (
    :(Base.:+) => "%r = fadd contract $VECTOR %0, %1",
    :(Base.:-) => "%r = fsub contract $VECTOR %0, %1",
    :(Base.:*) => "%r = fmul contract $VECTOR %0, %1",
    :(Base.:/) => "%r = fdiv $VECTOR %0, %1",
    :larger => "%c = fcmp ogt $VECTOR %0, %1\n%r = select <$WIDTH x i1> %c, $VECTOR %0, $VECTOR %1",
)
    code = "$instructions\nret $VECTOR %r"
    @eval begin
        @inline $name(a::Lanes, b::Lanes) =
            Lanes(Base.llvmcall($code, Register, Tuple{Register,Register}, a.register, b.register))
        @inline $name(a::Lanes, b::Float64) = $name(a, Lanes(b))
        @inline $name(a::Float64, b::Lanes) = $name(Lanes(a), b)
    end
end

@inline Base.abs(x::Lanes) = larger(x, 0.0 - x)
@inline Base.sqrt(x::Lanes) = lanes(lane -> Base.sqrt_llvm(x[lane]))

"A complex number, or any other pair such as (P, Q), in each lane."
struct Pairs
    re::Lanes
    im::Lanes
end

@inline Pairs(z::ComplexF64) = Pairs(Lanes(real(z)), Lanes(imag(z)))
@inline Base.getindex(z::Pairs, lane::Int) = complex(z.re[lane], z.im[lane])
@inline Base.abs(z::Pairs) = sqrt(z.re * z.re + z.im * z.im)

"`total + y * z`"
@inline add_product(total::Pairs, y::ComplexF64, z::Pairs) =
    Pairs(total.re + real(y) * z.re - imag(y) * z.im, total.im + real(y) * z.im + imag(y) * z.re)

@inline Base.:*(y::ComplexF64, z::Pairs) =
    Pairs(real(y) * z.re - imag(y) * z.im, real(y) * z.im + imag(y) * z.re)

"`a * conj(b)`"
@inline times_conjugate(a::Pairs, b::Pairs) = Pairs(a.re * b.re + a.im * b.im, a.im * b.re - a.re * b.im)
