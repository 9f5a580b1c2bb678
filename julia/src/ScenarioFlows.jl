"The batched power flow for a caller with PowerModels data and a solution of it."
module ScenarioFlows

import PowerModels
using ..CaseData, ..Grids, ..PowerFlows
using ..ScenarioOPF: NOMINAL

export compute_scenario_pf

include("data/arrays.jl")
include("data/violations.jl")

const MISMATCH = 1.0e-8     # per unit; far below any tolerance on a limit
const VALUES_AT_ONCE = 2^22 # 32 MiB, so that memory does not grow with samples times limits

"""
    compute_scenario_pf(data, result, samples; tolerance = 1e-4, voltages = false, threads = Threads.nthreads())

Solve an AC power flow around the dispatch of `result` for each column of `samples`, and check every limit.

`result` is that of [`solve_scenario_opf`](@ref), or its `"solution"`. After a plain OPF, which has no
participation factors, the reference bus takes all changes. `samples` are changes in demand, with the
rows of [`load_demand`](@ref). The returned dictionary has

- `"converged"` and `"violated"`, a flag per sample. One that does not converge violates.
- `"violations"`: a named tuple `(component, index, limit, samples)` for each limit that is passed by more
  than `tolerance`, most often first, such as `("branch", 7, "rate_a", 12)`. Reactive output, and the
  reference's active output, are limited per bus.
- `"bus"`, if `voltages` is set: `"vm"` and `"va"` per bus, a number per sample, NaN where it did not converge.
"""
function compute_scenario_pf(
    data::Dict{String, <:Any},
    result::Dict{String, <:Any},
    samples::AbstractVecOrMat{<:Number};
    tolerance::Real = 1.0e-4,
    voltages::Bool = false,
    threads::Integer = Threads.nthreads(),
)
    data = nominal(data)
    check_changes(data, samples)
    case = check_components(only(values(PowerModels.build_ref(data)[:it][PowerModels.pm_it_sym][:nw])))
    network = network_of(case)
    loads = sorted_components(data, "load")
    served = findall(load -> haskey(case[:load], load["index"]), loads)
    at = positions(network.buses.number, [load["load_bus"] for load in loads[served]])
    entries = Entries(repeat(at; inner = 2), repeat([false, true], length(at)))
    bounds = limit_table(network)
    limits = Limits(getfield.(bounds, :lower), getfield.(bounds, :upper), tolerance, MISMATCH)
    dispatch = dispatch_of(network, case, nominal(get(result, "solution", result)))
    flow = PowerFlow(network, dispatch, entries, limits)

    count = size(samples, 2)
    all_voltages = voltages ? zeros(length(case[:bus]), count) : nothing
    found = FlowBuffers(fill(false, count), fill(false, count), nothing, all_voltages)
    tally = Dict{Tuple{String, Int, String}, Int}()
    for part in Iterators.partition(1:count, cld(VALUES_AT_ONCE, length(bounds)))
        changes = collect(reinterpret(Float64, ComplexF64.(view(samples, served, part))))
        voltage = voltages ? found.voltage[:, part] : nothing
        quantities = zeros(length(bounds), length(part))
        out = FlowBuffers(found.converged[part], found.violated[part], quantities, voltage)
        run!(out, flow, changes; threads = Int(threads))
        found.converged[part], found.violated[part] = out.converged, out.violated
        voltages && (found.voltage[:, part] = voltage)
        count_violations!(tally, bounds, out, Float64(tolerance))
    end
    return report(found, tally, network)
end

function nominal(data::Dict)
    haskey(data, "nw") || return data
    return merge(data["nw"][string(NOMINAL)], Data("per_unit" => data["per_unit"]))
end

end
