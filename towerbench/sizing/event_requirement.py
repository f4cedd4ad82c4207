"""The requirement of a site with a backup, a grid, a critical load or a required availability.

Each year gives a candidate a *loss*, and the requirement limits its mean. By availability the loss
is the year's downtime. By risk it is the chance that a widened year does not hold, and a recorded
year that does not hold is one too many.
"""

import math

import numpy as np

from towerbench.base.arrays import Floats
from towerbench.sim.battery import Battery
from towerbench.sim.capacities import BATTERY_COLUMN
from towerbench.sim.scenarios import ScenarioSet
from towerbench.sim.sources import DISPATCHABLE_COLUMNS
from towerbench.sizing.autonomy import least_battery_kwh
from towerbench.sizing.monte_carlo.operation import Operator, capacities_of
from towerbench.sizing.training import FEWEST_YEARS_TO_JUDGE, TrainingYears, allowed_downtime_h

_FIRST_YEARS = 6
# A candidate is given up once its mean loss is so many standard errors past the limit.
_HOPELESS_ERRORS = 2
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
        self._yardsticks: dict[int, Floats] = {}  # The latest losses known for so many years.

    def holds(self, one: Floats) -> bool:
        """Whether one candidate meets the requirement, by all the years."""
        return bool(self.excess(one, give_up=False)[0] == 0)

    def excess(self, candidates: Floats, share: float = 1, *, give_up: bool = True) -> Floats:
        """How far each one's mean loss is past its limit, by that `share` of the years, or 0."""
        keys = [row.tobytes() for row in candidates]
        self._meet(dict(zip(keys, candidates, strict=True)))
        excess = np.array([self._outright[key] for key in keys])
        unsure = (excess == 0) & ~self.training.never_short(candidates)
        counts = self.training.years_to_judge(capacities_of(candidates), len(self.years))
        if share < 1:  # A rough answer need not wait for the rare weather that a backup meets.
            with_backup = candidates[:, DISPATCHABLE_COLUMNS].any(axis=1)
            counts[with_backup] = np.minimum(counts[with_backup], FEWEST_YEARS_TO_JUDGE)
        for count in np.unique(counts[unsure]).tolist():
            years, done = min(count, max(_FIRST_YEARS, round(share * count))), 0
            pending = np.flatnonzero(unsure & (counts == count))
            while len(pending) and done < years:
                done = min(years, max(_FIRST_YEARS, 2 * done)) if give_up else years
                self._run({keys[at]: candidates[at] for at in pending}, done)
                shares = np.array([self._losses[keys[at]][:done] for at in pending]) / self._limits
                mean, error = self._mean_and_error(shares, years)
                least = np.maximum(shares.sum(axis=1) / years, mean - _HOPELESS_ERRORS * error)
                excess[pending] = np.maximum(
                    0, np.maximum(mean, least).max(axis=1) - 1 - _ROUND_OFF
                )
                if done == years:
                    self._yardsticks[years] = shares[np.abs(mean.max(axis=1) - 1).argmin()]
                pending = pending[least.max(axis=1) <= 1 + _ROUND_OFF]
        return excess

    def _mean_and_error(self, shares: Floats, years: int) -> tuple[Floats, Floats]:
        """Estimate the mean over so many `years` from the first few, as [candidate, limit].

        The years that are hard on one design are hard on its neighbours. So the difference from one
        that has met them all, a control variate, is often known far sooner than the mean itself.
        """
        done = shares.shape[1]
        mean, spread = shares.mean(axis=1), shares.std(axis=1, ddof=min(1, done - 1))
        if done < years and (yardstick := self._yardsticks.get(years)) is not None:
            apart = shares - yardstick[:done]
            closer = apart.std(axis=1, ddof=1) < spread
            mean = np.where(closer, yardstick.mean(axis=0) + apart.mean(axis=1), mean)
            spread = np.minimum(spread, apart.std(axis=1, ddof=1))
        return mean, spread * math.sqrt(1 / done - 1 / years)

    def _meet(self, rows: dict[bytes, Floats]) -> None:
        """Find which new candidates fail outright: in autonomy, energy or a recorded year."""
        keys = [key for key in rows if key not in self._outright]
        if not keys:
            return
        new = np.array([rows[key] for key in keys])
        lacking = np.maximum(0, self._least_kwh * (1 - 1e-9) - new[:, BATTERY_COLUMN])
        lacking += np.maximum(0, -self.training.surplus_kwh(self.battery, capacities_of(new)))
        unsure = ~self.training.never_short(new) & (not self.site.sized_by_availability)
        for operator in (self._operator, self._operator.from_the_starting_soc()):
            if (left := unsure & (lacking == 0)).any():
                found = operator.run(new[left], self._recorded)
                depth = np.maximum(0, self.site.sizing_floor_pct - found.min_soc_pct)
                lacking[left] = (found.breach * (1 + depth + found.downtime_h)).sum(axis=1)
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
        found = self._operator.on_average().run(candidates, years)
        if self.site.sized_by_availability:
            return np.dstack([found.downtime_h, found.critical_downtime_h])
        return found.breach[..., None]
