"""
The problems that pydcots hands to PowerModels. `Pydcots.solve` takes a request as JSON text and
returns PowerModels' result as JSON text. The network arrives checked, oriented and per unit, and
is not corrected again.
"""
module Pydcots

# `import`, never `using`: the linter can then find undefined names.
import HiGHS
import Ipopt
import JSON
import JuMP
import Juniper
import PowerModels as PM
import PrecompileTools

const FORMULATIONS = Dict(
    "dc" => PM.DCPPowerModel,
    "lpac" => PM.LPACCPowerModel,
    "qc" => PM.QCRMPowerModel,
    "ac" => PM.ACPPowerModel,
)

"""
    solve(request::AbstractString)::String

The request is a JSON object with these keys:

- `problem`: "opf", "ots" or "custom_dc_ots".
- `formulation`: "dc", "lpac", "qc" or "ac".
- `network`: PowerModels' network data, per unit. "ots" reads its big-M values from `off_angmin`
  and `off_angmax` if they are there. See also `add_switching_rules` and `build_custom_dc_ots`.
- `solver`: "ipopt", "highs" or "juniper".
- `options`: for each of these three names, that solver's options. Juniper uses all three.

In the reply, statuses are strings, and numbers that are not finite are null. With "highs",
`columns` is laid out as `solution` is, and holds each variable's column in HiGHS, counted from 0.
With "juniper" and a solution, `violation` is the most by which that breaks any constraint.
"""
function solve(request::AbstractString)
    PM.silence()
    job = JSON.parse(request; dicttype = Dict{String, Any})
    network = job["network"]
    for unit in Iterators.flatten((values(network["gen"]), values(network["dcline"])))
        # `calc_pwl_points` takes no Vector{Any}.
        unit["cost"] = Vector{Float64}(unit["cost"])
    end
    pm = instantiate(job["problem"], FORMULATIONS[job["formulation"]], network)
    optimizer = make_optimizer(job["solver"], job["options"])
    result = PM.optimize_model!(pm; optimizer = optimizer)
    result["raw_status"] = JuMP.raw_status(pm.model)
    if job["solver"] == "highs"
        result["columns"] = columns(PM.sol(pm))
    elseif job["solver"] == "juniper" && isfinite(result["objective"])
        result["violation"] = maximum(values(JuMP.primal_feasibility_report(pm.model)); init = 0.0)
    end
    return JSON.json(plain(result))
end

"The versions of Julia and of the packages, as a JSON object."
function versions()
    found = Dict{String, String}("julia" => string(VERSION))
    for package in (PM, JuMP, Ipopt, HiGHS, Juniper)
        found[string(nameof(package), ".jl")] = string(pkgversion(package))
    end
    return JSON.json(found)
end

function instantiate(problem, formulation, network)
    if problem == "opf"
        setting = Dict{String, Any}("output" => Dict{String, Any}("duals" => true))
        return PM.instantiate_model(network, formulation, PM.build_opf; setting = setting)
    elseif problem == "ots"
        # Every top-level key of the network becomes an entry of PowerModels' `ref`.
        extensions = haskey(network, "off_angmin") ? [] : [PM.ref_add_on_off_va_bounds!]
        return PM.instantiate_model(network, formulation, build_ots; ref_extensions = extensions)
    elseif problem == "custom_dc_ots"
        return PM.instantiate_model(network, formulation, build_custom_dc_ots)
    end
    return error("unknown problem ", repr(problem))
end

function build_ots(pm::PM.AbstractPowerModel)
    PM.build_ots(pm)
    add_switching_rules(pm)
    return nothing
end

"""
C-DC-OTS, Model 5 of Taheri and Molzahn. It reads `switch_penalty` and `bus_angle_limit` from the
network, and `dc_b`, `dc_psi`, `dc_rho` and `open_angle` from each branch. γ is part of the loads.
"""
function build_custom_dc_ots(pm::PM.AbstractDCPModel)
    PM.variable_branch_indicator(pm)
    PM.variable_bus_voltage_on_off(pm)
    PM.variable_gen_power(pm)
    # A flow may exceed its rating where ψ opposes it.
    PM.variable_branch_power(pm; bounded = false)
    PM.variable_dcline_power(pm)

    PM.objective_min_fuel_and_flow_cost(pm)
    cost = JuMP.objective_function(pm.model)
    penalty = PM.ref(pm, :switch_penalty)
    JuMP.set_objective_function(pm.model, cost + penalty * count_open(pm))

    for i in PM.ids(pm, :ref_buses)
        PM.constraint_theta_ref(pm, i)
    end
    for i in PM.ids(pm, :bus)
        PM.constraint_power_balance(pm, i)
        JuMP.set_lower_bound(PM.var(pm, :va, i), -PM.ref(pm, :bus_angle_limit))
        JuMP.set_upper_bound(PM.var(pm, :va, i), PM.ref(pm, :bus_angle_limit))
    end
    for l in PM.ids(pm, :branch)
        add_custom_dc_branch(pm, l)
    end
    for l in PM.ids(pm, :dcline)
        PM.constraint_dcline_power_losses(pm, l)
    end
    add_switching_rules(pm)
    return nothing
