# The loop over samples. Each lane decides from its own numbers when it switches buses, moves on or
# stops, so a result depends neither on the samples beside it nor on the threads.

"Where the first sample ended, for a caller who starts further samples from there."
struct Ending
    voltage::Vector{ComplexF64}
    side::Vector{Float64}
    total::Vector{Float64}
    inverted::Vector{Float64} # one number
end

"Solve the batch's samples into the same columns of `out`. Only a batch of one sample can have an `ending`."
function run!(out::FlowBuffers, batch::Batch, ending::Union{Nothing, Ending}, threads::Int)
    check_sizes(out, batch)
    return run_in!(batch.attempt.careful ? Wide : Narrow, out, batch, ending, threads)
end

"The same for samples of the intact grid, by steps on shared factors."
function run!(out::FlowBuffers, batch::Batch, shared::Shared, threads::Int)
    check_sizes(out, batch)
    allocate(thread) = kept_work(Narrow, batch.model, thread), Small(shared, dimensions(batch.model).islands)
    foreach_group(allocate, batch.samples, threads) do (work, small), group
        forget!(small)
        return solve_group!(out, work, small, batch, group)
    end
    return out
end

function PowerFlows.check_sizes(out::FlowBuffers, batch::Batch)
    (; entries, quantities, buses) = dimensions(batch.model)
    check_sizes(out, batch.changes; entries, quantities, buses)
    expect("states", size(batch.losses.of_row), size(out.converged))
    return checkbounds(out.converged, batch.samples)
end

function run_in!(::Type{X}, out::FlowBuffers, batch::Batch, ending, threads::Int) where {X}
    foreach_group(thread -> kept_work(X, batch.model, thread), batch.samples, threads) do work, group
        return solve_group!(out, work, nothing, batch, group)
    end
    ending === nothing && return out
    work = kept_work(X, batch.model, 1)
    map!(i -> work.voltage[i][1], ending.voltage, eachindex(ending.voltage))
    map!(s -> work.supplies.side[s][1], ending.side, eachindex(ending.side))
    map!(k -> work.islands.total[k][1], ending.total, eachindex(ending.total))
    ending.inverted[1] = work.progress[1].inverted
    return out
end

"Steps are taken on the shared factors of `small`, or by Newton's method if that is nothing."
function solve_group!(out::FlowBuffers, work::Work, small::Union{Nothing, Small}, batch::Batch, group::Group)
    (; model, losses, start, attempt, changes), progress = batch, work.progress
    (; layout, response) = model
    begin_group!(work, model, losses, start, changes, group)
    map!(_ -> Progress(; attempt.stages), progress, 1:WIDTH)
    for steps in 0:attempt.steps
        find_signals!(work, response, losses)
        share_out!(work, response)
        elsewhere = mismatch!(work, layout.pattern, response.places)
        at_supplies, urge = survey!(work, response)
        worst = larger(elsewhere, at_supplies)
        for lane in 1:WIDTH
            judge!(progress[lane], attempt, worst[lane], urge[lane], layout.mismatch, steps == 0)
        end
        steps < attempt.steps && any(lane -> lane.moving, progress) || break
        attempt.stages > 0 && ramp!(work, response, attempt.stages, steps == 0)
        small === nothing && switch!(work, response, lanes(lane -> progress[lane].threshold))
        inverted = advance!(work, small, model, lanes(lane -> progress[lane].moving))
        for lane in 1:WIDTH
            progress[lane].moving && (progress[lane].inverted = inverted[lane])
        end
    end
    excess = check!(work, model, losses, out.values !== nothing)
    out.voltage === nothing || turn_to_references!(work, response.places, losses)
    converged = lanes(lane -> progress[lane].converged)
    return write_group!(out, group, converged, excess, work.quantities, work.voltage, layout.place)
end

# The share of the largest urge that only it passes, and its equals but for rounding.
const STRONGEST = 1 - 1.0e-12

"Decide a lane's next step from its `worst` mismatch and its largest `urge` to switch."
function judge!(
    lane::Progress,
    attempt::Attempt,
    worst::Float64,
    urge::Float64,
    tolerance::Float64,
    first::Bool,
)
    lane.threshold, lane.advancing = Inf, false
    lane.moving || return lane
    ramping = lane.stages > 0
    if first
        # the start's reactive outputs say nothing of the solution's
        lane.advancing = ramping
    elseif !(worst < attempt.diverged) || lane.inverted > attempt.inverted
        lane.moving = false
    elseif worst <= tolerance && urge <= tolerance && !ramping
        lane.moving, lane.converged = false, true
    elseif worst <= attempt.settled
        if ramping && urge <= attempt.settled
            lane.advancing, lane.rounds = true, 0
        elseif urge > tolerance &&
                (lane.rounds < attempt.rounds || worst < urge * attempt.settled + tolerance)
            lane.rounds += 1
            lane.threshold = lane.rounds > attempt.rounds ? urge * STRONGEST : tolerance
        end
    end
    lane.stages -= lane.advancing
    return lane
end

"Ease the demand until the start is a solution, and take that relief back a stage at a time."
function ramp!(work::Work, response::Response, stages::Int, first::Bool)
    (; supplies, step, relief, demand, progress) = work
    part = lanes(lane -> first - progress[lane].advancing / stages)
    first && copyto!(relief, 1, step, 1, length(relief))
    for (s, (; place)) in enumerate(response.supplies)
        if first
            relief[place] = Pairs(relief[place].re, reactive_output(supplies, s) - supplies.reactive[s])
        end
        supplies.reactive[s] += part * relief[place].im
    end
    @inbounds for i in eachindex(relief)
        demand[i] += part * relief[i]
        step[i] = Phasors(step[i]) - part * relief[i]
    end
    return work
end
