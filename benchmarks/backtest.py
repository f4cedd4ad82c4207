"""How often designs go under the floor in years that they never saw, and what they cost."""

import math

import numpy as np

from benchmarks.result import Result
from tests.support.climates import climate, site_with
from tests.support.needs import SHARED
from towerbench.inputs.loading import history_of
from towerbench.sim.site import BudgetSteps
from towerbench.sim.study import Design
from towerbench.sizing.backtest import backtest, in_unseen_years, runs_of, years_of
from towerbench.sizing.methods.search import for_history_alone
from towerbench.sizing.paper.bounds import Bounds, Budget
from towerbench.sizing.paper.rmilp import Problem
from towerbench.sizing.paper.solver import solve
from towerbench.sizing.study import recommended_of, size_each

SEEDS = range(5)
CONDITIONS = {
    "lifetime_years": 1,
    "salvage": False,
    "floor_margin_pct": 0,
    "batteries": {"vrla": {"max_charge_c": math.inf, "max_discharge_c": math.inf}},
}
FEW_BUDGETS = BudgetSteps(load_step=1, pv_step=1, wind_step=1)  # Where they are not compared.
MADE_UP = {
    "sunny": {"cloud_memory": 0.3, "winter_dip": 0.2, "mean_wind_m_s": 3.5},
    "temperate": {"cloud_memory": 0.5, "winter_dip": 0.55, "mean_wind_m_s": 5},
    "dark and windy": {"cloud_memory": 0.6, "winter_dip": 0.85, "mean_wind_m_s": 7.5},
}


def real_site(files, **keys):
    site = site_with(history={"files": [files]}, **CONDITIONS, **keys)
    return site, history_of(site, SHARED / "data")


def over_seeds(site, history, seeds, **options):
    return [backtest(site.model_copy(update={"seed": seed}), history, **options) for seed in seeds]


def means(tests):
    breaches = np.mean([test.years_below_floor for test in tests])
    return breaches, np.mean([test.investment_ratio for test in tests])


def described(tests):
    breaches, ratio = means(tests)
    each = ", ".join(str(test.years_below_floor) for test in tests)
    by_seed = f" (by seed: {each})" if tests[1:] else ""
    return f"{breaches:.3g} of {tests[0].unseen_years}{by_seed} at {ratio:.2f} times"


def one_year_lp(site, history, hindsight):
    """Size on each single year of each run, and test on the years outside the run."""
    problem, held, investments = Problem.of(site, site.batteries["vrla"]), [], []
    runs = runs_of(len(history.years))
    for rows in runs:
        for row in rows:
            pv, wind, load = history.pv_pu[row], history.wind_pu[row], history.load_kw[row]
            found = solve(problem, Bounds(pv, pv, wind, wind, load, load), Budget(0, 0, 0))
            sizes = found.capacities._asdict()
            design = Design(
                battery="vrla", investment=0, lifetime_cost=0, cycle_loss_pct_per_year=0, **sizes
            )
            held += [year.held for year in in_unseen_years(site, history, design, rows)]
            investments.append(found.investment)
    breaches, years = held.count(False) / len(runs[0]), len(held) // len(runs[0])
    return f"{breaches:.3g} of {years} at {np.mean(investments) / hindsight.investment:.2f} times"


def beside(site, history, hindsight):
    paper = described(over_seeds(site, history, SEEDS[:1], method="paper"))
    return f"one-year LP: {one_year_lp(site, history, hindsight)}; paper's method: {paper}"


def california():
    site, history = real_site("reference/california.csv")
    tests = over_seeds(site, history, SEEDS)
    breaches, ratio = means(tests)
    hindsight = tests[0].hindsight
    work = "Unseen years under the floor, California, sized on 3 of 18"
    yield Result(
        f"{work}; investment over hindsight's {hindsight.investment:,.0f}",
        beside(site, history, hindsight),
        described(tests),
        "at most 4 at 1.20 times",
        bool(breaches <= 4 and ratio <= 1.20),
    )
    # As in the other benchmarks, only a missed target fails the run.
    goal = "reached" if breaches <= 2 and ratio <= 1.10 else "missed"
    yield Result("The same, against the goal of 2 at 1.10 times", "", goal)
    for years in (1, 3, 6):
        yield from calibration(site, history, years)


def calibration(site, history, run_years):
    """Set the stated risk beside the share of real years that broke the floor."""
    runs = runs_of(len(history.years), run_years)
    site = site.model_copy(update={"budgets": FEW_BUDGETS})

    def sized(**keys):
        changed = site.model_copy(update=keys)
        return [size_each(changed, years_of(history, rows))[0] for rows in runs]

    daring = sized(risk_pct=20, scenarios=300)
    for name, designs in (
        ("3 % accepted", [each.design for each in sized()]),
        ("20 % accepted", [each.design for each in daring]),
        ("for the history alone", [for_history_alone(each) for each in daring]),
    ):
        pairs = zip(designs, runs, strict=True)
        held = [year.held for pair in pairs for year in in_unseen_years(site, history, *pair)]
        risks = [(d.risk.estimate_pct, d.risk.low_pct, d.risk.high_pct) for d in designs]
        yield Result(
            f"Observed risk, California, sized on {run_years} of 18, {name}",
            "stated: {:.1f} % ({:.1f} to {:.1f})".format(*np.mean(risks, axis=0)),
            f"{100 * held.count(False) / len(held):.1f} % ({held.count(False)} of {len(held)})",
        )


def other_real_sites():
    for name, files, keys in (
        ("Dublin, sized on 2 of 3", "reference/dublin.csv", {}),
        ("Cercadinho, sized on 3 of 4", "sites/cercadinho-inmet/*", {"load": {"mean_kw": 0.65}}),
    ):
        site, history = real_site(files, **keys)
        tests = over_seeds(site, history, SEEDS[:2])
        rivals = beside(site, history, tests[0].hindsight)
        yield Result(f"Unseen years under the floor, {name}", rivals, described(tests))


def made_up(name, shape, histories=10, run_years=3):
    """With 300 unseen years the true risk is known, so the stated one can be checked."""
    site = site_with(**CONDITIONS, budgets=FEW_BUDGETS)
    world = climate(histories * run_years + 300, 11, **shape)
    seen, stated, true, covered = range(histories * run_years), [], [], 0
    for rows in runs_of(len(seen), run_years):
        design = recommended_of(size_each(site, years_of(world, rows))).design
        unseen = in_unseen_years(site, world, design, seen)
        true.append(100 * np.mean([not year.held for year in unseen]))
        stated.append(design.risk.estimate_pct)
        # A count of none in 300 years only says that the risk is under about 1 %.
        covered += design.risk.low_pct <= max(true[-1], 100 / len(unseen))
        covered -= true[-1] > design.risk.high_pct
    return Result(
        f"True risk in a made-up {name} climate, over {histories} histories of {run_years} years",
        f"stated: {np.mean(stated):.1f} %",
        f"{np.mean(true):.1f} % ({min(true):.1f} to {max(true):.1f}); "
        f"{covered} of {histories} inside the stated interval",
    )


def run():
    if SHARED.is_dir():
        yield from california()
        yield from other_real_sites()
    else:
        yield Result("Back-test on real weather", "", "skipped: needs ../shared/data")
    for name, shape in MADE_UP.items():
        yield made_up(name, shape)
