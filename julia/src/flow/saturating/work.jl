# One thread's scratch space.

"Per supply. One more stands for all other buses: it has no output, and never holds its voltage."
struct Supplies
    active::Vector{Wide}
    share::Vector{Wide}    # of one more unit of its island's generation
    reactive::Vector{Wide} # what the present voltages ask of it
    size::Vector{Wide}     # its running generators' part of the island's
    qmin::Vector{Wide}
    qmax::Vector{Wide}
    side::Vector{Wide} # 1 at qmax, -1 at qmin, 0 while it holds its voltage
    gap::Vector{Wide}  # set point over voltage, less 1
    urge::Vector{Wide} # how far it is on the wrong side of its switching condition
end

struct Islands
    total::Vector{Wide} # of active generation
    signal::Vector{Wide}
    inside::Vector{Wide} # a signal between the same two knots, and on neither
    reserve::Vector{Wide}
    free::Vector{Wide}   # the summed participation of the generators that can still move
    size::Vector{Wide}   # the summed size of those that run
    anchor::Vector{Wide} # a place
end

"How far one lane has come."
Base.@kwdef mutable struct Progress
    stages::Int # that are left
    moving::Bool = true
    converged::Bool = false
    advancing::Bool = false # to the next stage, in this step
    rounds::Int = 0
    threshold::Float64 = Inf # the urge above which a supply switches in this step
    inverted::Float64 = 0
end

"Newton's linear system is in the lanes `X`. Admittances have lanes only where some lane has lost a branch."
struct Work{X}
    states::Vector{State} # per lane, like the next
    progress::Vector{Progress}
    change::Vector{Wide}
    demand::Vector{Phasors}
    relief::Vector{Phasors} # the change in demand that would make the start a solution
    voltage::Vector{Phasors}
    running::Vector{Wide} # per generator, 1 or 0
    altered::Vector{Bool} # per place, whether its row of `admittance` is in use
    admittance::Vector{Phasors}
    opened::Vector{Bool} # per branch, whether its `closed` is in use
    closed::Vector{Wide}
    anchoring::Vector{Bool} # per place, whether it is an anchor in any lane
    supplies::Supplies
    islands::Islands
    quantities::Vector{Wide}
    rounded::Vector{Pairs{X}} # the voltages
    step::Vector{Pairs{X}}    # per place the mismatch and then the step, and last each island's column
    row::Vector{Block{X}}     # zero between rows
    upper::Vector{Block{X}}
end

function dimensions((; layout, plan, response, entries)::Model)
    return (
        entries = entries,
        buses = length(layout.place),
        branches = length(layout.branches),
        admittances = length(layout.pattern.admittance),
        generators = length(response.generators),
        supplies = length(response.supplies),
        islands = length(response.knot_start) - 1,
        quantities = size(response.lower, 1),
        slots = plan.slots,
        blocks = length(plan.upper_column),
    )
end

function Work{X}(count::NamedTuple) where {X}
    blank(T, length) = Vector{T}(undef, length)
    supplies = Supplies(ntuple(_ -> zeros(Wide, count.supplies + 1), fieldcount(Supplies))...)
    supplies.side[end] = 1
    return Work{X}(
        blank(State, WIDTH),
        blank(Progress, WIDTH),
        zeros(Wide, count.entries + 1),
        blank(Phasors, count.buses),
        blank(Phasors, count.buses),
        blank(Phasors, count.buses),
        blank(Wide, count.generators),
        blank(Bool, count.buses),
        blank(Phasors, count.admittances),
        blank(Bool, count.branches),
        blank(Wide, count.branches),
        blank(Bool, count.buses),
        supplies,
        Islands(ntuple(_ -> blank(Wide, count.islands), fieldcount(Islands))...),
        blank(Wide, count.quantities),
        blank(Pairs{X}, count.buses),
        blank(Pairs{X}, count.buses + count.islands),
        zeros(Block{X}, count.slots),
        blank(Block{X}, count.blocks),
    )
end

# Scratch space for the latest grid is kept between calls: touching fresh memory costs as much as a group.
const SPARE = Dict{NamedTuple, Dict{Tuple{DataType, Int}, Work}}()

function kept_work(::Type{X}, model::Model, thread::Int) where {X}
    count = dimensions(model)
    haskey(SPARE, count) || (empty!(SPARE)[count] = Dict())
    return get!(() -> Work{X}(count), SPARE[count], (X, thread))::Work{X}
end

"Replace `array[k]` in one lane."
@inline function set_lane!(array::Vector{Wide}, k::Integer, lane::Int, value::Real)
    return array[k] = choose(only_in(lane), value, array[k])
end

@inline function set_lane!(array::Vector{Phasors}, k::Integer, lane::Int, value::Complex)
    chosen, (; re, im) = only_in(lane), array[k]
    return array[k] = Pairs(choose(chosen, value.re, re), choose(chosen, value.im, im))
end

@inline only_in(lane::Int) = lanes(other -> other == lane)
