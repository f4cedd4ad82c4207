"""Life-cycle cost: the net present cost of buying, running, replacing and salvaging equipment.

These are HOMER's rules. Running costs are paid at the end of each year. A part is replaced the
moment that its life ends, and the life that it has left at the end is credited in a straight line.
"""

import math
from dataclasses import dataclass

import numpy as np

from towerbench.base.arrays import Floats
from towerbench.sim.study import Design

_ROUND_OFF = 1e-9


def annuity_factor(years: float | Floats, rate: float) -> Floats:
    """The present value of 1 a year."""
    return np.asarray(-np.expm1(-years * math.log1p(rate)) / rate if rate else years, np.float64)


def year_weights(years: float, rate: float) -> Floats:
    """The present value of 1 paid in each year. The last may be part of a year."""
    return np.diff(annuity_factor(np.minimum(np.arange(math.ceil(years) + 1.0), years), rate))


@dataclass(frozen=True)
class LifeCycle:
    """What designs cost and when, as arrays of [design] or [design, part]."""

    first_cost: Floats
    # For each part: what was paid for it, the cost of renewing it, and its life, which is infinite
    # if it is not known to wear. Such a part is neither replaced nor salvaged.
    paid: Floats
    replacement_cost: Floats
    life_years: Floats
    running_cost: Floats  # [design, year]. The last year's goes on.
    salvage: bool

    @classmethod
    def of(cls, design: Design, salvage: bool) -> "LifeCycle":
        parts = design.parts
        return cls(
            first_cost=np.array([design.cash_flow[0]]),
            paid=np.array([[part.first_cost for part in parts]]),
            replacement_cost=np.array([[part.replacement_cost for part in parts]]),
            life_years=np.array([[part.life_years or math.inf for part in parts]]),
            running_cost=np.array([design.running_cost_by_year]),
            salvage=salvage,
        )

    def net_present_cost(self, years: float, rate: float) -> Floats:
        weights = year_weights(years, rate)
        each_year = np.minimum(np.arange(len(weights)), self.running_cost.shape[1] - 1)
        running = (self.running_cost[:, each_year] * weights).sum(axis=1)
        return np.asarray(
            self.first_cost + running + self.replacements(years, rate) - self.salvaged(years, rate)
        )

    def replacements(self, years: float, rate: float) -> Floats:
        """The present value of those made before `years` are up."""
        count = self._replacement_count(years)
        life = np.where(count > 0, self.life_years, 1)
        worth = (
            (1 + rate) ** -life * annuity_factor(count * life, rate) / annuity_factor(life, rate)
        )
        return np.asarray((self.replacement_cost * worth).sum(axis=1))

    def salvaged(self, years: float, rate: float) -> Floats:
        """The present value of the life left. What cost nothing to install earns nothing."""
        count = self._replacement_count(years)
        left = np.where(np.isfinite(self.life_years), count + 1 - years / self.life_years, 0)
        first = np.minimum(self.paid, self.replacement_cost)
        worth = np.where(count > 0, self.replacement_cost, first) * left * self.salvage
        return np.asarray(worth.sum(axis=1) * (1 + rate) ** -years)

    def cash_flow(self, years: float) -> Floats:
        """What is spent at the start and in each year, undiscounted, as [design, year]."""
        ends = np.minimum(np.arange(math.ceil(years) + 1.0), years)
        renewed = np.diff([self.replacements(end, 0) for end in ends], axis=0).T
        spent = renewed + self.running_cost * year_weights(years, 0)
        spent[:, -1] -= self.salvaged(years, 0)
        return np.column_stack([self.first_cost, spent])

    def _replacement_count(self, years: float) -> Floats:
        return np.asarray(np.maximum(0, np.ceil(years / self.life_years - _ROUND_OFF) - 1))
