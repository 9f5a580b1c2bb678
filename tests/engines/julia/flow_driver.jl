# Serve power-flow requests on a Julia with no packages: `julia flow_driver.jl MEMORY`
# A request is a task's name and its arrays, with tabs for line ends. Its addresses are offsets into the
# file MEMORY, which is changed in place. The task `test` runs the package's own power-flow tests.

import Mmap

const PACKAGE = joinpath(@__DIR__, "..", "..", "..", "julia")
foreach(file -> include(joinpath(PACKAGE, "src", file)), ("Grids.jl", "PowerFlows.jl", "Requests.jl"))

const MEMORY = Mmap.mmap(open(ARGS[1], "r+"))

function relocate(line)
    words = String.(split(line))
    words[3] = string(UInt(pointer(MEMORY)) + parse(UInt, words[3]))
    return join(words, ' ')
end

for line in eachline()
    task, arrays... = split(line, '\t')
    request = Requests.Request(join(relocate.(arrays), '\n'))
    task == "flow" && Requests.run_power_flows(request)
    task == "saturating flow" && Requests.run_saturating_flows(request)
    task == "test" && redirect_stdout(() -> include(joinpath(PACKAGE, "test", "power_flows.jl")), stderr)
    println("done")
end
