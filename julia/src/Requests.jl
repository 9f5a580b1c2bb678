"""
Views of the caller's memory. A request has one line per array: `name type address dimensions...`.

Arrays of numbers are not copied, so nothing read from a request may outlive the call.
"""
module Requests

using ..Grids, ..PowerFlows

export Request, unpack, run_power_flows, run_saturating_flows

const ELEMENTS = Dict(
    "float64" => Float64,
    "complex128" => ComplexF64,
    "int64" => Int64,
    "bool" => Bool,
    "uint32" => UInt32,
    "uint8" => UInt8,
)

struct Request
    arrays::Dict{String, Array}
end

function Request(text::AbstractString)
    arrays = Dict{String, Array}()
    for line in split(text, '\n'; keepempty = false)
        words = split(line)
        address = Ptr{ELEMENTS[words[2]]}(parse(UInt, words[3]))
        arrays[words[1]] = unsafe_wrap(Array, address, Tuple(parse.(Int, words[4:end])))
    end
    return Request(arrays)
end

"""
The `T` called `name`. A struct's fields are called `name.field`, and so are the columns of a vector of
structs, which is a copy. A field that may be `nothing` may be absent.
"""
function unpack(@nospecialize(T::Type), request::Request, name::String)
    if T isa Union
        given = any(key -> key == name || startswith(key, name * "."), keys(request.arrays))
        return given ? unpack(T.a === Nothing ? T.b : T.a, request, name) : nothing
    end
    T <: Vector && !(eltype(T) <: Number) && return records(eltype(T), request, name)
    T <: Array && return request.arrays[name]::T
    T <: Number && return T(only(request.arrays[name]))
    T === String && return String(copy(request.arrays[name]))
    return T(Any[unpack(fieldtype(T, field), request, "$name.$field") for field in fieldnames(T)]...)
end

function records(::Type{T}, request::Request, name::String) where {T}
    column(k) = request.arrays["$name.$(fieldname(T, k))"]::Vector{fieldtype(T, k)}
    return map(T, ntuple(column, Val(fieldcount(T)))...)
end

# What the latest few power flows prepared is kept under the caller's keys, so that it has nothing to free.
const FLOWS = Pair{String, Any}[]
const FLOWS_KEPT = 4

function recall(prepare, key::String)
    known = findfirst(pair -> first(pair) == key, FLOWS)
    prepared = known === nothing ? prepare() : last(splice!(FLOWS, known))
    pushfirst!(FLOWS, key => prepared)
    resize!(FLOWS, min(length(FLOWS), FLOWS_KEPT))
    return prepared
end

"Run the request's batch of power flows. Return the buffers that were read and written."
function run_power_flows(request::Request)
    field(T, name) = unpack(T, request, name)
    flow = recall(field(String, "key")) do
        network, dispatch = field(Network, "network"), field(Dispatch, "dispatch")
        return PowerFlow(network, dispatch, field(Entries, "entries"), field(Limits, "limits"))
    end
    changes = field(Matrix{Float64}, "changes")
    return changes, run!(field(FlowBuffers, "out"), flow, changes; threads = field(Int, "threads"))
end

"Run the request's attempt at saturating power flows. With a key it is on shared factors, if those pay."
function run_saturating_flows(request::Request)
    field(T, name) = unpack(T, request, name)
    out, batch, threads = field(FlowBuffers, "out"), field(Saturating.Batch, "batch"), field(Int, "threads")
    key, ending = field(Union{Nothing, String}, "key"), field(Union{Nothing, Saturating.Ending}, "out.ending")
    key === nothing && return Saturating.run!(out, batch, ending, threads)
    shared = recall(() -> Saturating.share(batch), key)
    return shared === nothing ? out : Saturating.run!(out, batch, shared, threads)
end

end
