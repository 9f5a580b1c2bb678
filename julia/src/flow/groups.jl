# The caller's samples: checked, shared among threads in groups that fill the lanes, and written back.

"Outputs with a column per sample. `values` and `voltage` are NaN where it did not converge."
Base.@kwdef struct FlowBuffers
    converged::Vector{Bool}
    violated::Vector{Bool}
    values::Union{Nothing, Matrix{Float64}} = nothing
    voltage::Union{Nothing, Matrix{ComplexF64}} = nothing
end

"The sample in each lane. Spare lanes repeat the last, so they need no more steps than it does."
const Group = NTuple{WIDTH, Int}

function expect(what, found, wanted)
    return found == wanted || throw(DimensionMismatch("$what: expected size $wanted, found $found"))
end

"The kernels check no index, so a wrong buffer must never reach them."
function check_sizes(out::FlowBuffers, changes::Matrix{Float64}; entries::Int, quantities::Int, buses::Int)
    count = size(changes, 2)
    expect("changes", size(changes), (entries, count))
    expect("converged", size(out.converged), (count,))
    expect("violated", size(out.violated), (count,))
    out.values === nothing || expect("values", size(out.values), (quantities, count))
    out.voltage === nothing || expect("voltage", size(out.voltage), (buses, count))
    return out
end

"Call `solve(work, group)` on all samples. Each thread has the scratch space that `allocate(thread)` gives."
function foreach_group(solve::F, allocate::G, samples::AbstractVector{Int}, threads::Int) where {F, G}
    isempty(samples) && return nothing
    next = Threads.Atomic{Int}(1)
    function take_groups(work)
        while (start = Threads.atomic_add!(next, WIDTH)) <= length(samples)
            solve(work, group_at(samples, start))
        end
    end
    works = map(allocate, 1:clamp(threads, 1, min(Threads.nthreads(), cld(length(samples), WIDTH))))
    return run_together(Any[() -> take_groups(work) for work in works])
end

"The jobs' type is hidden, so that the other threads run the code that was precompiled on the first."
function run_together(jobs::Vector{Any})
    # No task may still be writing when the caller gets its buffers back.
    @sync begin
        for k in 2:length(jobs)
            Threads.@spawn jobs[k]()
        end
        first(jobs)()
    end
    return nothing
end

function group_at(samples::AbstractVector{Int}, start::Int)
    return ntuple(lane -> samples[min(start + lane - 1, end)], Val(WIDTH))
end

@inline function read_lanes(changes::Matrix{Float64}, entry::Integer, group::Group)
    return lanes(lane -> @inbounds changes[entry, group[lane]])
end

"Write all that `out` asks for. Bus `i` has the voltage at `place[i]`, and a lane violates where `excess` is positive."
function write_group!(
    out::FlowBuffers,
    group::Group,
    converged::Wide,
    excess::Wide,
    quantities::Vector{Wide},
    voltage::Vector{Phasors},
    place::Vector,
)
    out.values === nothing || write_lanes!(out.values, quantities, group)
    for (lane, sample) in enumerate(group)
        solved = out.converged[sample] = converged[lane] > 0
        out.violated[sample] = !solved || excess[lane] > 0
        solved || out.values === nothing || fill!(view(out.values, :, sample), NaN)
        out.voltage === nothing ||
            write_voltage!(view(out.voltage, :, sample), voltage, place, solved ? lane : nothing)
    end
    return out
end

const TILE = 64 # lanes that are transposed at a time, so that they stay in the first cache

function write_lanes!(values::Matrix{Float64}, quantities::Vector{Wide}, group::Group)
    numbers = Ptr{Float64}(pointer(quantities))
    GC.@preserve quantities for tile in Iterators.partition(axes(values, 1), TILE)
        @inbounds for (lane, sample) in enumerate(group), k in tile
            values[k, sample] = unsafe_load(numbers, (k - 1) * WIDTH + lane)
        end
    end
    return values
end

write_voltage!(column, _, _, ::Nothing) = fill!(column, complex(NaN, NaN))
write_voltage!(column, voltage, place, lane::Int) = map!(i -> voltage[i][lane], column, place)
