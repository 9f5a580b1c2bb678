import JuMP
import PowerModels

"Power costs 10 at the reference and 30 at the load."
function problem_on_two_buses(;
    network = two_buses(),
    changes = Float64[],
    shares = ([1, 0], [1, 0]),
    fields...,
)
    return Problem(;
        network = network,
        costs = Costs(polynomial = [0 0 0 0; 10 30 0 0]),
        holds_voltage = [true, true],
        participation_min = shares[1],
        participation_max = shares[2],
        scenarios = [0, 1] * changes',
        fields...,
    )
end

@testset "scenario OPF" begin
    congested = two_buses(angle_max = asin(0.6 * REACTANCE)) # it carries 0.6

    @testset "the cheap generator serves the load" begin
        solution = solve(problem_on_two_buses())
        @test solution.status == :optimal
        @test solution.objective ≈ 10 atol = 1.0e-5
        @test solution.pg_price ≈ [0, -20] atol = 1.0e-4
    end

    @testset "congestion parts the prices" begin
        solution = solve(problem_on_two_buses(network = congested))
        @test solution.pg ≈ [0.6, 0.4] atol = 1.0e-5
        @test real(solution.demand_price) ≈ [10, 30] atol = 1.0e-4
        @test solution.angle_price ≈ [20 * cos(asin(0.06)) / REACTANCE] atol = 1.0e-3
    end

    @testset "a scenario needs room on the line, unless the local generator takes it" begin
        given = solve(problem_on_two_buses(network = congested, changes = [0.1]))
        decided = solve(problem_on_two_buses(network = congested, changes = [0.1], shares = ([0, 0], [1, 1])))
        @test given.pg ≈ [0.5, 0.5] atol = 1.0e-5
        @test decided.pg ≈ [0.6, 0.4] atol = 1.0e-5
        @test decided.participation ≈ [0, 1] atol = 1.0e-5
    end

    @testset "a customisation names elements as the case file does" begin
        customise!(pm) = JuMP.@constraint(pm.model, PowerModels.var(pm, NOMINAL, :pg, 3) >= 0.2)
        @test solve(problem_on_two_buses(); customise! = customise!).pg ≈ [0.8, 0.2] atol = 1.0e-5
    end

    @testset "a generator that is fixed has a price" begin
        customise!(pm) = JuMP.fix(PowerModels.var(pm, NOMINAL, :pg, 3), 0.2; force = true)
        @test solve(problem_on_two_buses(); customise!).pg_price ≈ [0, -20] atol = 1.0e-4
    end

    @testset "a customisation may maximise" begin
        customise!(pm) = JuMP.@objective(pm.model, Max, -JuMP.objective_function(pm.model))
        @test solve(problem_on_two_buses(); customise!).pg ≈ [1, 0] atol = 1.0e-5
    end

    @testset "statuses" begin
        @test solve(problem_on_two_buses(changes = [5.0])).status == :infeasible
        @test solve(problem_on_two_buses(seconds = 0)).status == :out_of_time
    end
end
