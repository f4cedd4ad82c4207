"""What design.json says of the recommended design's running: by year, by month and for a week."""

from typing import Any

import numpy as np

from towerbench.base.arrays import Floats
from towerbench.sim.capacities import Capacities
from towerbench.sim.controls import Controls
from towerbench.sim.event_dispatch import operate
from towerbench.sim.history import DAYS_PER_YEAR
from towerbench.sim.scenarios import Scenario
from towerbench.sim.study import EnergyByMonth, RecordedYear, Week
from towerbench.sim.system import System
from towerbench.sizing.appraisal import Appraiser
from towerbench.sizing.monte_carlo.operation import candidate

_MONTH_EDGES_H = 24 * np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def recorded_years(
    appraiser: Appraiser, system: System, years: tuple[int, ...]
) -> tuple[RecordedYear, ...]:
    one, curve = candidate(Capacities.of(system), Controls.of(system)), system.fuel_curve
    found = appraiser.operator.from_the_starting_soc().run(one, appraiser.training.recorded)
    backup_h, backup_kwh = found.backup_h[0], found.backup_kwh[0]
    return tuple(
        RecordedYear(
            year=year,
            fuel_l=curve.litres(system.backup_kw, backup_h[at], backup_kwh[at]) if curve else None,
            backup_kwh=backup_kwh[at],
            backup_h=backup_h[at],
            backup_starts=found.starts[0, at],
            grid_kwh=found.grid_kwh[0, at],
            downtime_h=found.downtime_h[0, at],
            min_soc_pct=found.min_soc_pct[0, at] if system.battery_kwh else None,
        )
        for at, year in enumerate(years)
    )


def energy_by_month(appraiser: Appraiser, system: System) -> EnergyByMonth:
    years = appraiser.training.for_costs
    designs, controls = np.array([Capacities.of(system)]), np.array([Controls.of(system)])
    months = np.zeros((len(EnergyByMonth.model_fields), 12))
    for at in range(len(years)):
        year = years[at]
        run = appraiser.operator.dispatch.run(designs, controls, years.take([at]), hourly=True)
        so_far = run.so_far(0, 0)
        offered_kwh = np.append(0, _renewable_kw(system, year).cumsum())
        used_kwh, curtailed_kwh = offered_kwh - so_far.curtailed_kwh, so_far.curtailed_kwh
        rows = np.array(
            [so_far.load_kwh, used_kwh, so_far.grid_kwh, so_far.backup_kwh, curtailed_kwh]
        )
        months += np.diff(rows[:, _MONTH_EDGES_H]) / len(years)
    return EnergyByMonth(**dict(zip(EnergyByMonth.model_fields, _rounded(months), strict=True)))


def hardest_week(system: System, year: Scenario) -> Week:
    """The seven days in which the backup runs most, or else in which the battery is lowest."""
    trace = operate(system, year)
    so_far, firsts = trace.so_far, 24 * np.arange(DAYS_PER_YEAR - 6)
    strain = so_far.backup_h if so_far.backup_h[-1] else np.cumsum(100 - trace.soc_pct)
    first = int(firsts[(strain[firsts + 168] - strain[firsts]).argmax()])
    hours, edges = slice(first, first + 168), slice(first, first + 169)
    totals = so_far.curtailed_kwh, so_far.grid_kwh, so_far.backup_kwh, so_far.unserved_kwh
    curtailed_kw, grid_kw, backup_kw, unserved_kw = np.diff(np.array(totals)[:, edges])
    return Week(
        first_hour=first,
        soc_pct=_rounded(trace.soc_pct[edges]),
        load_kw=_rounded(year.load_kw[hours]),
        renewable_kw=_rounded(_renewable_kw(system, year)[hours] - curtailed_kw),
        grid_kw=_rounded(grid_kw),
        backup_kw=_rounded(backup_kw),
        unserved_kw=_rounded(unserved_kw),
        grid_on=None
        if year.grid_on is None or not system.grid_kw
        else year.grid_on[hours].tolist(),
    )


def _renewable_kw(system: System, year: Scenario) -> Floats:
    return system.pv_kw * year.pv_pu + system.wind_kw * year.wind_pu


def _rounded(values: Floats) -> Any:
    return np.maximum(0, values).round(4).tolist()
