"""
The one C function that Python calls, without its global interpreter lock.

It takes a task's name and a request, and writes its results into the request's `out` arrays. It
never throws: the first line of its reply is `done`, `interrupted`, `refused` or `error`.
"""
module Bridge

import Ipopt
import JuMP
import PowerModels
using ..Requests, ..ScenarioOPF

# A copy is included for its edits, not imported.
const IS_COPY = Base.moduleroot(@__MODULE__) !== parentmodule(@__MODULE__)
const REPLY = Ref("") # keeps the reply alive while the caller reads it

include("engine/choices.jl")

function respond(task::Cstring, request::Cstring, interrupted::Ptr{Cvoid})
    REPLY[] = try
        handler = TASKS[unsafe_string(task)]
        "done\n" * Base.invokelatest(handler, Request(unsafe_string(request)), interrupted)
    catch problem
        describe(problem, catch_backtrace())
    end
    return pointer(REPLY[])
end

address() = UInt(@cfunction(respond, Ptr{UInt8}, (Cstring, Cstring, Ptr{Cvoid})))

"The error, then after a form feed its backtrace."
function describe(problem, trace)
    message = Base.invokelatest(sprint, showerror, problem)
    return "error\n$message\f$(sprint(Base.show_backtrace, trace))"
end
describe(::InterruptException, _) = "interrupted\n"
describe(refusal::Refusal, _) = "refused\n" * refusal.message

function solve_opf(request::Request, interrupted::Ptr{Cvoid})
    home = customisation(request)
    customise! = home === nothing ? nothing : Core.eval(home, :customise!)
    solver = chosen_solver(request, something(home, PowerModels))
    problem = unpack(Problem, request, "problem")
    # Choosing may have loaded code, which only a newer world can call.
    solution = Base.invokelatest(solve, problem; solver, customise!, interrupted = Poll(interrupted))
    for (name, found) in pairs(solution)
        name in (:status, :message) || write_result!(request.arrays["out.$name"], found)
    end
    return "$(solution.status) $(solution.message)"
end

"Asks Python whether Ctrl-C was pressed."
struct Poll
    pressed::Ptr{Cvoid}
end

(poll::Poll)() = ccall(poll.pressed, Cint, ()) != 0

write_result!(out::Array, found) = copyto!(out, found)

"The caller can only guess how many multipliers a network has, and any that it lacks start at 0."
function write_result!(out::Matrix{Float64}, found::Matrix{Float64})
    rows = 1:min(size(out, 1), size(found, 1))
    return out[rows, :] = found[rows, :]
end

function versions(request::Request)
    packages = ["PowerModels" => PowerModels, "JuMP" => JuMP, "Ipopt.jl" => Ipopt]
    chosen = unpack(Union{Nothing, String}, request, "optimizer")
    if chosen !== nothing && optimizer(chosen) !== Ipopt.Optimizer
        name = String(first(split(chosen, '.')))
        push!(packages, "$name.jl" => Base.root_module(Base.identify_package(name)))
    end
    lines = ["$name $(pkgversion(package))" for (name, package) in packages]
    return join(["julia $VERSION"; lines; "ipopt $(Ipopt.GetIpoptVersion())"], '\n')
end

const TASKS = Dict{String, Function}(
    "solve" => solve_opf,
    "flow" => (request, _) -> (run_power_flows(request); ""),
    "saturating flow" => (request, _) -> (run_saturating_flows(request); ""),
    "versions" => (request, _) -> versions(request),
)

end
