"""Appraise designs: simulate their wear, fuel and downtime, and have them priced."""

from dataclasses import replace

import numpy as np

from towerbench.base.arrays import Floats
from towerbench.sim.ageing import DEFAULT_GATE_PCT
from towerbench.sim.battery import Battery
from towerbench.sim.capacities import BATTERY_COLUMN, Capacities
from towerbench.sim.controls import Controls
from towerbench.sim.event_dispatch import Operation
from towerbench.sim.history import HOURS_PER_YEAR
from towerbench.sim.study import Design
from towerbench.sizing.autonomy import autonomy_h
from towerbench.sizing.economics import Economics, Usage
from towerbench.sizing.monte_carlo.operation import Operator, candidate, capacities_of
from towerbench.sizing.monte_carlo.screening import Screener
from towerbench.sizing.monte_carlo.wear import calendar_wear, cycle_wear
from towerbench.sizing.training import TrainingYears

BAD_YEAR_CENTILE = 95

# Enough usual years to rank neighbouring designs by their wear.
_WEAR_YEARS = 12


class Appraiser:
    """Finds the lifetime cost of designs with the battery called `name`, quickly or in full.

    Where the load grows or the PV ages, it simulates the site's first, middle and last year, and
    takes the others from the parabola through those.
    """

    def __init__(self, name: str, battery: Battery, training: TrainingYears) -> None:
        self.site = site = training.site
        self.name, self.battery, self.training = name, battery, training
        self.economics, self.screener = Economics(site, battery), Screener(site, battery)
        self.operator = Operator.of(site, battery)
        self._calendar_pct = calendar_wear(battery, training.climate).per_year_pct
        self._estimates: dict[tuple[int, bytes], float] = {}

        years = range(1, site.last_year + 1)
        load, pv = np.array([site.load_and_pv_in(year) for year in years]).T
        strain = load if load[-1] > 1 else -pv
        simulated = np.unique([0, len(years) // 2, len(years) - 1]) if np.ptp(strain) else [0]
        self._years = [training.for_costs.scaled(load[at], pv[at]) for at in simulated]
        powers = np.vander((strain - strain[0]) / (np.ptp(strain) or 1), len(simulated))
        self._to_each_year = np.linalg.solve(powers[simulated].T, powers.T)

        # What one more kW or kWh of each capacity adds to the least cost. Salvage can make that
        # nothing, and the search divides by it.
        some = self.economics.installed[None] + 1
        rates = self.least_cost(some + np.eye(some.size)) - self.least_cost(some)
        self.least_rates = np.maximum(rates, 0.01 * self.economics.prices)

    def requiring(self, availability_pct: float) -> "Appraiser":
        """The same for another required availability. It keeps the costs that are known."""
        site = self.site.model_copy(update={"availability_pct": availability_pct})
        other = Appraiser(self.name, self.battery, replace(self.training, site=site))
        other._estimates = self._estimates
        return other

    def least_cost(self, designs: Floats) -> Floats:
        """Lifetime cost with no cycle wear and no fuel: a lower bound that needs no simulation."""
        rows = np.atleast_2d(designs)
        usage = self._usage(rows, np.zeros((len(self._years), len(rows))))
        return self.economics.lifetime_cost(rows, usage).reshape(designs.shape[:-1])

    def estimate_by_simd(self, designs: Floats) -> Floats:
        """Lifetime cost of designs on sun and wind alone, from a few usual years."""
        few = [years.take(slice(_WEAR_YEARS)) for years in self._years]
        losses = [
            cycle_wear(self.screener, designs, each, gate_pct=DEFAULT_GATE_PCT) for each in few
        ]
        return self.economics.lifetime_cost(designs, self._usage(designs, np.mean(losses, axis=2)))

    def estimate(self, candidates: Floats, years: int | None = None) -> Floats:
        """Lifetime cost of any candidates, from at most so many of the years that are priced."""
        years = min(years or len(self._years[0]), len(self._years[0]))
        keys = [(years, row.tobytes()) for row in candidates]
        new = {key: at for at, key in enumerate(keys) if key not in self._estimates}
        if new:
            rows = candidates[list(new.values())]
            costs = self.economics.lifetime_cost(
                capacities_of(rows), self._simulate(rows, years)[1]
            )
            self._estimates.update(zip(new, costs.tolist(), strict=True))
        return np.array([self._estimates[key] for key in keys])

    def design(self, capacities: Capacities, controls: Controls | None = None) -> Design:
        """Price one design in full, and count its downtime."""
        site, controls = self.site, controls or self.site.default_controls
        one = candidate(capacities, controls)
        first, usage = self._simulate(one, len(self._years[0]))
        design = self.economics.design(self.name, capacities, usage)
        operator, years = self.operator.for_the_requirement(), self.training.for_downtime
        count = self.training.years_to_judge(capacities_of(one), len(years)).item()
        last = by_chance = operator.on_average().run(one, years.take(slice(count)))
        if capacities.backup_kw and self.training.events.backup_fails:
            by_chance = operator.run(one, years)
        served_kwh = float(usage.served_kwh[0, 0])
        bought_kwh = float(usage.backup_kwh[0, 0] + usage.grid_kwh[0, 0])
        load_kw = self.training.mean_load_kw
        figures: dict[str, object] = {
            "availability_pct": _availability_pct(last.downtime_h),
            "downtime_h_per_year": float(last.downtime_h.mean()),
            "bad_year_downtime_h": float(np.percentile(by_chance.downtime_h, BAD_YEAR_CENTILE)),
            "autonomy_h": autonomy_h(site, self.battery, capacities.battery_kwh, load_kw),
            "curtailed_kwh_per_year": float(first.curtailed_kwh.mean()),
            "renewable_pct": 100 * max(0, round(1 - bought_kwh / served_kwh, 9))
            if served_kwh
            else 0,
        }
        if site.load.shed_pct:
            figures["critical_availability_pct"] = _availability_pct(last.critical_downtime_h)
        if site.backup:
            figures["backup_underloaded_h_per_year"] = float(first.underloaded_h.mean())
            figures["backup_starts_per_year"] = float(first.starts.mean())
            figures["backup_failures_per_year"] = float(last.failures.mean())
        if capacities.backup_kw:
            figures["backup_control"] = "load-following"  # With no battery, it can do no other.
        if capacities.backup_kw and capacities.battery_kwh:
            figures["backup_control"] = controls.backup_control
            figures["backup_start_pct"] = controls.start_pct
            figures["backup_stop_pct"] = controls.stop_pct
        if site.grid and capacities.battery_kwh:
            figures["grid_reserve_pct"] = controls.reserve_pct
        return design.model_copy(update=figures)

    def _simulate(self, candidates: Floats, years: int) -> tuple[Operation, Usage]:
        """Return the first year's runs, and the usage. Random failures have no part in a cost."""
        some = (each.take(slice(years)) for each in self._years)
        runs, losses = zip(*(self.operator.run_with_wear(candidates, x) for x in some), strict=True)
        totals = [[x.backup_kwh, x.backup_h, x.grid_kwh, x.load_kwh - x.unserved_kwh] for x in runs]
        energies = np.mean(totals, axis=3).swapaxes(0, 1)
        return runs[0], self._usage(capacities_of(candidates), np.mean(losses, axis=2), *energies)

    def _usage(self, designs: Floats, cycle_loss_pct: Floats, *energies: Floats) -> Usage:
        """Spread figures of [simulated year, design] over the site's life."""
        given = [cycle_loss_pct, *(energies or 4 * [0 * cycle_loss_pct])]
        cycle_pct, *others = (np.maximum(0, each.T @ self._to_each_year) for each in given)
        calendar_pct = self._calendar_pct * (designs[:, [BATTERY_COLUMN]] > 0) + 0 * cycle_pct
        return Usage(cycle_pct, calendar_pct, *others)


def _availability_pct(downtime_h: Floats) -> float:
    return 100 * max(0.0, 1 - float(downtime_h.mean()) / HOURS_PER_YEAR)
