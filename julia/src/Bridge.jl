"""
The one C function that Python calls, without its global interpreter lock.

It takes a task's name and a request, and writes its results into the request's `out` arrays. It
never throws: the first line of its reply is `done`, `interrupted` or `error`.
"""
module Bridge

import Ipopt
import JuMP
import PowerModels
using ..Requests, ..ScenarioOPF

const REPLY = Ref("") # keeps the reply alive while the caller reads it

function respond(task::Cstring, request::Cstring, interrupted::Ptr{Cvoid})
    REPLY[] = try
        handler = TASKS[unsafe_string(task)]
        "done\n" * Base.invokelatest(handler, Request(unsafe_string(request)), interrupted)
    catch problem
        problem isa InterruptException ? "interrupted\n" : describe(problem, catch_backtrace())
    end
    return pointer(REPLY[])
end

address() = UInt(@cfunction(respond, Ptr{UInt8}, (Cstring, Cstring, Ptr{Cvoid})))

"The error, then after a form feed its backtrace."
describe(problem, trace) =
    "error\n" * Base.invokelatest(sprint, showerror, problem) * "\f" * sprint(Base.show_backtrace, trace)

function solve_opf(request::Request, interrupted::Ptr{Cvoid})
    solution = solve(
        unpack(Problem, request, "problem");
        customise! = customisation(request),
        interrupted = () -> ccall(interrupted, Cint, ()) != 0,
    )
    for name in setdiff(keys(solution), (:status, :message))
        copyto!(request.arrays["out.$name"], solution[name])
    end
    return "$(solution.status) $(solution.message)"
end

const CUSTOMISATIONS = Dict{Tuple{String,String},Any}()

"The user's `customise!`. Each version of their file is run once, in a module of its own."
function customisation(request::Request)
    path = unpack(Union{Nothing,String}, request, "customise")
    path === nothing && return identity
    return get!(CUSTOMISATIONS, (path, read(path, String))) do
        home = Core.eval(Module(), :(module Customisation end))
        Core.eval(home, :(const NOMINAL = $NOMINAL))
        Base.include(home, path)
        defined = Core.eval(home, :(@isdefined customise!))
        defined || error("$path must define the function customise!(pm)")
        return Core.eval(home, :customise!)
    end
end

function versions()
    lines = ["julia $VERSION"]
    for (name, package) in ("PowerModels" => PowerModels, "JuMP" => JuMP, "Ipopt.jl" => Ipopt)
        project = read(joinpath(dirname(pathof(package)), "..", "Project.toml"), String)
        push!(lines, "$name " * match(r"^version = \"(.*)\""m, project)[1])
    end
    return join(lines, '\n')
end

const TASKS = Dict{String,Function}(
    "solve" => solve_opf,
    "flow" => (request, _) -> (run_power_flows(request); ""),
    "versions" => (_, _) -> versions(),
)

end
