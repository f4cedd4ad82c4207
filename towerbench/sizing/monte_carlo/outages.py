"""Draw what befalls a site's supply: the grid's outages, and the backup's failures."""

import math
from dataclasses import dataclass, replace

import numpy as np

from towerbench.base.arrays import Bools
from towerbench.sim.history import DAYS_PER_YEAR, HOURS_PER_YEAR, History
from towerbench.sim.scenarios import BREAKDOWN, FAILED_START, GRID_OUT, ScenarioSet
from towerbench.sim.site import Site
from towerbench.sizing.monte_carlo.bootstrap import SEASON_DAYS

# The Weibull shapes that MicroGridsPy gives a weak grid's times up and down. Both are under 1, so
# long outages are far commoner than an exponential of the same mean would have them.
UP_SHAPE, DOWN_SHAPE = 0.77, 0.56

_SPELLS_AT_ONCE = 100_000


def weibull_outages(
    hours: int, h_per_day: float, mean_outage_h: float, rng: np.random.Generator
) -> Bools:
    """True in each hour whose middle falls in an outage, with times up and down drawn in turn."""
    if not 0 < h_per_day < 24:
        return np.full(hours, h_per_day > 0)
    shapes = np.array([UP_SHAPE, DOWN_SHAPE])
    means_h = np.array([mean_outage_h * (24 - h_per_day) / h_per_day, mean_outage_h])
    scales_h = means_h / [math.gamma(1 + 1 / shape) for shape in shapes]
    spells = min(_SPELLS_AT_ONCE, math.ceil(hours / means_h.sum()) + 50)
    # Starting long before the first hour, the grid is as likely to be out then as at any time.
    flips, now_h = np.zeros(hours + 1, np.uint8), -20 * means_h.sum()
    while now_h < hours:
        changes_h = now_h + (scales_h * rng.weibull(shapes, (spells, 2))).cumsum()
        np.add.at(flips, np.ceil(changes_h - 0.5).clip(0, hours).astype(np.intp), 1)
        now_h = changes_h[-1]
    return np.asarray(flips[:hours].cumsum(dtype=np.uint8) & 1, bool)


@dataclass(frozen=True)
class SupplyEvents:
    """Adds a site's outages and failures to years of weather."""

    site: Site
    log: Bools | None  # [year, hour]: the grid was out.

    @classmethod
    def of(cls, site: Site, history: History) -> "SupplyEvents":
        logged = site.grid is not None and history.grid_on is not None
        return cls(site, ~history.grid_on if logged and history.grid_on is not None else None)

    @property
    def grid_fails(self) -> bool:
        grid = self.site.grid
        logged = self.log is not None and self.log.any()
        return bool(grid and (grid.outage_h_per_day or grid.daily_outages or logged))

    @property
    def backup_fails(self) -> bool:
        return bool(self.site.backup and self.site.backup.can_fail)

    def recorded(self, years: ScenarioSet, rng: np.random.Generator) -> ScenarioSet:
        """The history's own years get the log of their own days, and no failures."""
        if self.log is None:
            return self.drawn(years, rng).without_failures()
        out = self.log.reshape(-1, 24)[years.days[:, 0]].reshape(len(years), -1)
        return replace(years, events=np.uint8(GRID_OUT) * out)

    def drawn(self, years: ScenarioSet, rng: np.random.Generator) -> ScenarioSet:
        if not (self.grid_fails or self.backup_fails):
            return years
        # Each has its own stream, so that a change to the grid leaves the failures as they were.
        for_grid, for_backup = rng.spawn(2)
        events = np.uint8(GRID_OUT) * self._outages(len(years), for_grid)
        if (backup := self.site.backup) and backup.can_fail:
            chances = np.array([backup.start_failure_pct / 100, 1 / backup.hours_between_failures])
            for year in events:
                luck = for_backup.random((2, HOURS_PER_YEAR), np.float32)
                no_start, breakdown = luck < chances.astype(np.float32)[:, None]
                year[no_start] |= FAILED_START
                year[breakdown] |= BREAKDOWN
        return replace(years, events=events)

    def _outages(self, count: int, rng: np.random.Generator) -> Bools:
        grid = self.site.grid
        if self.log is not None:
            # Whole years, moved by a few days: blocks of days would cut the long outages short.
            reach, days = SEASON_DAYS // 2, self.log.reshape(-1, 24)
            first = DAYS_PER_YEAR * (np.arange(count) // 2 % len(self.log))
            first += rng.integers(-reach, reach + 1, count)
            chosen = (first[:, None] + np.arange(DAYS_PER_YEAR)) % len(days)
            return np.asarray(days[chosen].reshape(count, -1))
        if grid and grid.outage_h_per_day and grid.mean_outage_h:
            hours = count * HOURS_PER_YEAR
            out = weibull_outages(hours, grid.outage_h_per_day, grid.mean_outage_h, rng)
            return out.reshape(count, -1)
        day = np.isin(np.arange(24), list(grid.hours_off) if grid else [])
        return np.tile(day, (count, DAYS_PER_YEAR))
