# What the caller asks for, and the same as PowerModels data.

"The cost of the outputs `[pg; qg]`: a polynomial plus the largest of an output's segments."
Base.@kwdef struct Costs
    polynomial::Matrix{Float64} # a column per output, constant term first
    segment_output::Vector{Int} = Int[]
    segment_slope::Vector{Float64} = Float64[]
    segment_intercept::Vector{Float64} = Float64[]
end

function total_cost(costs::Costs, outputs::Vector{Float64})
    heights = Dict{Int, Float64}()
    for (k, slope, intercept) in zip(costs.segment_output, costs.segment_slope, costs.segment_intercept)
        heights[k] = max(get(heights, k, -Inf), slope * outputs[k] + intercept)
    end
    return sum(map(evalpoly, outputs, eachcol(costs.polynomial))) + sum(values(heights))
end

"An earlier solution, with a column per network in each matrix. Further networks start as the nominal one."
Base.@kwdef struct Start
    pg::Vector{Float64}
    qg::Vector{Float64}
    participation::Vector{Float64}
    vm::Matrix{Float64}
    va::Matrix{Float64}
    multipliers::Union{Nothing, Matrix{Float64}} = nothing
end

Base.@kwdef struct Problem
    network::Network
    costs::Costs
    holds_voltage::Vector{Bool}
    participation_min::Vector{Float64}
    participation_max::Vector{Float64}
    scenarios::Matrix{ComplexF64}                               # a column of changes in demand per scenario
    flat_angles::Vector{Float64} = zeros(length(holds_voltage)) # where a cold start begins
    extension::Union{Nothing, Extension} = nothing
    start::Union{Nothing, Start} = nothing
    seconds::Float64 = Inf
end

"""
PowerModels data, made without its parser so that none of its corrections apply. As after parsing,
buses and loads go by the file's bus numbers, and generators and branches by its rows.
"""
function network_data(problem::Problem, start::Start)
    network = problem.network
    function table(component, keys)
        return Data(string(key) => push!(component(problem, k), "index" => key) for (k, key) in pairs(keys))
    end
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
    add_start!(single, network, start)
    return with_scenarios(single, problem.scenarios[sortperm(network.buses.number), :])
end

"Name the reference buses once `ref` is built, where PowerModels would warn of there being several."
function ref_add_references!(references::Dict, network::Network)
    numbers = network.buses.number[network.reference]
    for copy in values(references[:it][PowerModels.pm_it_sym][:nw]), i in numbers
        copy[:ref_buses][i] = push!(copy[:bus][i], "bus_type" => 3)
    end
    return references
end

function bus_data(problem::Problem, i::Int)
    buses = problem.network.buses
    return Data(
        "bus_i" => buses.number[i],
        "bus_type" => problem.holds_voltage[i] ? 2 : 1,
        "holds_voltage" => problem.holds_voltage[i],
        "vmin" => buses.vmin[i],
        "vmax" => buses.vmax[i],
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
        "active_cost" => Cost(problem.costs, g),
        "reactive_cost" => Cost(problem.costs, length(generators.row) + g),
    )
end

function Cost(costs::Costs, output::Int)
    own = costs.segment_output .== output
    return Cost(costs.polynomial[:, output], costs.segment_slope[own], costs.segment_intercept[own])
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
