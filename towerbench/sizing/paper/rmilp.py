"""The data of the paper's robust mixed-integer linear program (RMILP), which both solvers share.

The program is the published one, so it has just the paper's sources: PV, wind and a backup.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from towerbench.base.errors import InfeasibleError
from towerbench.sim.battery import Battery
from towerbench.sim.capacities import Capacities
from towerbench.sim.site import Site
from towerbench.sim.sources.backup import Backup
from towerbench.sizing.economics import Purchase, purchases_of
from towerbench.sizing.paper.bounds import Budget


class Storage(NamedTuple):
    """The paper's battery. Levels are stored kWh, and rates stored kW, for each nameplate kWh."""

    charge_efficiency: float
    discharge_efficiency: float
    max_charge_c: float
    max_discharge_c: float
    floor: float
    start: float
    full: float


@dataclass(frozen=True)
class Solution:
    """The optimum for one budget. `investment` is the paper's objective (1): what is new."""

    budget: Budget
    capacities: Capacities
    refills: float
    investment: float


@dataclass(frozen=True)
class Problem:
    """What the program may buy and how its battery behaves: all that it needs but the weather."""

    pv: Purchase
    wind: Purchase
    battery: Purchase
    backup: Purchase
    refills: Purchase
    refill_kwh: float
    storage: Storage

    @classmethod
    def of(
        cls, site: Site, battery: Battery, *, whole_units: bool = True, whole_refills: bool = True
    ) -> "Problem":
        purchases, backup = purchases_of(site, battery), site.backup or Backup()
        if not whole_units:
            purchases = {name: replace(terms, unit=None) for name, terms in purchases.items()}
        usable, (refill_cost, refill_kwh) = battery.usable_capacity_pct / 100, backup.refill
        return cls(
            **{name: purchases[name] for name in ("pv", "wind", "battery", "backup")},
            refills=Purchase(refill_cost, unit=1.0 if whole_refills else None),
            refill_kwh=refill_kwh,
            storage=Storage(
                charge_efficiency=float(battery.charge_efficiency),
                discharge_efficiency=float(battery.discharge_efficiency),
                max_charge_c=float(battery.max_charge_c),
                max_discharge_c=float(battery.max_discharge_c),
                floor=usable * site.sizing_floor_pct / 100,
                start=usable * site.start_soc_pct / 100,
                full=usable,
            ),
        )

    @property
    def purchases(self) -> tuple[Purchase, ...]:
        return self.pv, self.wind, self.battery, self.backup, self.refills

    def solution(self, budget: Budget, amounts: Sequence[float]) -> Solution:
        """Price a solver's amounts, rid of the round-off it leaves around limits and units."""
        clean, investment = [], 0.0
        for purchase, amount in zip(self.purchases, amounts, strict=True):
            bought = amount - purchase.installed
            if purchase.unit:
                bought = round(bought / purchase.unit) * purchase.unit
            bought = min(bought, purchase.limit - purchase.installed) if bought > 1e-12 else 0.0
            clean.append(purchase.installed + bought)
            investment += purchase.price * bought
        *sizes, refills = clean
        return Solution(budget, Capacities.from_row(sizes), refills, investment)


def infeasible(budget: Budget) -> InfeasibleError:
    return InfeasibleError(
        f"No design within the site's limits can supply the load at the budget {budget}. "
        "Raise max_kw or max_kwh, add a [backup], or check that the history has sun or wind."
    )
