# All that differs between polar and rectangular voltages. Both have the magnitude `:vm` as a variable.

"Refuse a model that the formulation would solve wrongly or not at all."
function check_model(pm)
    check_model_type(typeof(pm))
    NOMINAL in nw_ids(pm) ||
        throw(ArgumentError("the data must be multinetwork, with the forecast as network $NOMINAL"))
    foreach(n -> check_components(ref(pm, n)), nw_ids(pm))
    return pm
end

function check_model_type(@nospecialize(type))
    ac = type isa Type && isconcretetype(type) && type <: Union{AbstractACPModel, AbstractACRModel}
    ac && !(type <: PowerModels.AbstractIVRModel) && return type
    throw(ArgumentError(
        "the scenario OPF cannot be built as $type. Its set points must hold in an AC power flow, " *
            "so it needs exact voltages and branch powers: use ACPPowerModel or ACRPowerModel",
    ))
end

variable_voltage(pm::AbstractACPModel, n::Int) = PowerModels.variable_bus_voltage(pm; nw = n, bounded = false)

function variable_voltage(pm::AbstractACRModel, n::Int)
    PowerModels.variable_bus_voltage(pm; nw = n, bounded = false)
    PowerModels.variable_bus_voltage_magnitude(pm; nw = n, bounded = false)
    for i in ids(pm, n, :bus)
        vr, vi, vm = var(pm, n, :vr, i), var(pm, n, :vi, i), var(pm, n, :vm, i)
        registered(pm, n, :magnitude)[i] = @constraint(pm.model, vr^2 + vi^2 == vm^2)
    end
    return nothing
end

"The nominal angle of bus `i` as a variable. In rectangular form it is made on first use."
angle_variable(pm::AbstractACPModel, i::Int) = var(pm, NOMINAL, :va, i)

function angle_variable(pm::AbstractACRModel, i::Int)
    return get!(get!(Dict{Int, JuMP.VariableRef}, var(pm, NOMINAL), :va), i) do
        start = get(ref(pm, NOMINAL, :bus, i), "va_start", 0.0)
        va = @variable(pm.model, start = start)
        along, across = reim_turned(var(pm, NOMINAL, :vr, i), var(pm, NOMINAL, :vi, i), start)
        @constraint(pm.model, va == start + atan(across, along)) # its jump is half a turn from the start
        return va
    end
end

"The parts of `(re + j im) * cis(-angle)`."
reim_turned(re, im, angle::Real) = re * cos(angle) + im * sin(angle), im * cos(angle) - re * sin(angle)

"Per branch. PowerModels' template merges parallel branches and takes no infinite limit."
function constraint_angle_limits(pm::AbstractACPModel, l::Int, n::Int)
    branch, va = ref(pm, n, :branch, l), var(pm, n, :va)
    isfinite(branch["angmin"]) || isfinite(branch["angmax"]) || return nothing
    across = va[branch["f_bus"]] - va[branch["t_bus"]]
    return registered(pm, n, :angle)[l] = constrain!(pm.model, across, branch["angmin"], branch["angmax"])
end

"""
Each limit is a half plane for `Vf * conj(Vt)`. One that lies more than a quarter turn beyond the phase
shift is left out: no stable point reaches it, and its half plane would cut off points that are.
"""
function constraint_angle_limits(pm::AbstractACRModel, l::Int, n::Int)
    branch, vr, vi = ref(pm, n, :branch, l), var(pm, n, :vr), var(pm, n, :vi)
    f, t, sides = branch["f_bus"], branch["t_bus"], JuMP.ConstraintRef[]
    beyond(limit) = last(reim_turned(vr[f] * vr[t] + vi[f] * vi[t], vi[f] * vr[t] - vr[f] * vi[t], limit))
    branch["shift"] - branch["angmin"] <= pi / 2 &&
        push!(sides, @constraint(pm.model, beyond(branch["angmin"]) >= 0))
    branch["angmax"] - branch["shift"] <= pi / 2 &&
        push!(sides, @constraint(pm.model, beyond(branch["angmax"]) <= 0))
    return registered(pm, n, :angle)[l] = sides
end

"The nominal price of a branch's angle limit, per radian."
angle_price(pm::AbstractACPModel, l::Int) = price(get(registered(pm, NOMINAL, :angle), l, nothing))

function angle_price(pm::AbstractACRModel, l::Int)
    branch, vm = ref(pm, NOMINAL, :branch, l), var(pm, NOMINAL, :vm)
    magnitudes = JuMP.value(vm[branch["f_bus"]]) * JuMP.value(vm[branch["t_bus"]])
    return magnitudes * price(con(pm, NOMINAL, :angle, l))
end

"The solved angle per bus. Angles follow each other along the branches, past half a turn if need be."
function angle_values(pm::AbstractACPModel, n::Int)
    return Dict{Int, Float64}(i => JuMP.value(var(pm, n, :va, i)) for i in ids(pm, n, :bus))
end

function angle_values(pm::AbstractACRModel, n::Int)
    voltage(i) = complex(JuMP.value(var(pm, n, :vr, i)), JuMP.value(var(pm, n, :vi, i)))
    angles = Dict{Int, Float64}(i => angle(voltage(i)) for i in ids(pm, n, :ref_buses))
    for (l, known, next) in spanning_arcs(ref(pm, n))
        branch = ref(pm, n, :branch, l)
        expected = angles[known] + (known == branch["f_bus"] ? -branch["shift"] : branch["shift"])
        angles[next] = expected + angle(voltage(next) * cis(-expected))
    end
    return angles
end
