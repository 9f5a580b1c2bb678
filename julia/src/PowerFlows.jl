"""
Batches of AC power flows around one dispatch.

The Jacobian is factorised once, at the nominal solution. Samples then take chord steps side by
side in vector lanes, and one that does not converge that way gets Newton's method to itself.
"""
module PowerFlows

using ..Grids

export Entries, Limits, FlowBuffers, PowerFlow, run!

"What each row of a batch changes: the net active or reactive demand at a bus."
Base.@kwdef struct Entries
    bus::Vector{Int}
    reactive::Vector{Bool}
end

"""
Bounds on the checked quantities, which stand in this order: each generator's active output, the
reference bus's, reactive output per generator bus, voltage per bus, apparent power at each
branch's from end, at its to end, and the angle across it.
"""
Base.@kwdef struct Limits
    lower::Vector{Float64}
    upper::Vector{Float64}
    tolerance::Float64 # by which a sample may pass a bound
    mismatch::Float64 # at which a power flow has converged
end

"Outputs with a column per sample. `values` and `voltage` are NaN where it did not converge."
Base.@kwdef struct FlowBuffers
    converged::Vector{Bool}
    violated::Vector{Bool}
    values::Union{Nothing,Matrix{Float64}} = nothing
    voltage::Union{Nothing,Matrix{ComplexF64}} = nothing
end

include("flow/lanes.jl")
include("flow/factors.jl")
include("flow/equations.jl")
include("flow/batch.jl")
include("flow/quantities.jl")

end
