"""
Batches of AC power flows around one dispatch, side by side in vector lanes.

Under the affine response the Jacobian is factorised once, at the nominal solution. Samples take chord
steps on those factors, and any that does not converge that way starts again under Newton's method.
"""
module PowerFlows

using ..Grids

export Entries, Limits, FlowBuffers, PowerFlow, Saturating, run!

include("flow/lanes.jl")
include("flow/blocks.jl")
include("flow/groups.jl")
include("flow/branches.jl")

include("flow/affine/factors.jl")
include("flow/affine/equations.jl")
include("flow/affine/batch.jl")
include("flow/affine/quantities.jl")

include("flow/Saturating.jl")

end
