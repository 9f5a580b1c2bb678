# One number from each of several samples, held in vector registers. Plain numbers mix in freely.

const WIDTH = 16 # one 512-bit register in single precision, and two in double

struct Lanes{T}
    register::NTuple{WIDTH, VecElement{T}}
end

const Wide = Lanes{Float64}

@inline function lanes(f::F, ::Type{T} = Float64) where {F, T}
    return Lanes{T}(ntuple(lane -> VecElement(T(f(lane))), Val(WIDTH)))
end
@inline Lanes{T}(x::Real) where {T} = lanes(_ -> x, T)
@inline Lanes{T}(x::Lanes{T}) where {T} = x
@inline Base.getindex(x::Lanes, lane::Int) = @inbounds x.register[lane].value
@inline Base.zero(::Type{Lanes{T}}) where {T} = Lanes{T}(0)
@inline Base.convert(::Type{Lanes{T}}, x::Union{Real, Lanes}) where {T} = Lanes{T}(x)

# Spelt out for LLVM, which does not reliably vectorise tuples. `contract` allows fused multiply-adds.
# `larger` and `smaller` give their first argument where either is NaN.
for (T, word, Other, other, conversion) in (
        (Float64, "double", Float32, "float", "fpext"),
        (Float32, "float", Float64, "double", "fptrunc"),
    )
    vector, Register = "<$WIDTH x $word>", NTuple{WIDTH, VecElement{T}}
    pick(test, yes, no) = "%c = fcmp $test\n%r = select <$WIDTH x i1> %c, $vector $yes, $vector $no"
    call(instructions, arguments...) = :(
        Lanes{$T}(Base.llvmcall(
            $("$instructions\nret $vector %r"),
            $Register,
            $(Tuple{(Register for _ in arguments)...}),
            $((:($x.register) for x in arguments)...),
        ))
    )
    for (name, instructions) in (
            :(Base.:+) => "%r = fadd contract $vector %0, %1",
            :(Base.:-) => "%r = fsub contract $vector %0, %1",
            :(Base.:*) => "%r = fmul contract $vector %0, %1",
            :(Base.:/) => "%r = fdiv $vector %0, %1",
            :larger => pick("ogt $vector %1, %0", "%1", "%0"),
            :smaller => pick("olt $vector %1, %0", "%1", "%0"),
        )
        @eval @inline $name(a::Lanes{$T}, b::Lanes{$T}) = $(call(instructions, :a, :b))
        @eval @inline $name(a::Lanes{$T}, b::Real) = $name(a, Lanes{$T}(b))
        @eval @inline $name(a::Real, b::Lanes{$T}) = $name(Lanes{$T}(a), b)
    end
    @eval begin
        @inline Base.:-(a::Lanes{$T}) = $(call("%r = fneg $vector %0", :a))
        @inline choose(a::Lanes{$T}, b::Lanes{$T}, c::Lanes{$T}) = $(
            call(pick("ogt $vector %0, zeroinitializer", "%1", "%2"), :a, :b, :c)
        )
        @inline Lanes{$T}(x::Lanes{$Other}) = Lanes{$T}(Base.llvmcall(
            $("%r = $conversion <$WIDTH x $other> %0 to $vector\nret $vector %r"),
            $Register,
            Tuple{NTuple{WIDTH, VecElement{$Other}}},
            x.register,
        ))
    end
end

"In each lane, `positive` where `test` is above zero and `otherwise` elsewhere."
@inline function choose(test::Lanes{T}, positive, otherwise) where {T}
    return choose(test, Lanes{T}(positive), Lanes{T}(otherwise))
end

@inline anywhere(test::Lanes) = reduce(|, ntuple(lane -> test[lane] > 0, Val(WIDTH)))
@inline Base.abs(x::Lanes{T}) where {T} = lanes(lane -> abs(x[lane]), T)
@inline Base.sqrt(x::Lanes{T}) where {T} = lanes(lane -> Base.sqrt_llvm(x[lane]), T)

const ARCTANGENT = ntuple(k -> (-1)^(k - 1) / (2k - 1), 18) # exact to rounding within π/8 of zero

"`atan(y, x)`, by reflections into the first eighth of a turn and a turn back by as much if that is nearer."
@inline function Base.atan(y::Wide, x::Wide)
    least, most = smaller(abs(x), abs(y)), larger(abs(x), abs(y))
    far = least - tan(pi / 8) * most
    tangent = choose(far, least - most, least) / choose(far, least + most, most)
    angle = choose(far, pi / 4, 0.0) + tangent * polynomial(tangent * tangent, ARCTANGENT)
    angle = choose(abs(y) - abs(x), pi / 2 - angle, angle)
    angle = choose(-x, pi - angle, angle)
    return choose(-y, -angle, angle)
end

@inline function polynomial(x::Wide, terms::Tuple)
    value = Wide(last(terms))
    for k in length(terms) - 1:-1:1
        value = value * x + terms[k]
    end
    return value
end
