"""The pattern search, which finds the design of least lifetime cost that meets a requirement.

It moves the mix of sources. For each mix, bisection finds the least battery that holds, which
keeps the search on the edge of what is allowed, where the optimum usually lies.
"""

import time
from dataclasses import dataclass
from itertools import product

import numpy as np

from towerbench.base.arrays import Bools, Floats
from towerbench.sim.capacities import BATTERY_COLUMN, Capacities
from towerbench.sim.sources import SOURCES
from towerbench.sizing.appraisal import Appraiser
from towerbench.sizing.requirement import Requirement
from towerbench.sizing.search.design_space import Counts, DesignSpace

# The pattern's step, as a share of the design's worth.
_FIRST_SHARE, _RESUMED_SHARE, _LAST_SHARE = 0.08, 0.02, 0.001
_MAX_MOVES, _MAX_ROUNDS = 80, 6
_HALVINGS = 7
_STRIDES = range(-2, 3)
# Factors by which to enlarge a design that has just failed.
_GROWTH = np.array([1, 1.01, 1.03, 1.1, 1.25, 1.5, 2, 4])[:, None]


@dataclass(frozen=True)
class PatternSearch:
    """One local search of a design space. A mix is a design whose battery is yet to be chosen."""

    requirement: Requirement
    appraiser: Appraiser
    space: DesignSpace
    deadline_s: float  # On the monotonic clock.

    def out_of_time(self) -> bool:
        return time.monotonic() >= self.deadline_s

    def run(self, starts: Floats) -> Capacities:
        """Return a design that passed a full check, given that the largest one allowed passes."""
        space = self.space
        mixes = np.vstack([space.round_up(starts), space.starting_mixes(), space.most])
        found = self._search_from(mixes)
        return space.largest if found is None else space.design(found)

    def _search_from(self, mixes: Counts) -> Counts | None:
        """Descend from the best of the mixes, and again whenever a full check finds new years."""
        centre = self._cheapest_with_least_battery(mixes)
        if centre is None:
            return None
        self._passes(centre)  # Finds the years worth watching.
        share, others = _FIRST_SHARE, mixes
        for _ in range(_MAX_ROUNDS):
            grown = self.space.round_up(self.space.capacities(centre) * _GROWTH)
            centre = self._cheapest_with_least_battery(np.vstack([grown, others]))
            if centre is None:
                return None
            centre = self._descend(centre, share)
            if self._passes(centre):
                return centre
            if self._prescreen(centre[None])[0]:
                break  # It failed for a cause that watching more years cannot show.
            share, others = _RESUMED_SHARE, mixes[-1:]
        return self._grown_until_it_passes(centre)

    def _passes(self, counts: Counts) -> bool:
        return self.requirement.check(self.space.design(counts)).holds

    def _prescreen(self, designs: Counts) -> Bools:
        return self.requirement.prescreen(self.space.capacities(designs))

    def _grown_until_it_passes(self, counts: Counts) -> Counts:
        """Try a larger battery first: a whole turbine more is dear."""
        capacities = self.space.capacities(counts)
        more_battery = np.tile(capacities, (5, 1))
        more_battery[:, [BATTERY_COLUMN]] *= _GROWTH[:5]
        for grown in self.space.round_up(np.vstack([more_battery, capacities * _GROWTH])):
            if (grown != counts).any() and self._passes(grown):
                return np.asarray(grown)
        return self.space.most

    def _cheapest_with_least_battery(self, mixes: Counts) -> Counts | None:
        mixes = mixes.copy()
        mixes[:, BATTERY_COLUMN] = self.space.least[BATTERY_COLUMN]
        mixes = np.unique(mixes, axis=0)
        low, high = mixes[:, BATTERY_COLUMN], self.space.most[BATTERY_COLUMN]
        return self._cheapest(self._least_battery(mixes, low, high, 2 * _HALVINGS))[0]

    def _least_battery(self, mixes: Counts, low: Counts, high: Counts, halvings: int) -> Counts:
        """Give each mix the least battery from `low` to `high` that holds, or else drop it."""
        designs = mixes.copy()
        designs[:, BATTERY_COLUMN] = high
        kept = self._prescreen(designs)
        designs, low = designs[kept], low[kept]
        for _ in range(halvings):
            unsettled = np.flatnonzero(low < designs[:, BATTERY_COLUMN])
            if not len(unsettled):
                break
            tried = designs[unsettled]
            middle = np.sqrt(np.maximum(low[unsettled], 0.5) * tried[:, BATTERY_COLUMN])
            tried[:, BATTERY_COLUMN] = middle.astype(np.int64)
            holds = self._prescreen(tried)
            designs[unsettled[holds]] = tried[holds]
            low[unsettled[~holds]] = tried[~holds, BATTERY_COLUMN] + 1
        return designs

    def _cheapest(self, designs: Counts) -> tuple[Counts | None, float]:
        if not len(designs):
            return None, np.inf
        totals = self.appraiser.estimate_by_simd(self.space.capacities(designs))
        return designs[totals.argmin()], float(totals.min())

    def _descend(self, centre: Counts, share: float) -> Counts:
        """Move to the cheapest neighbour, and halve the stride whenever that gains little."""
        space, rates = self.space, self.appraiser.least_rates
        total = self._cheapest(centre[None])[1]
        for _ in range(_MAX_MOVES):
            if share < _LAST_SHARE or self.out_of_time():
                break
            stride_cost = share * max(total, float((space.capacities(centre) * rates).sum()))
            stride = np.maximum(1, stride_cost / (rates * space.step)).astype(np.int64)
            best, best_total = self._cheapest(self._neighbours(centre, total, stride, stride_cost))
            gain = total - best_total
            if best is not None and gain > 0:
                centre, total = best, best_total
            if gain < 0.1 * stride_cost:
                share /= 2
        return centre

    def _neighbours(self, centre: Counts, total: float, stride: Counts, reach: float) -> Counts:
        """Return the designs around `centre` that are likely to hold."""
        space, appraiser = self.space, self.appraiser
        strides = [range(1)] * len(centre)
        for source in SOURCES:
            if space.most[source.column]:
                strides[source.column] = _STRIDES
        moves = np.array(list(product(*strides)))
        mixes = np.unique(space.clipped(centre + moves * stride), axis=0)

        # Only batteries that leave the least cost near the centre's are worth trying.
        fixed = float(appraiser.least_cost(space.capacities(centre)))
        freed = fixed - appraiser.least_cost(space.capacities(mixes))
        step_cost = appraiser.least_rates[BATTERY_COLUMN] * space.step[BATTERY_COLUMN]
        battery, battery_stride = centre[BATTERY_COLUMN], stride[BATTERY_COLUMN]
        least, most = space.least[BATTERY_COLUMN] - battery, space.most[BATTERY_COLUMN] - battery
        low = np.clip(np.floor((freed - 2 * reach) / step_cost), least, most)
        high = np.clip(np.ceil((freed + min(total - fixed, 2 * reach)) / step_cost), least, most)
        bracket = battery + np.array([low, high], np.int64)
        on_the_edge = self._least_battery(mixes, bracket[0], bracket[1], _HALVINGS)

        # More battery than the floor needs can pay for itself in wear, or spare a replacement.
        sizes = np.append(battery + battery_stride * np.array(_STRIDES), battery * _GROWTH[3:-1])
        inside = np.tile(centre, (len(sizes), 1))
        inside[:, BATTERY_COLUMN] = sizes
        if (on_the_edge[:, BATTERY_COLUMN] < battery - battery_stride).any():
            inside = np.vstack([inside, mixes])
        inside = np.unique(space.clipped(inside), axis=0)
        return np.vstack([on_the_edge, inside[self._prescreen(inside)]])