end

function add_custom_dc_branch(pm::PM.AbstractDCPModel, l::Int)
    branch = PM.ref(pm, :branch, l)
    i, j = branch["f_bus"], branch["t_bus"]
    b, psi, rho = branch["dc_b"], branch["dc_psi"], branch["dc_rho"]
    rating, open_angle = branch["rate_a"], branch["open_angle"]
    angle_min, angle_max = branch["angmin"], branch["angmax"]
    big_m = abs(b) * open_angle

    f = PM.var(pm, :p, (l, i, j))
    u = PM.var(pm, :z_branch, l)
    delta = PM.var(pm, :va, i) - PM.var(pm, :va, j)

    JuMP.@constraint(pm.model, f - b * delta - rho * u <= big_m * (1 - u))
    JuMP.@constraint(pm.model, f - b * delta - rho * u >= -big_m * (1 - u))
    JuMP.@constraint(pm.model, f + psi * u <= rating * u)
    JuMP.@constraint(pm.model, f + psi * u >= -rating * u)
    JuMP.@constraint(pm.model, delta <= angle_max * u + open_angle * (1 - u))
    JuMP.@constraint(pm.model, delta >= angle_min * u - open_angle * (1 - u))
    return nothing
end

"Keep closed each branch whose `switchable` is false, and open at most the network's `max_open`."
function add_switching_rules(pm::PM.AbstractPowerModel)
    for (l, branch) in PM.ref(pm, :branch)
        if !get(branch, "switchable", true)
            # Not `JuMP.fix`, as Juniper works by resetting bounds. Both bounds, as its pump drops
            # a binary's own, and Ipopt then stops too far above 1 to pass for an integer.
            JuMP.set_lower_bound(PM.var(pm, :z_branch, l), 1.0)
            JuMP.set_upper_bound(PM.var(pm, :z_branch, l), 1.0)
        end
    end
    if haskey(pm.data, "max_open")
        opened, max_open = count_open(pm), pm.data["max_open"]
        JuMP.@constraint(pm.model, opened <= max_open)
    end
    return nothing
end

function count_open(pm::PM.AbstractPowerModel)
    opened = JuMP.AffExpr(Float64(length(PM.ids(pm, :branch))))
    for l in PM.ids(pm, :branch)
        JuMP.add_to_expression!(opened, -1.0, PM.var(pm, :z_branch, l))
    end
    return opened
end

function make_optimizer(solver, options)
    if solver == "ipopt"
        return JuMP.optimizer_with_attributes(Ipopt.Optimizer, options["ipopt"]...)
    elseif solver == "highs"
        return JuMP.optimizer_with_attributes(HiGHS.Optimizer, options["highs"]...)
    elseif solver == "juniper"
        return JuMP.optimizer_with_attributes(
            Juniper.Optimizer,
            "nl_solver" => make_optimizer("ipopt", options),
            "mip_solver" => make_optimizer("highs", options),
            "log_levels" => Symbol[],
            options["juniper"]...,
        )
    end
    return error("unknown solver ", repr(solver))
end

"Where to find each variable in the file of HiGHS' option `mip_improving_solution_file`."
columns(::Any) = nothing
function columns(variable::JuMP.VariableRef)
    highs = JuMP.unsafe_backend(JuMP.owner_model(variable))
    return HiGHS.column(highs, JuMP.optimizer_index(variable))
end
function columns(table::AbstractDict)
    return Dict{String, Any}(string(key) => columns(table[key]) for key in keys(table))
end

"The same value in types that strict JSON can hold."
plain(value) = value
plain(value::AbstractFloat) = isfinite(value) ? value : nothing
plain(value::Enum) = string(value)
plain(table::AbstractDict) = Dict{String, Any}(key => plain(table[key]) for key in keys(table))

# Julia keeps the code that it compiles for these requests, so no later process compiles it again.
const WORKLOAD = joinpath(@__DIR__, "workload.json")
include_dependency(WORKLOAD)
PrecompileTools.@compile_workload begin
    versions()
    for request in values(JSON.parse(read(WORKLOAD, String)))
        try
            solve(JSON.json(request))
        catch
            # The other problems may still work. Whoever needs this one meets its error then.
        end
    end
end

end
