"The in-service grid as arrays. Elements refer to buses by position; a missing limit is infinite."
module Grids

export Buses, Generators, Branches, Network, Dispatch, admittances

Base.@kwdef struct Buses
    number::Vector{Int} # in the case file
    demand::Vector{ComplexF64}
    shunt::Vector{ComplexF64}
    vmin::Vector{Float64}
    vmax::Vector{Float64}
end

Base.@kwdef struct Generators
    row::Vector{Int} # in the case file
    bus::Vector{Int}
    pmin::Vector{Float64}
    pmax::Vector{Float64}
    qmin::Vector{Float64}
    qmax::Vector{Float64}
end

Base.@kwdef struct Branches
    row::Vector{Int} # in the case file
    from_bus::Vector{Int}
    to_bus::Vector{Int}
    impedance::Vector{ComplexF64}
    charging::Vector{Float64}
    tap::Vector{Float64}
    shift::Vector{Float64}
    rate::Vector{Float64}
    angle_min::Vector{Float64}
    angle_max::Vector{Float64}
    # Beside the charging: a row per branch, with its from end and its to end.
    end_shunts::Union{Nothing, Matrix{ComplexF64}} = nothing
end

Base.@kwdef struct Network
    buses::Buses
    generators::Generators
    branches::Branches
    reference::Vector{Int} # one bus per island
    island::Vector{Int} = ones(Int, length(buses.number))
    base_mva::Float64
end

"Set points. The entries that a power flow settles serve as its starting guess."
Base.@kwdef struct Dispatch
    pg::Vector{Float64}
    qg::Vector{Float64}
    participation::Vector{Float64}
    vm::Vector{Float64}
    va::Vector{Float64}
    holds_voltage::Vector{Bool}
end

"`(yff, yft, ytf, ytt)` of branch `l`, whose from-end current is `yff * Vf + yft * Vt`."
function admittances(branches::Branches, l::Int)
    series = inv(branches.impedance[l])
    ratio = branches.tap[l] * cis(branches.shift[l])
    end_shunt(side) = branches.end_shunts === nothing ? 0.0im : branches.end_shunts[l, side]
    own(side) = series + im * branches.charging[l] / 2 + end_shunt(side)
    return own(1) / abs2(ratio), -series / conj(ratio), -series / ratio, own(2)
end

end
