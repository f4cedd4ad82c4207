"""The charts of the sizing report that a manager reads: cash flow, energy by month and one week."""

import numpy as np
from numpy.typing import ArrayLike

from towerbench.reports.charts import Chart, ReferenceLine, Series, Shading
from towerbench.reports.sizing_numbers import capitalised, trimmed
from towerbench.reports.sizing_proposal import Proposal

NEW_YEAR = np.datetime64("2001-01-01T00")

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
# Each thing looks the same in every chart.
_BLUE, _RED, _GREEN, _PINK = range(4)


def cash_flow(proposal: Proposal) -> Chart | None:
    design, baseline = proposal.design, proposal.baseline
    if not (design.costs and any(design.cash_flow)):
        return None
    years = np.minimum(np.arange(len(design.cash_flow)), proposal.study.lifetime_years)
    series = [Series(proposal.heading, years, np.cumsum(design.cash_flow), "marked line")]
    if baseline:
        spent = np.cumsum(baseline.cash_flow)
        series.append(Series(proposal.baseline_heading, years, spent, "marked line"))
    salvaged = any(
        each and each.costs and each.costs.salvage <= -0.5 for each in (design, baseline)
    )
    return Chart(
        "Cash flow: all that is spent so far",
        "Years",
        proposal.study.currency,
        series,
        caption="Undiscounted, and with replacements."
        + " The last year is credited with the life that is left." * salvaged,
        from_zero=True,
    )


def energy_by_month(proposal: Proposal) -> Chart | None:
    """None where one source gives just what the load takes."""
    if (energy := proposal.study.energy_by_month) is None:
        return None
    stacked = _supplies(proposal, energy.renewable, energy.grid, energy.backup)
    series = [
        Series(name, _MONTHS, kwh, "stacked bars", style=style) for name, kwh, style in stacked
    ]
    if any(energy.curtailed):
        series.append(
            Series("Spilt", _MONTHS, energy.curtailed, "stacked bars", style=_GREEN, hollow=True)
        )
    if not series or (len(series) == 1 and np.allclose(series[0].y, energy.load, rtol=0.01)):
        return None
    year = "first year" if proposal.years_differ else "year"
    return Chart(
        "Energy by month",
        "",
        "kWh",
        [*series, Series("Load", _MONTHS, energy.load, "dark line")],
        caption=f"A mean {year}."
        + " Supply above the load covers the battery's losses." * bool(proposal.design.battery_kwh)
        + " What is spilt could be neither used nor stored." * any(energy.curtailed),
    )


def week(proposal: Proposal) -> Chart | None:
    """Power by source over the state of charge. None where nothing happens."""
    if (days := proposal.study.week) is None:
        return None
    system, name = proposal.record.system, proposal.label("backup")
    stacked = _supplies(proposal, days.renewable_kw, days.grid_kw, days.backup_kw)
    stacked += [("Load not served", days.unserved_kw, _PINK)] * any(days.unserved_kw)
    if len(stacked) < 2 and np.ptp(days.soc_pct) < 1:
        return None
    edges = NEW_YEAR + days.first_hour + np.arange(len(days.soc_pct))

    def to_the_end(hourly: ArrayLike) -> ArrayLike:
        return np.pad(hourly, (0, 1), "edge")

    series = [Series(x, edges, to_the_end(kw), "stacked steps", style=n) for x, kw, n in stacked]
    series.append(Series("Load", edges, to_the_end(days.load_kw), "dark line"))
    is_out = np.logical_not(days.grid_on or ()).astype(int)
    outages = edges[np.flatnonzero(np.diff(is_out, prepend=0, append=0))].reshape(-1, 2)
    charge, hardest = None, "A week"
    if system.battery_kwh:
        soc = Series("Battery's charge", edges, days.soc_pct, style=_BLUE)
        floor = ReferenceLine(system.floor_pct, f"floor, {trimmed(system.floor_pct)} %", below=True)
        charge = Chart(
            "", "", "SoC, %", [soc], y_levels=[floor], y_range=(min(-8, system.floor_pct - 15), 105)
        )
        hardest = "The week in which the battery is lowest"
    if any(days.backup_kw):
        hardest = f"The week in which the {name} runs most"
    return Chart(
        hardest,
        "",
        "kW",
        series,
        caption="Means of each hour, in a usual year"
        + f" in which the {name} does not fail"
        * bool(system.backup_kw and proposal.backup_can_fail)
        + "."
        + " Supply above the load charges the battery." * bool(system.battery_kwh),
        x_format="%d %b",
        shading=Shading("Grid out", outages) if len(outages) else None,
        lower_panel=charge,
    )


def _supplies(
    proposal: Proposal,
    renewable: tuple[float, ...],
    grid: tuple[float, ...],
    backup: tuple[float, ...],
) -> list[tuple[str, tuple[float, ...], int]]:
    """The name, values and style of each that gives anything."""
    supplies = [
        (proposal.renewables, renewable, _GREEN),
        ("grid", grid, _BLUE),
        (proposal.label("backup"), backup, _RED),
    ]
    return [(capitalised(name), values, style) for name, values, style in supplies if any(values)]
