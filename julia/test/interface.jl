# The exported functions, against PowerModels' own OPF and power flow on its own test cases.

import Ipopt
using PowerModels: ACPPowerModel, ACRPowerModel, DCPPowerModel, IVRPowerModel, SOCWRPowerModel

PowerModels.silence()

const IPOPT = JuMP.optimizer_with_attributes(Ipopt.Optimizer, "print_level" => 0, "sb" => "yes")

case_file(name) = joinpath(pkgdir(PowerModels), "test", "data", "matpower", "$name.m")
case(name) = PowerModels.parse_file(case_file(name))

@testset "interface" begin
    @testset "it is PowerModels' own OPF: $name" for name in ("case5", "case5_pwlc", "case14", "case30")
        data = case(name)
        empty!(data["dcline"])
        expected = PowerModels.solve_ac_opf(data, IPOPT)["objective"]
        for model_type in (ACPPowerModel, ACRPowerModel)
            @test solve_scenario_opf(data, model_type, IPOPT)["objective"] ≈ expected rtol = 1.0e-6
        end
    end

    @testset "each scenario is a power flow within limits: $name" for name in ("case5", "case5_dc", "case30")
        data = case(name)
        data["branch"]["1"]["g_fr"], data["branch"]["2"]["b_to"] = 0.01, 0.05
        data["load"]["2"]["status"] = 0
        before, scenarios = deepcopy(data), load_demand(data) * [0.02 -0.03]
        polar, rectangular = (
            solve_scenario_opf(data, type, IPOPT; scenarios)
            for type in (ACPPowerModel, ACRPowerModel)
        )
        @test polar["termination_status"] == rectangular["termination_status"] == PowerModels.LOCALLY_SOLVED
        @test polar["objective"] ≈ rectangular["objective"] rtol = 1.0e-6
        for result in (polar, rectangular)
            flows = compute_scenario_pf(data, result, scenarios; voltages = true)
            @test flows["converged"] == .!flows["violated"] == [true, true]
            for (i, bus) in flows["bus"], field in ("vm", "va")
                @test bus[field] ≈
                    [result["solution"]["nw"][n]["bus"][i][field] for n in ("2", "3")] atol = 1.0e-6
            end
        end
        @test data == before
    end

    @testset "multinetwork data and the build method pose the same problem" begin
        data, copies = case("case5"), PowerModels.replicate(case("case5"), 2)
        foreach(load -> (load["pd"] *= 1.02; load["qd"] *= 1.02), values(copies["nw"]["2"]["load"]))
        scenarios = 0.02 * load_demand(data)
        expected = solve_scenario_opf(case_file("case5"), ACPPowerModel, IPOPT; scenarios)["objective"]
        pm = PowerModels.instantiate_model(copies, ACPPowerModel, build_scenario_opf)
        @test PowerModels.optimize_model!(pm; optimizer = IPOPT)["objective"] ≈ expected rtol = 1.0e-6
        result = solve_scenario_opf(copies, ACRPowerModel, IPOPT)
        @test result["objective"] ≈ expected rtol = 1.0e-6
        @test compute_scenario_pf(copies, result, scenarios)["violated"] == [false]
    end

    @testset "violations are those of PowerModels' power flow" begin
        data = case("case30")
        result = PowerModels.solve_ac_opf(data, IPOPT)
        flows = compute_scenario_pf(data, result, load_demand(data) * [0 0.05 0.05 40])
        @test flows["violated"] == [false, true, true, true]
        @test flows["converged"] == [true, true, true, false]

        PowerModels.update_data!(data, result["solution"])
        foreach(load -> (load["pd"] *= 1.05; load["qd"] *= 1.05), values(data["load"]))
        PowerModels.update_data!(data, PowerModels.compute_ac_pf(data)["solution"])
        PowerModels.update_data!(data, PowerModels.calc_branch_flow_ac(data))
        over = [
            b["index"]
            for b in values(data["branch"])
            if max(hypot(b["pf"], b["qf"]), hypot(b["pt"], b["qt"])) > b["rate_a"] + 1.0e-4
        ]
        @test !isempty(over)
        @test filter(row -> row.limit == "rate_a", flows["violations"]) ==
            [(component = "branch", index = l, limit = "rate_a", samples = 2) for l in sort(over)]
    end

    @testset "each island balances its own change" begin
        data = case("case6")
        data["bus"]["1"]["bus_type"] = data["bus"]["4"]["bus_type"] = 3
        scenarios = [
            load["load_bus"] <= 3 ? 0.02 : -0.03
            for load in DDSOPF.CaseData.sorted_components(data, "load")
        ]
        result = solve_scenario_opf(data, ACRPowerModel, IPOPT; scenarios)
        generators = values(result["solution"]["nw"]["1"]["gen"])
        @test sum(generator["participation"] for generator in generators) ≈ 2
        flows = compute_scenario_pf(data, result, scenarios; voltages = true)
        @test all(
            abs(only(bus["va"]) - result["solution"]["nw"]["2"]["bus"][i]["va"]) < 1.0e-6
            for (i, bus) in flows["bus"]
        )
    end

    @testset "what cannot work is refused" begin
        data = case("case5")
        for type in (DCPPowerModel, SOCWRPowerModel, IVRPowerModel, "polar")
            @test_throws "use ACPPowerModel or ACRPowerModel" solve_scenario_opf(data, type, IPOPT)
        end
        @test_throws "switch 1 is in service" solve_scenario_opf(case("case5_sw"), ACPPowerModel, IPOPT)
        scenarios = zeros(2, 1)
        @test_throws "expected 3, found 2" solve_scenario_opf(data, ACPPowerModel, IPOPT; scenarios)
        @test_throws "multinetwork" PowerModels.instantiate_model(data, ACPPowerModel, build_scenario_opf)
        @test_throws "AC model" compute_scenario_pf(data, PowerModels.solve_dc_opf(data, IPOPT), zeros(3))
        data["bus"]["1"]["bus_type"] = 3
        @test_throws "are in one island" solve_scenario_opf(data, ACPPowerModel, IPOPT)
    end
end
