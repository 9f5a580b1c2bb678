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

"A choice of the caller's that cannot work. It needs no backtrace."
struct Refusal <: Exception
    message::String
end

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
    return "error\n" *
        Base.invokelatest(sprint, showerror, problem) *
        "\f" *
        sprint(Base.show_backtrace, trace)
end
describe(::InterruptException, _) = "interrupted\n"
describe(refusal::Refusal, _) = "refused\n" * refusal.message

function solve_opf(request::Request, interrupted::Ptr{Cvoid})
    home = customisation(request)
    customise! = home === nothing ? nothing : Core.eval(home, :customise!)
    solver = chosen_solver(request, something(home, PowerModels))
    # Choosing may have loaded code, which only a newer world can call.
    solution = Base.invokelatest(
        solve,
        unpack(Problem, request, "problem");
        solver,
        customise!,
        interrupted = Poll(interrupted),
    )
    for (name, found) in pairs(solution)
        name in (:status, :message) || write_result!(request.arrays["out.$name"], found)
    end
    return "$(solution.status) $(solution.message)"
end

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

const CUSTOMISATIONS = Dict{Tuple{String, String}, Module}()

new_module(name::Symbol) = Core.eval(Module(), :(module $name end))::Module

"The module that holds the user's `customise!`, or nothing. Each version of their file is run once."
function customisation(request::Request)
    path = unpack(Union{Nothing, String}, request, "customise")
    path === nothing && return nothing
    return get!(CUSTOMISATIONS, (path, read(path, String))) do
        home = new_module(:Customisation)
        Core.eval(home, :(const NOMINAL = $NOMINAL))
        Base.include(home, path)
        Core.eval(home, :(@isdefined customise!)) || error("$path must define the function customise!(pm)")
        return home
    end
end

option(number::Vector) = only(number)
option(text::Vector{UInt8}) = startswith(String(copy(text)), ':') ? Symbol(text[2:end]) : String(copy(text))

function chosen_solver(request::Request, home::Module)
    options = Pair{String, Any}[
        chopprefix(name, "option.") => option(value)
        for (name, value) in request.arrays
        if startswith(name, "option.")
    ]
    text(name) = unpack(String, request, name)::String
    return Solver(
        model_type(Symbol(text("model_type")), home),
        optimizer(text("optimizer")),
        options,
        !IS_COPY,
    )
end

"A type that the customisation defines, or else one of PowerModels'."
function model_type(name::Symbol, home::Module)
    owner = Base.invokelatest(isdefined, home, name) ? home : PowerModels
    Base.invokelatest(isdefined, owner, name) ||
        throw(Refusal("PowerModels has no model type $name: use ACPPowerModel or ACRPowerModel"))
    try
        return ScenarioOPF.check_model_type(Base.invokelatest(getglobal, owner, name))
    catch problem
        throw(Refusal(problem.msg))
    end
end

const OPTIMIZERS = Dict{String, Any}()

"What makes an optimizer, from `Package.Optimizer` or `Package.Optimizer(arguments)`."
function optimizer(code::String)
    code == "Ipopt.Optimizer" && return Ipopt.Optimizer
    return get!(OPTIMIZERS, code) do
        home, package = new_module(:Optimizer), first(split(code, '.'))
        Base.identify_package(String(package)) === nothing &&
            throw(Refusal(
                "the Julia project $(Base.active_project()) has no package $package: add it with juliapkg.add",
            ))
        try
            make = include_string(home, "import $package\n" * (endswith(code, ')') ? "() -> $code" : code))
            Base.invokelatest(JuMP.MOI.instantiate, make)
            return make
        catch problem
            cause = Base.invokelatest(sprint, showerror, problem isa LoadError ? problem.error : problem)
            throw(Refusal("$code makes no JuMP optimizer: $cause"))
        end
    end
end

function versions(request::Request)
    packages = ["PowerModels" => PowerModels, "JuMP" => JuMP, "Ipopt.jl" => Ipopt]
    chosen = unpack(Union{Nothing, String}, request, "optimizer")
    if chosen !== nothing && optimizer(chosen) !== Ipopt.Optimizer
        name = String(first(split(chosen, '.')))
        push!(packages, "$name.jl" => Base.root_module(Base.identify_package(name)))
    end
    return join(["julia $VERSION"; ["$name $(pkgversion(package))" for (name, package) in packages]], '\n')
end

const TASKS = Dict{String, Function}(
    "solve" => solve_opf,
    "flow" => (request, _) -> (run_power_flows(request); ""),
    "saturating flow" => (request, _) -> (run_saturating_flows(request); ""),
    "versions" => (request, _) -> versions(request),
)

end
