"""The method of `size --budget`: solve the paper's program for one budget, and judge its design."""

from typing import Literal

from towerbench.sim.study import BudgetUsed
from towerbench.sizing.appraisal import Appraiser
from towerbench.sizing.monte_carlo.operation import candidate
from towerbench.sizing.paper.bounds import Bounds, Budget
from towerbench.sizing.paper.rmilp import Problem
from towerbench.sizing.paper.scope import beyond_the_paper
from towerbench.sizing.paper.solver import solve
from towerbench.sizing.requirement import requirement_of
from towerbench.sizing.result import BatteryResult, result_of
from towerbench.sizing.risk import judge_risk
from towerbench.sizing.search.design_space import DesignSpace

Solver = Literal["fast", "pyomo"]


def size_by_budget(
    appraiser: Appraiser, bounds: Bounds, budget: Budget, solver: Solver
) -> BatteryResult:
    """Raise InfeasibleError if the budget has no design within the limits."""
    site, battery, training = appraiser.site, appraiser.battery, appraiser.training
    problem = Problem.of(site, battery)
    if solver == "pyomo":
        from towerbench.sizing.paper.rmilp_pyomo import solve_pyomo

        solution = solve_pyomo(problem, bounds, budget)
    else:
        solution = solve(problem, bounds, budget)
    space = DesignSpace(site, battery, training.mean_load_kw)
    capacities, warnings = space.with_a_battery(solution.capacities), []
    if not solution.capacities.battery_kwh:
        warnings.append(
            f"With {appraiser.name}, the RMILP buys no battery. The least one, "
            f"{capacities.battery_kwh:g} kWh, stands in so that there is an SoC to follow."
        )
    if unknown := beyond_the_paper(site):
        warnings.append(
            f"The RMILP has no place for {', '.join(unknown)}. Its design is judged with them."
        )
    requirement, controls = requirement_of(battery, training), site.default_controls
    judged = {
        "investment": solution.investment,
        "budget": BudgetUsed(**vars(budget)),
        "holds_floor": requirement.holds(candidate(capacities, controls)),
        "risk": judge_risk(battery, training, capacities, controls),
    }
    design = appraiser.design(capacities).model_copy(update=judged)
    return result_of(requirement, appraiser, design, tuple(warnings))
