# Runs the authors' loop from a checkout of their code. authors.py starts this and reads what it prints.
# Arguments: checkout, case file, spread, "leaves" or "all", their name for the ranking, seed.

using Gurobi, Ipopt, JuMP, LinearAlgebra, PowerModels, Random, Statistics

checkout, case_file, spread_text, which_loads, ranking, seed_text = ARGS

cpu_seconds() = ccall(:clock, Clong, ()) / 1e6

# Their code announces each stage with a line that starts with ">". This println stands in for Base's
# in the files included below, and puts the time before those lines.
function println(parts...)
    line = string(parts...)
    startswith(line, ">") && Base.println("@clock ", cpu_seconds(), " ", time())
    Base.println(line)
    flush(stdout)
    return Libc.flush_cstdio()
end

# Their files expect these two globals.
const tol = 1e-4
network = PowerModels.parse_file(case_file)
for name in ("scenario", "data", "load_perturbation", "critical_scenarios", "robust_acopf", "push")
    include(joinpath(checkout, "src", name * ".jl"))
end

function main(spread, loads)
    loop(samples, most) =
        IterateRACOPF([CentralScenario()], samples, 5, most, loads, spread, ranking, "GradPush")

    loop(10, 2)  # compiles everything, outside the timed run
    Random.seed!(parse(Int, seed_text))
    println("@begin")
    outputs, voltages = loop(1000, 31)
    println("> END")
    SampleScenario(CentralScenario(), outputs, voltages, loads, spread)
    for (name, table) in ("output" => outputs, "voltage" => voltages, "share" => DefAlpha(loads, spread))
        foreach(((key, value),) -> println("@", name, " ", key, " ", value), table)
    end
    return println("@end")
end

main(parse(Float64, spread_text), which_loads == "leaves" ? DetectEndLoads() : Set(keys(network["load"])))
