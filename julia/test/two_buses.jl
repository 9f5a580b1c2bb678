const REACTANCE = 0.1

"A lossless line from the reference to a load of 1, with a generator at each end. All has a closed form."
function two_buses(; rate = Inf, angle_max = Inf)
    return Network(
        buses = Buses(number = [10, 20], demand = [0, 1], shunt = [0, 0], vmin = [1, 1], vmax = [1, 1]),
        generators = Generators(
            row = [1, 3],
            bus = [1, 2],
            pmin = [0, 0],
            pmax = [2, 2],
            qmin = [-Inf, -Inf],
            qmax = [Inf, Inf],
        ),
        branches = Branches(
            row = [7],
            from_bus = [1],
            to_bus = [2],
            impedance = [im * REACTANCE],
            charging = [0],
            tap = [1],
            shift = [0],
            rate = [rate],
            angle_min = [-Inf],
            angle_max = [angle_max],
        ),
        reference = [1],
        base_mva = 100,
    )
end
