using Test
using .Grids, .PowerFlows, .Requests

include("two_buses.jl")

function flow_on_two_buses(; holds_voltage, angle_max = Inf)
    dispatch = Dispatch([0, 0.25], [0, 0], [0.5, 0.5], [1, 1], [0, 0], [true, holds_voltage])
    limits = Limits(fill(-Inf, 10), [fill(Inf, 9); angle_max], 1.0e-4, 1.0e-8)
    return PowerFlow(two_buses(), dispatch, Entries([2], [false]), limits)
end

buffers(count) = FlowBuffers(fill(false, count), fill(false, count), zeros(10, count), zeros(2, count))

@testset "power flows" begin
    @testset "held voltages, up to and past the line's capacity" begin
        changes = collect(-1.0:21.0)
        flow = flow_on_two_buses(holds_voltage = true, angle_max = 0.5)
        out = run!(buffers(length(changes)), flow, permutedims(changes)[:, :]; threads = 2)
        sent = 0.75 .+ changes ./ 2
        possible = sent .* REACTANCE .< 1
        across = asin.(sent[possible] .* REACTANCE)
        @test out.converged == possible
        @test out.violated == (sent .* REACTANCE .> sin(0.5))
        @test out.voltage[2, possible] ≈ cis.(-across) atol = 1.0e-7
        @test out.values[2, possible] ≈ 0.25 .+ changes[possible] ./ 2
        @test out.values[3, possible] ≈ sent[possible] atol = 1.0e-7
        @test out.values[10, possible] ≈ across atol = 1.0e-7
        @test all(isnan, out.values[:, .!possible])
        @test all(isnan, out.voltage[:, .!possible])
    end

    @testset "a bus on fixed reactive output sags" begin
        out = run!(buffers(1), flow_on_two_buses(holds_voltage = false), fill(2.5, 1, 1))
        @test abs(out.voltage[2]) ≈ cos(asin(2 * 2.0 * REACTANCE) / 2) atol = 1.0e-7
    end

    @testset "a sample that is no number fails alone" begin
        out = run!(buffers(3), flow_on_two_buses(holds_voltage = true), [0.1 NaN 0.2])
        @test out.converged == .!out.violated == [true, false, true]
    end

    @testset "buffers of the wrong size are refused" begin
        flow = flow_on_two_buses(holds_voltage = true)
        @test_throws DimensionMismatch run!(buffers(2), flow, zeros(1, 3))
        @test_throws DimensionMismatch run!(buffers(3), flow, zeros(2, 3))
    end

    @testset "a request is a view of the caller's memory" begin
        mine = zeros(3, 2)
        GC.@preserve mine begin
            request = Request("mine float64 $(UInt(pointer(mine))) 3 2")
            @test pointer(unpack(Matrix{Float64}, request, "mine")) == pointer(mine)
            @test unpack(Union{Nothing, Matrix{Float64}}, request, "other") === nothing
        end
    end
end
