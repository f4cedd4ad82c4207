"""The result of a back-test in words: a table of its runs, its findings and its warnings."""

from collections.abc import Iterator
from statistics import fmean

from towerbench.inputs.messages import counted
from towerbench.reports.sizing_numbers import amount, exact_pct
from towerbench.sim.site import Site
from towerbench.sizing.backtest import Backtest, BacktestRun
from towerbench.sizing.training import allowed_downtime_h


def rows(site: Site, result: Backtest) -> list[dict[str, str]]:
    """Return each run's cells, by the heading of each column that any run has a use for."""
    cells = [_row(site, run) for run in result.runs]
    used = [heading for heading in cells[0] if any(row[heading] for row in cells)]
    return [{heading: row[heading] or "-" for heading in used} for row in cells]


def _row(site: Site, run: BacktestRun) -> dict[str, str]:
    design, first, last = run.design, run.sized_on[0], run.sized_on[-1]
    consecutive = last > first and len(run.sized_on) == last - first + 1
    sizes = {
        "PV kW": design.pv_kw,
        "Wind kW": design.wind_kw,
        "kWh": design.battery_kwh,
        "Generator kW" if site.backup and site.backup.fuel_curve else "Backup kW": design.backup_kw,
    }
    lowest_pct = min(year.min_soc_pct for year in run.unseen)
    row = {
        "Sized on": f"{first}-{last}" if consecutive else " ".join(map(str, run.sized_on)),
        "Battery": design.battery * bool(design.battery_kwh),
        **{heading: f"{size:,.2f}" * bool(size) for heading, size in sizes.items()},
        "Investment": f"{design.investment:,.0f}",
        "Lowest SoC": f"{lowest_pct:.1f} %" * bool(design.battery_kwh),
    }
    downtime_h = [year.downtime_h for year in run.unseen]
    if site.sized_by_availability:
        return row | {
            "Stated downtime": f"{design.downtime_h_per_year or 0:,.1f} h",
            "Unseen, mean": f"{fmean(downtime_h):,.1f} h",
            "Unseen, worst": f"{max(downtime_h):,.1f} h",
        }
    failed = " ".join(str(year.year) for year in run.unseen if not year.held)
    return row | {
        "Most downtime": f"{max(downtime_h):,.1f} h" * any(downtime_h),
        f"Years {_breach(site)}": failed or "none",
    }


def _breach(site: Site) -> str:
    """A backup or a grid is judged with the load dropped, so the SoC never goes under the floor."""
    return "with downtime" if site.needs_event_dispatch else "under the floor"


def headline(site: Site, result: Backtest) -> str:
    if site.sized_by_availability:
        allowed = ""
        if pct := site.availability_pct:
            allowed = f", where {exact_pct(pct)} allows {allowed_downtime_h(pct):,.2f} h"
        return (
            f"In {counted(result.unseen_years, 'unseen year')} the load was down for "
            f"{result.unseen_downtime_h:,.2f} h a year{allowed}."
        )
    share = result.years_below_floor / result.unseen_years
    breach = f"went under the {site.floor_pct:g} % floor"
    return (
        f"{result.years_below_floor} of {result.unseen_years} unseen years "
        f"{'had downtime' if site.needs_event_dispatch else breach}: {share:.1%}, where "
        f"{site.risk_pct:g}% is accepted."
    )


def findings(site: Site, result: Backtest) -> Iterator[str]:
    stated = f"The designs stated {amount(result.stated_downtime_h, 'h')} a year."
    if site.sized_by_availability:
        yield stated
    elif result.unseen_downtime_h:
        yield f"The load was down for {amount(result.unseen_downtime_h, 'h')} a year. {stated}"
    if site.backup and site.backup.can_fail and any(run.design.backup_kw for run in result.runs):
        yield (
            "The unseen years were run with no random failures, which the designs allow for. So "
            "they test only the weather and the load, and should do better than was stated."
        )
    if result.hindsight and result.investment_ratio:
        least = "that of the cheapest design" if site.backup or site.grid else "the least"
        yield (
            f"The mean investment is {result.investment_ratio:.2f} times {least} that holds "
            f"every year in hindsight, {result.hindsight.investment:,.0f} {site.currency}."
        )


def warnings(site: Site, result: Backtest) -> Iterator[str]:
    if result.more_than_chance:
        yield (
            f"That is more than a risk of {site.risk_pct:g} % explains. Size on all the years, "
            "and consider a lower risk_pct."
        )
    if result.unseen_downtime_h > allowed_downtime_h(site.availability_pct):
        yield (
            "The unseen years had more downtime than availability_pct allows. One bad year can do "
            "that. Size on all the years, and consider a higher availability_pct."
        )
    if not all(run.design.holds_floor for run in result.runs):
        yield "Some runs had no design that meets the requirement, so their nearest was tested."
