# Run power-flow requests on a Julia with no packages: `julia flow_driver.jl MEMORY REQUEST...`
# The requests' addresses are offsets into the file MEMORY, which is changed in place.

import Mmap

for file in ("Grids.jl", "PowerFlows.jl", "Requests.jl")
    include(joinpath(@__DIR__, "..", "..", "julia", "src", file))
end

const MEMORY = Mmap.mmap(open(ARGS[1], "r+"))

function relocate(line)
    words = String.(split(line))
    words[3] = string(UInt(pointer(MEMORY)) + parse(UInt, words[3]))
    return join(words, ' ')
end

for file in ARGS[2:end]
    Requests.run_power_flows(Requests.Request(join(relocate.(readlines(file)), '\n')))
end
Mmap.sync!(MEMORY)
