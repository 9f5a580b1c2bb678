# The same balances and ratings as `constraint_flows`, in polar form, without variables for the flows.
# That leaves the solver a third of the unknowns, and derivatives in closed form. It is one oracle per
# network, over `x = [va; vm; pg; qg; margins]`, with the rows `[active balances; reactive; ratings]`.

const Oracle = MOI.VectorNonlinearOracle{Float64}

"One end of a branch, or a shunt. It takes the current `own * V[near] + mutual * V[far]`."
struct End
    near::Int
    far::Int
    own::ComplexF64
    mutual::ComplexF64
end

"Each from end, each to end, and then the shunts."
function branch_ends(network::Network)
    (; branches, buses) = network
    y = [admittances(branches, l) for l in eachindex(branches.row)]
    return vcat(
        End.(branches.from_bus, branches.to_bus, getindex.(y, 1), getindex.(y, 2)),
        End.(branches.to_bus, branches.from_bus, getindex.(y, 4), getindex.(y, 3)),
        End[End(i, i, shunt, 0) for (i, shunt) in enumerate(buses.shunt) if !iszero(shunt)]
    )
end

"Where an end's four variables stand in `x`: its near and far angle, and its near and far magnitude."
columns(e::End, buses::Int) = (e.near, e.far, buses + e.near, buses + e.far)

const TRIANGLE = ((1, 1), (2, 1), (2, 2), (3, 1), (3, 2), (3, 3), (4, 1), (4, 2), (4, 3), (4, 4))

"The complex power into an end, its gradient, and its second derivatives in the order of `TRIANGLE`."
@inline function power_and_derivatives(e::End, x::AbstractVector{Float64}, buses::Int)
    near, far, own = x[buses + e.near], x[buses + e.far], conj(e.own)
    mutual = conj(e.mutual) * cis(x[e.near] - x[e.far])
    through, turned = near * far * mutual, im * mutual
    gradient = (im * through, -im * through, 2 * near * own + far * mutual, near * mutual)
    curvature = (
        -through,
        through,
        -through,
        far * turned,
        -far * turned,
        2 * own,
        near * turned,
        -near * turned,
        mutual,
        0.0im,
    )
    return near^2 * own + through, gradient, curvature
end

"The distinct positions of a sparse matrix, and for each term the one that it adds to."
struct Sparsity
    positions::Vector{Tuple{Int, Int}}
    slot::Matrix{Int}
end

function Sparsity(terms::Matrix{Tuple{Int, Int}})
    positions = unique(terms)
    return Sparsity(positions, indexin(terms, positions))
end

"What a grid's oracles have in common, whatever its loads and limits. It is kept from solve to solve."
struct Structure
    buses::Int
    ends::Vector{End}
    scale::Vector{Float64} # of each bus's balance
    jacobian::Sparsity     # of the balances: a column per end, its active terms first
    hessian::Sparsity
end

function Structure(buses::Int, ends::Vector{End})
    stiffness = zeros(buses)
    foreach(e -> stiffness[e.near] += abs(e.mutual), ends)
    jacobian = Tuple{Int, Int}[
        (part * buses + e.near, columns(e, buses)[k])
        for k in 1:4, part in 0:1, e in ends
    ]
    hessian = Tuple{Int, Int}[
        reverse(minmax(columns(e, buses)[i], columns(e, buses)[j]))
        for (i, j) in collect(TRIANGLE), e in ends
    ]
    return Structure(buses, ends, row_scale.(stiffness), Sparsity(reshape(jacobian, 8, :)), Sparsity(hessian))
end

row_scale(gradient::Float64) = LARGEST_GRADIENT / max(gradient, LARGEST_GRADIENT)

const KEPT = Ref{Union{Nothing, Structure}}(nothing)

function kept_structure(network::Network)
    buses, ends, kept = length(network.buses.number), branch_ends(network), KEPT[]
    kept !== nothing && kept.buses == buses && kept.ends == ends && return kept
    return KEPT[] = Structure(buses, ends)
