# A branch's limit checks. Magnitudes are compared as squares and angles by a cosine, so a verdict needs
# no root or arctangent.

"""
A branch between two places of the elimination order. Its angle is read within half a turn of its
phase shift, so its limits mark out an arc, with a `middle` and the cosine of its half, squared with its sign.
"""
struct Branch
    from_place::UInt32
    to_place::UInt32
    yff::ComplexF64
    yft::ComplexF64
    ytf::ComplexF64
    ytt::ComplexF64
    middle::ComplexF64
    cosine_squared::Float64
    shift::Float64
    shift_phasor::ComplexF64
end

function Branch(branches::Branches, l::Int, place::Vector{Int}, angle_min::Float64, angle_max::Float64)
    shift = branches.shift[l]
    low, high = max(angle_min - shift, -pi), min(angle_max - shift, pi)
    half = (high - low) / 2
    cosine = half < 0 ? 2.0 : half >= pi ? -2.0 : cos(half) # never, always, or it depends
    from, to = place[branches.from_bus[l]], place[branches.to_bus[l]]
    return Branch(
        from,
        to,
        admittances(branches, l)...,
        cis(shift + low + half),
        signed_square(cosine),
        shift,
        cis(shift),
    )
end

@inline signed_square(x) = x * abs(x)

"The squared flow at each end, a number that is positive outside the angle limits, and `Vf * conj(Vt)`."
@inline function branch_terms(branch::Branch, voltage::Vector{Phasors})
    from, to = @inbounds voltage[branch.from_place], voltage[branch.to_place]
    near, far, across = abs2(from), abs2(to), times_conjugate(from, to)
    sent = abs2(add_product(near * conj(branch.yff), conj(branch.yft), across))
    received = abs2(add_product(far * branch.ytt, branch.ytf, across))
    off_arc = branch.cosine_squared * near * far - signed_square(times_conjugate(across, branch.middle).re)
    return sent, received, off_arc, across
end

"Store a branch's flow at its from end at `at`, and `count` apart its other flow and its angle."
@inline function record_branch!(
    quantities::Vector{Wide},
    at::Int,
    count::Int,
    branch::Branch,
    sent,
    received,
    across,
)
    turned = times_conjugate(across, branch.shift_phasor)
    @inbounds quantities[at], quantities[at + count] = sqrt(sent), sqrt(received)
    @inbounds quantities[at + 2 * count] = branch.shift + atan(turned.im, turned.re)
    return quantities
end
