"""
Power flows under the saturating response, with any outage in any lane.

Lanes differ in their outage and in which buses hold their voltage, so each takes Newton's steps on its
own factors. Samples of the intact grid can first try steps on shared ones. The tables come from the
caller: see `ddsopf.engines.prepared`, whose names they keep.
"""
module Saturating

import ..PowerFlows
using ..PowerFlows: NUDGE, WIDTH, Block, Branch, Equations, Factors, FlowBuffers, Group, Lanes, Pairs, Phasors
using ..PowerFlows: SparseRows, Wide, anywhere, branch_terms, check_sizes, choose, current, determinant
using ..PowerFlows: eliminate, expect, foreach_group, lanes, larger, linearise!, moved, read_lanes
using ..PowerFlows: record_branch!, signed_square, smaller, solve!, solve_transposed!, span, subtract_product
using ..PowerFlows: slot, slots, times_conjugate, write_group!

include("saturating/tables.jl")
include("saturating/work.jl")
include("saturating/states.jl")
include("saturating/generators.jl")
include("saturating/newton.jl")
include("saturating/sharing.jl")
include("saturating/small.jl")
include("saturating/chord.jl")
include("saturating/checks.jl")
include("saturating/kernel.jl")

end
