# The caller's customisation, model type and optimizer, from text to Julia objects.

"A choice of the caller's that cannot work. It needs no backtrace."
struct Refusal <: Exception
    message::String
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
    type = model_type(Symbol(text("model_type")), home)
    return Solver(; model_type = type, optimizer = optimizer(text("optimizer")), options, condense = !IS_COPY)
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
        if Base.identify_package(String(package)) === nothing
            project = Base.active_project()
            throw(Refusal("the Julia project $project has no package $package: add it with juliapkg.add"))
        end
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
