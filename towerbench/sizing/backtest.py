"""The back-test: size on some of a history's years, and run the design through the others."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from scipy import special

from towerbench.base.errors import InputError
from towerbench.base.progress import Progress, silent
from towerbench.base.settings import Model
from towerbench.sim.capacities import Capacities
from towerbench.sim.history import History
from towerbench.sim.site import Site
from towerbench.sim.study import Design
from towerbench.sizing.appraisal import Appraiser
from towerbench.sizing.methods.search import holding_every_year
from towerbench.sizing.monte_carlo.operation import Operator, candidate
from towerbench.sizing.monte_carlo.screening import Screener
from towerbench.sizing.result import controls_of
from towerbench.sizing.study import recommended_of, size_each
from towerbench.sizing.training import TrainingYears

USUAL_RUN_YEARS = 3


class UnseenYear(Model):
    """How a design did in one real year that it was not sized on."""

    year: int
    min_soc_pct: float
    hours_below_floor: float
    held: bool
    downtime_h: float  # With the load dropped at the floor, and no random failures.


class BacktestRun(Model):
    """One design of a back-test, the years that it was sized on, and how it did in the others."""

    sized_on: tuple[int, ...]
    design: Design
    unseen: tuple[UnseenYear, ...]


class Backtest(Model):
    """A back-test's result. `hindsight` is the cheapest design that holds every year, if any."""

    runs: tuple[BacktestRun, ...]
    unseen_years: int
    years_below_floor: int
    accepted_risk_pct: float
    # True if so many breaches would come less than one time in twenty at the accepted risk.
    more_than_chance: bool
    # Means for a year: what the designs state, and what the unseen years gave with no failures.
    stated_downtime_h: float
    unseen_downtime_h: float
    mean_investment: float
    hindsight: Design | None
    investment_ratio: float | None


def years_of(history: History, rows: Sequence[int]) -> History:
    """Return a history of only these of its years."""
    hourly = {name: each for name, each in vars(history).items() if isinstance(each, np.ndarray)}
    picked: dict[str, Any] = {name: values[list(rows)] for name, values in hourly.items()}
    return replace(history, years=tuple(history.years[row] for row in rows), **picked)


def runs_of(years: int, run_years: int | None = None) -> list[list[int]]:
    """Split into runs that do not overlap, or if there is room for only one, start at each year."""
    if years < 2:
        raise InputError(
            "a back-test needs two years of history or more, and this has one",
            remedy="Add years to the files under [history].",
        )
    length = min(USUAL_RUN_YEARS, years - 1) if run_years is None else run_years
    if not 1 <= length < years:
        raise InputError(
            f"cannot size on {length} of {years} years and test on the rest",
            remedy=f"Choose from 1 to {years - 1}.",
        )
    starts = range(0, years - length + 1, length) if years >= 2 * length else range(years)
    return [sorted((start + at) % years for at in range(length)) for start in starts]


def in_unseen_years(
    site: Site, history: History, design: Design, sized_on: Sequence[int]
) -> tuple[UnseenYear, ...]:
    """Run each other year from 1 January. It holds if it keeps the floor, margin or not."""
    battery = site.studied_batteries(design.battery)[design.battery]
    training, capacities = TrainingYears.of(site, history), Capacities.of(design)
    years = training.in_last_year(training.recorded)
    operator = Operator.of(site, battery).for_the_requirement().from_the_starting_soc()
    ran = operator.run(candidate(capacities, controls_of(design, site)), years)
    lowest_pct, below_h, held = ran.min_soc_pct, 0 * ran.downtime_h, ran.downtime_h == 0
    if not site.needs_event_dispatch:  # As in its risk, the SoC shows how low it would have to go.
        found = Screener.for_the_floor(site, battery).screen(capacities, years, exact=True)
        lowest_pct, below_h = np.array([found.min_soc_pct, found.hours_below_floor])
        held = (below_h == 0) & (found.unserved_kwh <= 1e-9)
    return tuple(
        UnseenYear(
            year=year,
            min_soc_pct=lowest_pct[0, row],
            hours_below_floor=below_h[0, row],
            held=bool(held[0, row]),
            downtime_h=ran.downtime_h[0, row],
        )
        for row, year in enumerate(history.years)
        if row not in sized_on
    )


def in_hindsight(site: Site, history: History, name: str) -> Design | None:
    """Find the least investment that holds the floor in each of the history's years.

    With a backup or a grid that would be to burn fuel, so there it is the least lifetime cost.
    """
    battery, keys = site.studied_batteries(name)[name], {"floor_margin_pct": 0.0}
    if not (site.backup or site.grid):  # Over no time at all, the cost is the investment.
        keys |= {"lifetime_years": 1e-9, "salvage": False}
    growth, aged = site.load_and_pv_in(site.last_year) if "salvage" in keys else (1, 1)
    history = replace(history, load_kw=growth * history.load_kw, pv_pu=aged * history.pv_pu)
    training = TrainingYears.of(site.model_copy(update=keys), history)
    return holding_every_year(Appraiser(name, battery, training))


def backtest(
    site: Site,
    history: History,
    *,
    run_years: int | None = None,
    method: Literal["search", "paper"] = "search",
    battery: str | None = None,
    progress: Progress = silent,
) -> Backtest:
    """Back-test each run of years. One that has no design that holds is tested with its nearest."""
    splits, runs = runs_of(len(history.years), run_years), []
    for done, rows in enumerate(splits):
        progress("Back-testing", done, len(splits))
        seen = years_of(history, rows)
        design = recommended_of(size_each(site, seen, method, battery, progress=progress)).design
        unseen = in_unseen_years(site, history, design, rows)
        runs.append(BacktestRun(sized_on=seen.years, design=design, unseen=unseen))
    names = sorted({run.design.battery for run in runs})
    best = filter(None, (in_hindsight(site, history, name) for name in names))
    hindsight = min(best, key=lambda design: design.investment, default=None)
    progress("Back-testing", len(splits), len(splits))

    held = [year.held for run in runs for year in run.unseen]
    breaches = held.count(False)
    investment = float(np.mean([run.design.investment for run in runs]))
    unseen_h = float(np.mean([year.downtime_h for run in runs for year in run.unseen]))
    chance = special.bdtrc(breaches - 1, len(held), site.risk_pct / 100) if breaches else 1
    return Backtest(
        runs=tuple(runs),
        unseen_years=len(held),
        years_below_floor=breaches,
        accepted_risk_pct=site.risk_pct,
        more_than_chance=bool(chance < 0.05 and not site.sized_by_availability),
        stated_downtime_h=float(np.mean([run.design.downtime_h_per_year or 0 for run in runs])),
        unseen_downtime_h=unseen_h,
        mean_investment=investment,
        hindsight=hindsight,
        investment_ratio=(
            investment / hindsight.investment if hindsight and hindsight.investment else None
        ),
    )