end

"The row `scale * (abs2(power) - (rate - margin)^2) <= 0` of the end at index `at`."
struct Rating
    at::Int
    rate::Float64
    margin::Int # its place in `x`, or 0
    scale::Float64
end

allowed(rating::Rating, x) = rating.margin == 0 ? rating.rate : rating.rate - x[rating.margin]

struct Condensed
    structure::Structure
    outputs::Vector{Int} # the balance row of each of `[pg; qg]`
    ratings::Vector{Rating}
end

balance_scale(structure::Structure, row::Int) = structure.scale[mod1(row, structure.buses)]

function row_values!(out, (; structure, outputs, ratings)::Condensed, x)
    (; buses, ends, scale) = structure
    fill!(out, 0.0)
    for e in ends
        power, = power_and_derivatives(e, x, buses)
        out[e.near] += scale[e.near] * real(power)
        out[buses + e.near] += scale[e.near] * imag(power)
    end
    for (k, row) in enumerate(outputs)
        out[row] -= balance_scale(structure, row) * x[2 * buses + k]
    end
    for (k, rating) in enumerate(ratings)
        power, = power_and_derivatives(ends[rating.at], x, buses)
        out[2 * buses + k] = rating.scale * (abs2(power) - allowed(rating, x)^2)
    end
    return nothing
end

function jacobian_positions((; structure, outputs, ratings)::Condensed)
    (; buses, ends) = structure
    positions = [structure.jacobian.positions; [(row, 2 * buses + k) for (k, row) in enumerate(outputs)]]
    for (k, rating) in enumerate(ratings), column in (columns(ends[rating.at], buses)..., rating.margin)
        column > 0 && push!(positions, (2 * buses + k, column))
    end
    return positions
end

function jacobian!(out, (; structure, outputs, ratings)::Condensed, x)
    (; buses, ends, scale, jacobian) = structure
    fill!(out, 0.0)
    for (at, e) in enumerate(ends)
        _, gradient = power_and_derivatives(e, x, buses)
        for k in 1:4
            out[jacobian.slot[k, at]] += scale[e.near] * real(gradient[k])
            out[jacobian.slot[4 + k, at]] += scale[e.near] * imag(gradient[k])
        end
    end
    next = length(jacobian.positions)
    for row in outputs
        out[next += 1] = -balance_scale(structure, row)
    end
    for rating in ratings
        power, gradient = power_and_derivatives(ends[rating.at], x, buses)
        for slope in gradient
            out[next += 1] = 2 * rating.scale * real(conj(power) * slope)
        end
        rating.margin > 0 && (out[next += 1] = 2 * rating.scale * allowed(rating, x))
    end
    return nothing
end

function hessian_positions((; structure, ratings)::Condensed)
    return [
        structure.hessian.positions
        [(rating.margin, rating.margin) for rating in ratings if rating.margin > 0]
    ]
end

function hessian!(out, (; structure, ratings)::Condensed, x, weights)
    (; buses, ends, scale, hessian) = structure
    fill!(out, 0.0)
    for (at, e) in enumerate(ends)
        _, _, curvature = power_and_derivatives(e, x, buses)
        weight = scale[e.near] * complex(weights[e.near], -weights[buses + e.near])
        for k in eachindex(TRIANGLE)
            out[hessian.slot[k, at]] += real(weight * curvature[k])
        end
    end
    next = length(hessian.positions)
    for (row, rating) in enumerate(ratings)
        power, gradient, curvature = power_and_derivatives(ends[rating.at], x, buses)
        weight = 2 * rating.scale * weights[2 * buses + row]
        for (k, (i, j)) in enumerate(TRIANGLE)
            second = real(conj(power) * curvature[k] + conj(gradient[i]) * gradient[j])
            out[hessian.slot[k, rating.at]] += weight * second
        end
        rating.margin > 0 && (out[next += 1] = -weight)
    end
    return nothing
end
