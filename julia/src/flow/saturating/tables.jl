# What the caller prepares. A *place* is a bus's turn in the elimination, and a *supply* a bus with generators.

const Indices = Vector{UInt32}

"The admittance matrix, and the blocks of L, by rows."
struct Pattern
    admittance_start::Indices
    admittance_column::Indices
    admittance::Vector{ComplexF64}
    lower_start::Indices
    block_column::Indices
end

struct Layout
    place::Indices # per bus
    pattern::Pattern
    branches::Vector{Branch}
    mismatch::Float64
end

"A row is built in *slots*: its blocks of L, its diagonal, its blocks of U, and last its island's column."
struct Elimination
    upper_start::Indices
    upper_column::Indices
    admittance_slot::Indices
    update_slot::Indices # for each block of L in turn, and each block of U that it multiplies
    slots::Int
end

"Entries and supplies one past the last stand for none."
struct Place
    p::Float64
    q::Float64
    angle::Float64
    p_entry::UInt32
    q_entry::UInt32
    supply::UInt32
    island::UInt32
end

struct Supply
    place::UInt32
    set_point::Float64
    island::UInt32
end

struct Generator
    p::Float64
    share::Float64
    pmin::Float64
    pmax::Float64
    qmin::Float64
    qmax::Float64
    size::Float64 # its weight in supplying a missing reserve
    supply::UInt32
    island::UInt32
end

"A signal at which a generator meets a limit, and the island's total output there."
struct Knot
    signal::Float64
    total::Float64
end

struct Response
    places::Vector{Place}
    supplies::Vector{Supply}
    generators::Vector{Generator}
    knot_start::Indices # by islands
    knots::Vector{Knot}
    branch_entries::Matrix{UInt32} # where the admittance matrix has each branch's yff, yft, ytf and ytt
    lower::Matrix{Float64}         # per quantity: in the intact grid, and after any outage
    upper::Matrix{Float64}
end

struct Model
    layout::Layout
    plan::Elimination
    response::Response
    entries::Int
end

"Where each of a state's lists starts in `Losses.items`. An island's anchor is its last live place."
struct State
    branches::UInt32
    generators::UInt32
    cut_off::UInt32
    anchors::UInt32
    references::UInt32
    var"end"::UInt32
    intact::Float64
end

struct Losses
    of_row::Indices
    states::Vector{State}
    items::Indices
end

between(losses::Losses, first::UInt32, next::UInt32) = view(losses.items, Int(first):Int(next) - 1)

"Where every sample starts."
struct Start
    voltage::Vector{ComplexF64}
    side::Vector{Float64}
    loss::Vector{Float64}
end

struct Attempt
    careful::Bool # factorise in double precision
    steps::Int
    stages::Int       # in which the sample and its outage are phased in; 0 for at once
    settled::Float64  # buses switch, and a stage ends, only while the mismatch is below this
    rounds::Int       # of switching all buses that ask, in one stage; then one at a time
    diverged::Float64 # the mismatch at which a sample is given up
    inverted::Float64 # how many pivots may have a negative determinant
end

"One attempt at some of the columns of `changes`."
struct Batch
    model::Model
    losses::Losses
    start::Start
    attempt::Attempt
    changes::Matrix{Float64}
    samples::Vector{Int}
end
