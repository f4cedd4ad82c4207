"""The study of Dragičević et al. (2014), steps 1 to 13, for a user's site."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from towerbench.base.errors import InfeasibleError
from towerbench.base.progress import Progress, silent
from towerbench.sim.battery import END_OF_LIFE_FRACTION, Battery
from towerbench.sim.capacities import Capacities
from towerbench.sim.history import History
from towerbench.sim.scenarios import ScenarioSet
from towerbench.sim.site import Site
from towerbench.sizing.economics import Economics, PaperCost
from towerbench.sizing.monte_carlo.screening import Screener, ScreeningSummary
from towerbench.sizing.monte_carlo.wear import cycle_wear
from towerbench.sizing.paper.bounds import Bounds, bounds_of
from towerbench.sizing.paper.rmilp import Problem, Solution
from towerbench.sizing.paper.sweep import Sweep, sweep

PROMISING = 8  # Wear is counted for this many of the cheapest designs that hold.


@dataclass(frozen=True)
class TechnologyStudy:
    """One battery's part of the study. If no design `holds`, `solution` is the nearest."""

    name: str
    battery: Battery
    sweep: Sweep
    new: ScreeningSummary  # One row for each feasible row of the sweep,
    aged: ScreeningSummary  # and the same with 80 % of the capacity left.
    row: int  # Of `solution`, in those two.
    solution: Solution
    holds: bool
    min_soc_pct: float
    cycle_loss_pct_per_year: float
    cost: PaperCost
    # The least investment that holds at 80 %, and how far that is above the least at 100 %.
    end_of_life_investment: float | None
    end_of_life_extra_pct: float | None


@dataclass(frozen=True)
class PaperStudy:
    """The paper's study of every battery, with the bounds and the scenarios that they shared."""

    bounds: Bounds
    scenarios: ScenarioSet
    technologies: tuple[TechnologyStudy, ...]
    warnings: tuple[str, ...]


def paper_study(
    site: Site, history: History, batteries: Mapping[str, Battery], progress: Progress = silent
) -> PaperStudy:
    """Raise InfeasibleError only if no battery has a design even for the best case."""
    from towerbench.sizing.paper.forest import forest_scenarios  # scikit-learn is slow to load.

    bounds = bounds_of(history)
    progress("Growing forest years", 0, 1)
    scenarios = forest_scenarios(history, site.scenarios, site.seed)
    progress("Growing forest years", 1, 1)
    technologies, warnings = [], list(bounds.warnings)
    for index, (name, battery) in enumerate(batteries.items(), 1):
        try:
            technologies.append(study_battery(site, name, battery, bounds, scenarios, progress))
        except InfeasibleError as error:
            if not technologies and index == len(batteries):
                raise
            warnings.append(f"{name} is left out. {error}")
    warnings += [_no_design_holds(site, each) for each in technologies if not each.holds]
    return PaperStudy(bounds, scenarios, tuple(technologies), tuple(warnings))


def study_battery(
    site: Site,
    name: str,
    battery: Battery,
    bounds: Bounds,
    scenarios: ScenarioSet,
    progress: Progress = silent,
) -> TechnologyStudy:
    """Steps 3 to 13: sweep the budgets, screen their designs, and price the wear of the best."""

    def stage(suffix: str) -> Progress:
        return lambda label, done, total: progress(f"{label}, {name}{suffix}", done, total)

    as_new = Screener(site, battery, plain=True)
    as_aged = replace(as_new, capacity_fraction=END_OF_LIFE_FRACTION)
    swept = sweep(Problem.of(site, battery), bounds, site.budgets, stage(""))
    rows = np.flatnonzero(swept.feasible)
    designs, investment = swept.capacities[rows], swept.investment[rows]
    new = as_new.summarise(designs, scenarios, stage(""))
    aged = as_aged.summarise(designs, scenarios, stage(" at 80 %"))
    judge, judged = (as_aged, aged) if site.floor_at_end_of_life else (as_new, new)
    economics = Economics(site, battery)

    def cost(row: int, loss_pct: float) -> PaperCost:
        capacities = Capacities.from_row(designs[row])
        return economics.paper_cost(capacities, loss_pct, float(new.mean_refills[row]))

    # Steps 10 and 11. What holds in single precision must hold in double too.
    distinct = np.sort(np.unique(designs.round(9), axis=0, return_index=True)[1])
    passing = distinct[judged.holds[distinct]]
    passing = passing[np.argsort([cost(row, 0).over(site.lifetime_years) for row in passing])]
    promising = passing[:0]
    while len(passing) and not len(promising):
        batch, passing = passing[:PROMISING], passing[PROMISING:]
        promising = batch[judge.screen(designs[batch], scenarios, exact=True).holds.all(axis=1)]
    holds = len(promising) > 0
    if not holds:
        hours, short_kwh = judged.max_hours_below_floor, judged.max_unserved_kwh
        promising = np.lexsort((investment, -judged.min_soc_pct, hours, short_kwh))[:1]
    losses = cycle_wear(as_new, designs[promising], scenarios, gate_pct=0)

    # Steps 12 and 13.
    priced = zip(promising.tolist(), losses.mean(axis=1).tolist(), strict=True)
    row, loss_pct = min(priced, key=lambda pair: cost(*pair).over(site.lifetime_years))
    least_new, least_aged = (
        float(investment[found.holds].min()) if found.holds.any() else None for found in (new, aged)
    )
    return TechnologyStudy(
        name=name,
        battery=battery,
        sweep=swept,
        new=new,
        aged=aged,
        row=row,
        solution=swept.solution(rows[row]),
        holds=holds,
        min_soc_pct=float(judged.min_soc_pct[row]),
        cycle_loss_pct_per_year=loss_pct,
        cost=cost(row, loss_pct),
        end_of_life_investment=least_aged,
        end_of_life_extra_pct=(
            100 * (least_aged / least_new - 1) if least_new and least_aged is not None else None
        ),
    )


def _no_design_holds(site: Site, nearest: TechnologyStudy) -> str:
    remedy = "Try"
    if nearest.solution.capacities.backup_kw:
        remedy = (
            "The RMILP's backup starts with foresight, and a controller's only at "
            f"{site.backup_thresholds_pct[0]:g} %: raise backup.start_pct, or try"
        )
    fall = f"falls to {nearest.min_soc_pct:.1f} %" if nearest.min_soc_pct >= 0 else "runs flat"
    return (
        f"No {nearest.name} design of any budget keeps {site.sizing_floor_pct:g} % and serves "
        f"the load in every scenario. The nearest, at {nearest.solution.budget}, {fall}. "
        f"{remedy} --method search, which is not tied to the budgets."
    )
