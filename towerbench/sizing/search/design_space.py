"""The designs that a site allows, as whole numbers of steps above what is installed."""

import math
from itertools import product

import numpy as np
from numpy.typing import NDArray

from towerbench.base.arrays import Floats
from towerbench.sim.battery import Battery
from towerbench.sim.capacities import BATTERY_COLUMN, Capacities
from towerbench.sim.history import HOURS_PER_YEAR
from towerbench.sim.site import Site
from towerbench.sim.sources import SOURCES
from towerbench.sizing.autonomy import least_battery_kwh
from towerbench.sizing.economics import purchases_of

Counts = NDArray[np.int64]
"""Designs as numbers of steps, with a column for each field of `Capacities`."""

_ROUND_OFF = 1e-7


class DesignSpace:
    """The steps in which each capacity can be bought, and the `least` and `most` of them.

    What has no unit size is bought in steps of a hundredth to a thousandth of the mean load.
    """

    def __init__(self, site: Site, battery: Battery, mean_load_kw: float) -> None:
        purchases = purchases_of(site, battery).values()
        self.load_kw = load_kw = max(mean_load_kw, 1e-6)
        fine_step = 10.0 ** (math.floor(math.log10(load_kw)) - 2)
        self.step = np.array([each.unit or fine_step for each in purchases])
        self._installed = np.array([each.installed for each in purchases], np.float64)
        # Where the site sets no limit, the battery's is a year of the load.
        ceilings = np.full(len(purchases), HOURS_PER_YEAR * load_kw)
        for source in SOURCES:
            ceilings[source.column] = source.largest_size * load_kw
        allowed = np.array([each.limit for each in purchases]) - self._installed
        room = np.minimum(allowed, np.maximum(self.step, ceilings))
        self.most: Counts = np.floor(room / self.step + _ROUND_OFF).astype(np.int64)
        self.least: Counts = np.zeros_like(self.most)
        lacking_kwh = least_battery_kwh(site, battery, load_kw) - battery.installed_kwh
        steps = math.ceil(lacking_kwh / self.step[BATTERY_COLUMN] - _ROUND_OFF)
        # Only a backup or a grid can do without a battery.
        needs_one = not (battery.installed_kwh or site.backup or site.grid)
        self.least[BATTERY_COLUMN] = min(max(steps, needs_one), self.most[BATTERY_COLUMN])
        self.largest = self.design(self.most)

    def capacities(self, counts: Counts) -> Floats:
        return np.asarray(np.round(self._installed + counts * self.step, 9))

    def design(self, counts: Counts) -> Capacities:
        return Capacities.from_row(self.capacities(counts))

    def round_up(self, capacities: Floats) -> Counts:
        """Round up to whole steps, but not past the limits."""
        counts = np.ceil((capacities - self._installed) / self.step - _ROUND_OFF)
        return self.clipped(counts.astype(np.int64))

    def clipped(self, counts: Counts) -> Counts:
        return np.asarray(np.clip(counts, self.least, self.most))

    def starting_mixes(self) -> Counts:
        """Mixes of the sources over every plausible scale, with the largest battery."""
        sizes = np.array(list(product(*(source.starting_sizes for source in SOURCES))))
        mixes = np.full((len(sizes), len(self.step)), float(HOURS_PER_YEAR))
        mixes[:, [source.column for source in SOURCES]] = sizes
        return np.unique(self.round_up(mixes * self.load_kw), axis=0)

    def with_a_battery(self, capacities: Capacities) -> Capacities:
        """Give a design that has no battery the least one, so that it has an SoC to follow."""
        least_kwh = float(self.step[BATTERY_COLUMN])
        return capacities._replace(battery_kwh=capacities.battery_kwh or least_kwh)
