"""
Power flows under the saturating response, with any outage in any lane.

Lanes differ in their outage and in which buses hold their voltage, so each takes Newton's steps on its
own factors. The tables come from the caller: see `ddsopf.engines.prepared`, whose names they keep.
"""
module Saturating

using ..PowerFlows: NUDGE, WIDTH, Block, Branch, FlowBuffers, Group, Lanes, Pairs, Phasors, Wide
using ..PowerFlows:
    branch_terms,
    check_sizes,
    choose,
    current,
    determinant,
    expect,
    foreach_group,
    lanes,
    larger,
    moved
using ..PowerFlows:
    read_lanes,
    record_branch!,
    signed_square,
    smaller,
    span,
    subtract_product,
    times_conjugate,
    write_group!

include("saturating/tables.jl")
include("saturating/work.jl")
include("saturating/states.jl")
include("saturating/generators.jl")
include("saturating/newton.jl")
include("saturating/checks.jl")
include("saturating/kernel.jl")

end
