"""The requirement of a site with a backup, a grid, a critical load or a required availability.

Each year gives a candidate a *loss*, and the requirement limits its mean. By availability the loss
is the year's downtime. By risk it is 1 for a widened year that does not hold, and a recorded year
that does not hold is one too many.
"""

import math

import numpy as np

from towerbench.base.arrays import Bools, Floats
from towerbench.sim.battery import Battery
from towerbench.sim.capacities import BATTERY_COLUMN
from towerbench.sim.scenarios import ScenarioSet
from towerbench.sim.sources import DISPATCHABLE_COLUMNS
from towerbench.sizing.autonomy import least_battery_kwh
from towerbench.sizing.monte_carlo.operation import Operator, capacities_of
from towerbench.sizing.training import TrainingYears, allowed_downtime_h

_FIRST_YEARS = 8
# A candidate is given up once its mean loss is so many standard errors past the limit.
_HOPELESS_ERRORS = 2.5
_ROUND_OFF = 1e-9
# The excess of a candidate that fails outright, before what is added to rank it among such.
_OUTRIGHT = 1e12


class EventRequirement:
    """Tests candidates in the training years, of which `allowed` widened ones may fail by risk."""

    def __init__(self, battery: Battery, training: TrainingYears, allowed: int) -> None:
        self.site = site = training.site
        self.battery, self.training, self.allowed = battery, training, allowed
        self._operator = Operator.of(site, battery).for_the_requirement()
        self._least_kwh = least_battery_kwh(site, battery, training.mean_load_kw)
        self._recorded = training.in_last_year(training.recorded)
        by_availability = site.sized_by_availability
        self.years = training.for_downtime if by_availability else training.widened
        # The limits of the mean losses: that of the whole load, and that of its critical share.
        limits = [allowed / max(1, len(self.years))]
        if by_availability:
            required_pct = site.availability_pct, site.critical_availability_pct
            limits = [allowed_downtime_h(each) for each in required_pct]
        self._limits = np.maximum(limits, _ROUND_OFF)
        self._losses: dict[bytes, Floats] = {}  # [year, limit], for the years run so far.
        self._outright: dict[bytes, float] = {}

    def holds(self, one: Floats) -> bool:
        """Whether one candidate meets the requirement, by all the years."""
        return bool(self.excess(one, len(self.years), give_up=False)[0] == 0)

    def excess(self, candidates: Floats, years: int, *, give_up: bool = True) -> Floats:
        """By what share each candidate's mean loss in the first `years` is past its limit, or 0."""
        keys, years = [row.tobytes() for row in candidates], min(years, len(self.years))
        self._meet(dict(zip(keys, candidates, strict=True)))
        excess = np.array([self._outright[key] for key in keys])
        pending = np.flatnonzero((excess == 0) & ~self._never_short(candidates))
        done = 0
        while len(pending) and done < years:
            done = min(years, max(_FIRST_YEARS, 2 * done)) if give_up else years
            self._run({keys[at]: candidates[at] for at in pending}, done)
            shares = np.array([self._losses[keys[at]][:done] for at in pending]) / self._limits
            mean = shares.mean(axis=1)
            excess[pending] = np.maximum(0, mean.max(axis=1) - 1 - _ROUND_OFF)
            least = np.maximum(
                mean * done / years, mean - _HOPELESS_ERRORS * shares.std(axis=1) / math.sqrt(done)
            )
            pending = pending[least.max(axis=1) <= 1 + _ROUND_OFF]
        return excess

    def _never_short(self, candidates: Floats) -> Bools:
        """Where a supply that cannot fail carries the peak load, no year need be run."""
        events, peak_kw = self.training.events, self.training.load_kw.max()
        sure_kw = candidates[:, DISPATCHABLE_COLUMNS].sum(axis=1) * (not events.backup_fails)
        return np.asarray(
            sure_kw + (0 if events.grid_fails else self.training.grid_kw.min()) >= peak_kw
        )

    def _meet(self, rows: dict[bytes, Floats]) -> None:
        """Find which new candidates fail outright: in autonomy, energy or a recorded year."""
        keys = [key for key in rows if key not in self._outright]
        if not keys:
            return
        new = np.array([rows[key] for key in keys])
        lacking = np.maximum(0, self._least_kwh * (1 - 1e-9) - new[:, BATTERY_COLUMN])
        lacking += np.maximum(0, -self.training.surplus_kwh(self.battery, capacities_of(new)))
        unsure = ~self._never_short(new) & (not self.site.sized_by_availability)
        for operator in (self._operator, self._operator.from_the_starting_soc()):
            if (left := unsure & (lacking == 0)).any():
                found = operator.run(new[left], self._recorded)
                depth = np.maximum(0, self.site.sizing_floor_pct - found.min_soc_pct)
                lacking[left] = (~operator.held(found) * (1 + depth + found.downtime_h)).sum(axis=1)
        for key, amount in zip(keys, lacking.tolist(), strict=True):
            self._outright[key] = _OUTRIGHT * (1 + amount) if amount else 0.0
            self._losses[key] = np.empty((0, len(self._limits)))

    def _run(self, rows: dict[bytes, Floats], years: int) -> None:
        """Run each candidate on from the years that it has met, until it has met so many."""
        met = {key: len(self._losses[key]) for key in rows}
        for first in sorted({count for count in met.values() if count < years}):
            keys = [key for key, count in met.items() if count == first]
            some = self.years.take(slice(first, years))
            losses = self._losses_in(np.array([rows[key] for key in keys]), some)
            for key, more in zip(keys, losses, strict=True):
                self._losses[key] = np.vstack([self._losses[key], more])

    def _losses_in(self, candidates: Floats, years: ScenarioSet) -> Floats:
        found = self._operator.run(candidates, years)
        if self.site.sized_by_availability:
            return np.dstack([found.downtime_h, found.critical_downtime_h])
        return (~self._operator.held(found))[..., None].astype(np.float64)
