# PowerModels data and a solution of it, as the power flow's arrays.

const NOT_AC = "the result lacks voltages or reactive outputs: it must be that of an AC model"

positions(numbers::Vector{Int}, wanted::Vector) = Int[searchsortedfirst(numbers, number) for number in wanted]

"The components in service of one network's `ref`, in the order of their indices."
function network_of(case::Dict)
    number, generators, branches = (sort!(collect(Int, keys(case[name]))) for name in (:bus, :gen, :branch))
    column(name, keys, field) = [case[name][key][field] for key in keys]
    pairs(name, keys, re, im) = ComplexF64.(column(name, keys, re), column(name, keys, im))
    demand, shunt = zeros(ComplexF64, length(number)), zeros(ComplexF64, length(number))
    for (sums, name, bus, re, im) in (
            (demand, :load, "load_bus", "pd", "qd"),
            (demand, :dcline, "f_bus", "pf", "qf"),
            (demand, :dcline, "t_bus", "pt", "qt"),
            (shunt, :shunt, "shunt_bus", "gs", "bs"),
        )
        for part in values(case[name])
            sums[searchsortedfirst(number, part[bus])] += complex(part[re], part[im])
        end
    end
    references, island = sort!(collect(Int, keys(case[:ref_buses]))), islands(case)
    return Network(
        buses = Buses(number, demand, shunt, column(:bus, number, "vmin"), column(:bus, number, "vmax")),
        generators = Generators(
            generators,
            positions(number, column(:gen, generators, "gen_bus")),
            (column(:gen, generators, limit) for limit in ("pmin", "pmax", "qmin", "qmax"))...
        ),
        branches = Branches(
            row = branches,
            from_bus = positions(number, column(:branch, branches, "f_bus")),
            to_bus = positions(number, column(:branch, branches, "t_bus")),
            impedance = pairs(:branch, branches, "br_r", "br_x"),
            charging = zeros(length(branches)),
            end_shunts = [pairs(:branch, branches, "g_fr", "b_fr") pairs(:branch, branches, "g_to", "b_to")],
            tap = column(:branch, branches, "tap"),
            shift = column(:branch, branches, "shift"),
            rate = [get(case[:branch][l], "rate_a", Inf) for l in branches],
            angle_min = column(:branch, branches, "angmin"),
            angle_max = column(:branch, branches, "angmax"),
        ),
        reference = positions(number, references),
        island = positions(references, [island[i] for i in number]),
        base_mva = case[:baseMVA],
    )
end

function dispatch_of(network::Network, case::Dict, solution::Dict)
    function solved(name, index)
        part = get(get(solution, name, Data()), string(index), nothing)
        part === nothing && throw(ArgumentError("the result has no solution for $name $index of the data"))
        return part
    end
    function voltage(bus)
        haskey(bus, "vm") && haskey(bus, "va") && return bus["vm"] * cis(bus["va"])
        return haskey(bus, "vr") ? complex(bus["vr"], bus["vi"]) : throw(ArgumentError(NOT_AC))
    end
    generators = solved.("gen", network.generators.row)
    all(isfinite(get(generator, "qg", NaN)) for generator in generators) || throw(ArgumentError(NOT_AC))
    voltages = voltage.(solved.("bus", network.buses.number))
    return Dispatch(
        pg = get.(generators, "pg", NaN),
        qg = get.(generators, "qg", NaN),
        participation = get.(generators, "participation", 0.0),
        vm = abs.(voltages),
        va = angle.(voltages),
        holds_voltage = [CaseData.holds_voltage(case, i) for i in network.buses.number],
    )
end
