# What the caller asks for, and the same as PowerModels data.

"The cost of the outputs `[pg; qg]`: a polynomial plus the largest of an output's segments."
Base.@kwdef struct Costs
    polynomial::Matrix{Float64} # a column per output, constant term first
    segment_output::Vector{Int} = Int[]
    segment_slope::Vector{Float64} = Float64[]
    segment_intercept::Vector{Float64} = Float64[]
end

"""
Linear additions to the nominal network, over `z = [va; vm; pg; qg; participation; extra]`.

The objective gains `linear_cost' * z + sum(damping .* (z - anchor) .^ 2) / 2`.
"""
Base.@kwdef struct Extension
    extra_lower::Vector{Float64}
    extra_upper::Vector{Float64}
    term_row::Vector{Int} # row_lower <= A * z <= row_upper, with A given term by term
    term_column::Vector{Int}
    term_value::Vector{Float64}
    row_lower::Vector{Float64}
    row_upper::Vector{Float64}
    linear_cost::Vector{Float64}
    damping::Vector{Float64}
    anchor::Vector{Float64}
    flow_margin::Matrix{Int} # per branch and end, the extra variable taken off its rate, or 0
end

"An earlier solution, with a column of voltages per network. Further networks start as the nominal one."
Base.@kwdef struct Start
    pg::Vector{Float64}
    qg::Vector{Float64}
    participation::Vector{Float64}
    vm::Matrix{Float64}
    va::Matrix{Float64}
end

Base.@kwdef struct Problem
    network::Network
    costs::Costs
    holds_voltage::Vector{Bool}
    participation_min::Vector{Float64}
    participation_max::Vector{Float64}
    scenarios::Matrix{ComplexF64} # a column of changes in demand per scenario
    flat_angles::Vector{Float64} = zeros(length(holds_voltage)) # where a cold start begins
    extension::Union{Nothing,Extension} = nothing
    start::Union{Nothing,Start} = nothing
    seconds::Float64 = Inf
end

const Data = Dict{String,Any}

"""
PowerModels data, made without its parser so that none of its corrections apply. As after parsing,
buses and loads go by the file's bus numbers, and generators and branches by its rows.
"""
function network_data(problem::Problem, start::Union{Nothing,Start})
    network = problem.network
    table(component, keys) =
        Data(string(key) => push!(component(problem, k), "index" => key) for (k, key) in enumerate(keys))
    single = Data(
        "per_unit" => true,
        "baseMVA" => network.base_mva,
        "bus" => table(bus_data, network.buses.number),
        "load" => table(load_data, network.buses.number),
        "shunt" => table(shunt_data, network.buses.number),
        "gen" => table(generator_data, network.generators.row),
        "branch" => table(branch_data, network.branches.row),
        "dcline" => Data(),
        "storage" => Data(),
        "switch" => Data(),
    )
    data = PowerModels.replicate(single, 1 + size(problem.scenarios, 2))
    for (s, change) in enumerate(eachcol([zeros(length(network.buses.number)) problem.scenarios]))
        copy = data["nw"][string(NOMINAL + s - 1)]
        copy["total_change"] = sum(real, change)
        for (number, delta) in zip(network.buses.number, change)
            copy["load"][string(number)]["pd"] += real(delta)
            copy["load"][string(number)]["qd"] += imag(delta)
        end
        start === nothing || add_start!(copy, network, start, s)
    end
    return data
end

function bus_data(problem::Problem, i::Int)
    buses = problem.network.buses
    return Data(
        "bus_i" => buses.number[i],
        "bus_type" => i == problem.network.reference ? 3 : problem.holds_voltage[i] ? 2 : 1,
        "holds_voltage" => problem.holds_voltage[i],
        "vmin" => buses.vmin[i],
        "vmax" => buses.vmax[i],
        "va_start" => problem.flat_angles[i],
    )
end

function load_data(problem::Problem, i::Int)
    buses = problem.network.buses
    demand = buses.demand[i]
    return Data("load_bus" => buses.number[i], "status" => 1, "pd" => real(demand), "qd" => imag(demand))
end

function shunt_data(problem::Problem, i::Int)
    buses = problem.network.buses
    shunt = buses.shunt[i]
    return Data("shunt_bus" => buses.number[i], "status" => 1, "gs" => real(shunt), "bs" => imag(shunt))
end

function generator_data(problem::Problem, g::Int)
    generators = problem.network.generators
    return Data(
        "gen_bus" => problem.network.buses.number[generators.bus[g]],
        "gen_status" => 1,
        "pmin" => generators.pmin[g],
        "pmax" => generators.pmax[g],
        "qmin" => generators.qmin[g],
        "qmax" => generators.qmax[g],
        "participation_min" => problem.participation_min[g],
        "participation_max" => problem.participation_max[g],
    )
end

function branch_data(problem::Problem, l::Int)
    branches, number = problem.network.branches, problem.network.buses.number
    data = Data(
        "f_bus" => number[branches.from_bus[l]],
        "t_bus" => number[branches.to_bus[l]],
        "br_status" => 1,
        "br_r" => real(branches.impedance[l]),
        "br_x" => imag(branches.impedance[l]),
        "g_fr" => 0.0,
        "g_to" => 0.0,
        "b_fr" => branches.charging[l] / 2,
        "b_to" => branches.charging[l] / 2,
        "tap" => branches.tap[l],
        "shift" => branches.shift[l],
        "angmin" => branches.angle_min[l],
        "angmax" => branches.angle_max[l],
    )
    isfinite(branches.rate[l]) && push!(data, "rate_a" => branches.rate[l])
    return data
end

"Fill in the fields from which PowerModels' variables take their starting values."
function add_start!(data::Data, network::Network, start::Start, copy::Int)
    column = copy <= size(start.vm, 2) ? copy : 1
    vm, va, branches = start.vm[:, column], start.va[:, column], network.branches
    for (i, number) in enumerate(network.buses.number)
        push!(data["bus"][string(number)], "vm_start" => vm[i], "va_start" => va[i])
    end
    for (g, row) in enumerate(network.generators.row)
        generator = data["gen"][string(row)]
        generator["pg_start"] = start.pg[g] + start.participation[g] * data["total_change"]
        generator["qg_start"] = start.qg[g]
        generator["participation_start"] = start.participation[g]
    end
    voltage = vm .* cis.(va)
    for (l, row) in enumerate(branches.row)
        yff, yft, ytf, ytt = admittances(branches, l)
        vf, vt = voltage[branches.from_bus[l]], voltage[branches.to_bus[l]]
        branch = data["branch"][string(row)]
        branch["pf_start"], branch["qf_start"] = reim(vf * conj(yff * vf + yft * vt))
        branch["pt_start"], branch["qt_start"] = reim(vt * conj(ytf * vf + ytt * vt))
    end
    return data
end
