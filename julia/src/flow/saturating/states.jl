# Put a group's demand and outages into lanes. A bus that is cut off keeps its place, with no demand,
# admittance or generator. Its mismatch and its steps are then zero, so the solver need not know of it.

function begin_group!(
    work::Work,
    model::Model,
    losses::Losses,
    start::Start,
    changes::Matrix{Float64},
    group::Group,
)
    (; change, demand, islands), places = work, model.response.places
    @inbounds for entry in axes(changes, 1)
        change[entry] = read_lanes(changes, entry, group)
    end
    @inbounds for (i, bus) in enumerate(places)
        demand[i] = Pairs(bus.p + change[bus.p_entry], bus.q + change[bus.q_entry])
        work.voltage[i] = start.voltage[i]
    end
    foreach(flags -> fill!(flags, false), (work.altered, work.anchoring, work.opened))
    fill!(work.running, Wide(1))
    for (lane, sample) in enumerate(group)
        work.states[lane] = losses.states[losses.of_row[sample]]
        take_away!(work, model, losses, lane)
    end
    map!(Wide, islands.total, start.loss)
    @inbounds for (i, bus) in enumerate(places)
        islands.total[bus.island] += demand[i].re
    end
    return sum_generators!(work, model.response, start.side)
end

function take_away!(work::Work, model::Model, losses::Losses, lane::Int)
    state, start = work.states[lane], model.layout.pattern.admittance_start
    foreach(l -> open_branch!(work, model, l, lane), between(losses, state.branches, state.generators))
    foreach(g -> set_lane!(work.running, g, lane, 0), between(losses, state.generators, state.cut_off))
    for i in between(losses, state.cut_off, state.anchors)
        set_lane!(work.demand, i, lane, 0im)
        foreach(k -> set_lane!(work.admittance, k, lane, 0im), span(start, i))
    end
    for (island, i) in enumerate(between(losses, state.anchors, state.references))
        set_lane!(work.islands.anchor, island, lane, i)
        work.anchoring[i] = true
    end
    return work
end

function open_branch!(work::Work, (; layout, response)::Model, l::Integer, lane::Int)
    branch, pattern = layout.branches[l], layout.pattern
    for i in (branch.from_place, branch.to_place)
        work.altered[i] ||
            foreach(k -> work.admittance[k] = pattern.admittance[k], span(pattern.admittance_start, i))
        work.altered[i] = true
    end
    for (k, y) in zip(view(response.branch_entries, :, l), (branch.yff, branch.yft, branch.ytf, branch.ytt))
        work.admittance[k] -= only_in(lane) * y
    end
    work.opened[l] || (work.closed[l] = 1)
    work.opened[l] = true
    return set_lane!(work.closed, l, lane, 0)
end

function sum_generators!((; supplies, islands, running)::Work, response::Response, side::Vector{Float64})
    foreach(sums -> fill!(sums, zero(Wide)), (supplies.qmin, supplies.qmax, supplies.size, islands.size))
    @inbounds for (generator, runs) in zip(response.generators, running)
        supplies.qmin[generator.supply] += choose(runs, generator.qmin, 0)
        supplies.qmax[generator.supply] += choose(runs, generator.qmax, 0)
        supplies.size[generator.supply] += runs * generator.size
        islands.size[generator.island] += runs * generator.size
    end
    @inbounds for (s, supply) in enumerate(response.supplies)
        whole = islands.size[supply.island]
        supplies.size[s] = choose(whole, supplies.size[s] / whole, 0)
        supplies.side[s] = choose(supplies.qmax[s] - supplies.qmin[s], side[s], 1)
    end
    return supplies
end
