# What all samples of the intact grid can share: the factors of the nominal Jacobian with every voltage
# held that can be, and the *stiffness*, which is the change in those supplies' reactive output per change
# in their voltages. That is dense, but falls off fast. What is dropped changes the steps, never the solution.

const NEGLIGIBLE = 2.0e-4 # of the geometric mean of two diagonal entries, each drawn halfway to the median
const AFFORDABLE = 400 # updates in factorising the stiffness, per admittance; with more, Newton is as quick

const Narrow = Lanes{Float32}

struct Shared
    equations::Equations
    factors::Factors{Float32}
    # What a unit of each place's P and Q is worth at its reference bus; where it is held, of P and voltage.
    weight::Vector{Pairs{Float32}}
    slope::Vector{Pairs{Float32}} # per admittance: its row's Q by its column's angle and magnitude
    switching::Vector{Int}        # the supplies that have a reactive range, in the order of elimination
    kept::SparseRows              # of the stiffness; it is symmetric
    stiffness::Vector{Float32}
    transposed::Vector{Float32}
    filled::SparseRows # of its factors, with the diagonal
end

"Linearise at the start. Return nothing if sharing would not pay, or the Jacobian is singular."
function share((; model, losses, start)::Batch)
    switching = sort!(unique(Int[g.supply for g in model.response.generators if g.qmax > g.qmin]))
    isempty(switching) && return nothing
    state = first(losses.states) # the intact grid's, as only its samples come here
    references = Int.(between(losses, state.references, state.var"end"))
    held = Int[model.response.supplies[s].place for s in switching]
    equations = held_equations(model, references, held)
    factors = linearise!(Factors(equations.factor_pattern), equations, Phasors.(start.voltage))[1]
    by_angle, by_magnitude = power_slopes(equations, start.voltage)

    weight = zeros(Pairs{Float32}, length(start.voltage))
    for i in references, k in slots(equations.pattern, i)
        weight[equations.pattern.column[k]] = Pairs(-real(by_angle[k]), -real(by_magnitude[k]))
    end
    solve_transposed!(weight, factors)
    foreach(i -> weight[i] = Pairs(1.0f0, weight[i].im), references)

    slope = Pairs{Float32}.(imag.(by_angle), imag.(by_magnitude))
    dense = dense_stiffness(equations.pattern, factors, slope, held)
    all(isfinite, dense) || return nothing
    sparse = sparse_stiffness(dense, AFFORDABLE * length(slope))
    sparse === nothing && return nothing
    return Shared(equations, factors, weight, slope, switching[first(sparse)], Base.tail(sparse)...)
end

function held_equations((; layout, plan)::Model, references::Vector{Int}, held::Vector{Int})
    pattern, buses = layout.pattern, length(layout.place)
    upper = [Int.(plan.upper_column[span(plan.upper_start, i)[1:end - 1]]) for i in 1:buses]
    balances_p, balances_q = ones(buses), ones(buses)
    balances_p[references] .= 0
    balances_q[held] .= 0
    rows = SparseRows(pattern.admittance_start, pattern.admittance_column)
    admittance, filled = copy(pattern.admittance), SparseRows(upper)
    return Equations(layout.place, rows, admittance, filled, balances_p, balances_q, layout.mismatch)
end

"Per admittance, its row's complex power by its column's angle, and by its relative magnitude."
function power_slopes((; pattern, admittance)::Equations, voltage::Vector{ComplexF64})
    terms, own = similar(admittance), zero(admittance)
    for i in eachindex(voltage)
        row = slots(pattern, i)
        foreach(k -> terms[k] = voltage[i] * conj(admittance[k] * voltage[pattern.column[k]]), row)
        own[slot(pattern, i, i)] = sum(view(terms, row))
    end
    return im .* (own .- terms), own .+ terms
end

@inline function reactive_change(
    pattern::SparseRows,
    slope::Vector{Pairs{Float32}},
    step::Vector{Pairs{Narrow}},
    i::Integer,
)
    change = zero(Narrow)
    @inbounds for k in span(pattern.start, i)
        change = change + slope[k].re * step[pattern.column[k]].re + slope[k].im * step[pattern.column[k]].im
    end
    return change
end

"Raise one supply's voltage in each lane."
function dense_stiffness(pattern::SparseRows, factors::Factors{Float32}, slope::Vector, held::Vector{Int})
    dense = zeros(Float32, length(held), length(held))
    step = Vector{Pairs{Narrow}}(undef, length(factors.diagonal))
    for columns in Iterators.partition(eachindex(held), WIDTH)
        fill!(step, zero(Pairs{Narrow}))
        for (lane, column) in enumerate(columns)
            step[held[column]] = Pairs(zero(Wide), only_in(lane))
        end
        solve!(step, factors)
        for (row, i) in enumerate(held)
            change = reactive_change(pattern, slope, step, i)
            foreach(((lane, column),) -> dense[row, column] = change[lane], enumerate(columns))
        end
    end
    return dense
end

"The order of elimination, and in it the last four fields of `Shared`. Nothing if they are too dense."
function sparse_stiffness(dense::Matrix{Float32}, affordable::Int)
    own = [abs(dense[k, k]) for k in axes(dense, 1)]
    scale = sqrt.(NEGLIGIBLE .* sqrt.(own .* sort(own)[cld(end, 2)]))
    matters(i, j) = i != j && max(abs(dense[i, j]), abs(dense[j, i])) >= scale[i] * scale[j]
    neighbours = [filter(j -> matters(i, j), eachindex(own)) for i in eachindex(own)]
    sum(abs2 ∘ length, neighbours) > 4 * affordable && return nothing
    order, upper = eliminate(neighbours)
    sum(abs2, diff(upper.start)) > affordable && return nothing
    # What is dropped goes to the diagonal, so that raising all voltages alike keeps its small effect.
    diagonal = [
        sum(Float64, view(dense, i, :)) - sum(Float64, dense[i, neighbours[i]]; init = 0.0)
        for i in eachindex(own)
    ]
    entry(i, j) = Float32(i == j ? diagonal[order[i]] : dense[order[i], order[j]])
    turn, filled = invperm(order), [[i] for i in eachindex(order)]
    kept = SparseRows([turn[[neighbours[i]; i]] for i in order])
    for i in eachindex(order), j in view(upper.column, slots(upper, i))
        push!(filled[i], j)
        push!(filled[j], i)
    end
    positions = [(i, kept.column[k]) for i in eachindex(order) for k in slots(kept, i)]
    stiffness, transposed = [entry(i, j) for (i, j) in positions], [entry(j, i) for (i, j) in positions]
    return order, kept, stiffness, transposed, SparseRows(filled)
end
