"""The economics of a design: what it costs to buy and to run, and when another becomes cheaper.

Every sum of money in a design is worked out here. Nothing here simulates: the battery's wear and
the fuel burnt are given. A method that takes `designs` takes one `Capacities` or a matrix of them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from towerbench.base.arrays import Floats
from towerbench.sim.battery import END_OF_LIFE_FRACTION, END_OF_LIFE_LOSS_PCT, Battery
from towerbench.sim.capacities import BATTERY_COLUMN, Capacities
from towerbench.sim.site import Site
from towerbench.sim.sources import SOURCES
from towerbench.sim.sources.backup import Backup
from towerbench.sim.study import Design, Units

Money = TypeVar("Money", float, Floats)


def cost_over(years: float, discount_rate_pct: float, first: Money, per_year: Money) -> Money:
    """The present value of paying `first` today, and `per_year` at the end of each year."""
    rate = discount_rate_pct / 100
    annuity_factor = -math.expm1(-years * math.log1p(rate)) / rate if rate else years
    return first + annuity_factor * per_year


def crossover_years(
    designs: Sequence[Design], best: Design, lifetime_years: float, discount_rate_pct: float
) -> float | None:
    """The lifetime nearest to the site's at which another design costs the same as `best`."""
    rate, found = discount_rate_pct / 100, []

    def per_year(design: Design) -> float:
        return design.wear_cost_per_year + design.fuel_cost_per_year + design.upkeep_per_year

    for other in designs:
        saving = per_year(best) - per_year(other)
        payback = (other.equipment_cost - best.equipment_cost) / saving if saving else 0
        if payback > 0 and payback * rate < 1:
            found.append(-math.log1p(-payback * rate) / math.log1p(rate) if rate else payback)
    return min(found, key=lambda years: abs(years - lifetime_years), default=None)


def compounding_life_years(loss_pct_per_year: float) -> float:
    """The paper's battery life, in which each year takes its share of the capacity that is left.

    The paper states no formula, but only this one gives its 3.9 and 18.5 years.
    """
    if loss_pct_per_year <= 0:
        return math.inf
    if loss_pct_per_year >= END_OF_LIFE_LOSS_PCT:  # Worn out before a year has compounded.
        return END_OF_LIFE_LOSS_PCT / loss_pct_per_year
    return math.log(END_OF_LIFE_FRACTION) / math.log1p(-loss_pct_per_year / 100)


@dataclass(frozen=True)
class Purchase:
    """The terms on which one thing is bought, for each kW, kWh or refill.

    What is `installed` is free, and more comes in steps of `unit`, if it has one, up to `limit`.
    """

    price: float
    installed: float = 0.0
    limit: float = math.inf
    unit: float | None = None
    upkeep_per_year: float = 0.0


def purchases_of(site: Site, battery: Battery) -> dict[str, Purchase]:
    """The terms for each source and for the battery, by name, in the order of `Capacities`."""
    found = []
    for source in SOURCES:
        keys = getattr(site, source.name) or source.settings.model_validate({"max_kw": 0})
        limit_kw = math.inf if keys.max_kw is None else keys.max_kw
        terms = Purchase(
            keys.cost_per_kw, keys.installed_kw, limit_kw, keys.unit_kw, keys.upkeep_per_kw_year
        )
        found.append((source.column, source.name, terms))
    terms = Purchase(
        price=battery.cost_per_kwh,
        installed=battery.installed_kwh,
        limit=battery.max_kwh or math.inf,
        unit=battery.unit_kwh,
        upkeep_per_year=battery.upkeep_per_kwh_year,
    )
    found.append((BATTERY_COLUMN, "battery", terms))
    return {name: terms for _, name, terms in sorted(found)}


@dataclass(frozen=True)
class PaperCost:
    """A design's cost as the paper has it (steps 12 and 14): no discounting, no calendar ageing."""

    equipment: float
    life_years: float
    wear_per_year: float
    running_per_year: float  # Refills and upkeep.

    def over(self, years: float) -> float:
        return cost_over(years, 0, self.equipment, self.wear_per_year + self.running_per_year)


class Economics:
    """The prices at one site with one battery technology, and the costs that follow from them."""

    def __init__(self, site: Site, battery: Battery) -> None:
        self._site, self._battery, self._backup = site, battery, site.backup or Backup()
        self._purchases = purchases_of(site, battery)
        self.prices = np.array([each.price for each in self._purchases.values()], np.float64)
        self._installed = np.array([each.installed for each in self._purchases.values()])
        self._upkeep = np.array([each.upkeep_per_year for each in self._purchases.values()])

    def equipment_cost(self, designs: Capacities | Floats) -> Floats:
        return np.asarray(((designs - self._installed) * self.prices).sum(axis=-1))

    def upkeep_per_year(self, designs: Capacities | Floats) -> Floats:
        return np.asarray((self._upkeep * designs).sum(axis=-1))

    def wear_per_year(self, designs: Capacities | Floats, loss_pct: float | Floats) -> Floats:
        """Wear is paid as it happens: losing 20 % of the capacity costs one whole battery."""
        battery_cost = self._battery.cost_per_kwh * np.take(designs, BATTERY_COLUMN, axis=-1)
        return np.asarray(battery_cost * loss_pct / END_OF_LIFE_LOSS_PCT)

    def lifetime_cost(
        self, designs: Capacities | Floats, loss_pct: float | Floats, backup_kwh: float | Floats
    ) -> Floats:
        """What the search minimises, given a year's loss of capacity and the backup's energy."""
        fuel = self._backup.fuel_cost_per_kwh * backup_kwh
        per_year = self.wear_per_year(designs, loss_pct) + fuel + self.upkeep_per_year(designs)
        years, rate_pct = self._site.lifetime_years, self._site.discount_rate_pct
        return cost_over(years, rate_pct, self.equipment_cost(designs), per_year)

    def design(
        self,
        name: str,
        capacities: Capacities,
        cycle_loss_pct: float,
        calendar_loss_pct: float,
        backup_kwh: float,
    ) -> Design:
        """Price one design with the battery called `name`, given what a year does to it."""
        loss_pct = cycle_loss_pct + calendar_loss_pct
        equipment = float(self.equipment_cost(capacities))
        fuel = self._backup.fuel_cost_per_kwh * backup_kwh
        return Design(
            battery=name,
            **capacities._asdict(),
            investment=equipment + fuel,
            lifetime_cost=float(self.lifetime_cost(capacities, loss_pct, backup_kwh)),
            cycle_loss_pct_per_year=cycle_loss_pct,
            calendar_loss_pct_per_year=calendar_loss_pct,
            life_years=END_OF_LIFE_LOSS_PCT / loss_pct if loss_pct > 0 else None,
            equipment_cost=equipment,
            wear_cost_per_year=float(self.wear_per_year(capacities, loss_pct)),
            fuel_cost_per_year=fuel,
            upkeep_per_year=float(self.upkeep_per_year(capacities)),
            backup_kwh_per_year=backup_kwh,
            units=self.units_to_buy(capacities),
        )

    def paper_cost(self, capacities: Capacities, loss_pct: float, refills: float = 0) -> PaperCost:
        """Price one design as the paper does, given a year's cycle loss and refills."""
        life_years = compounding_life_years(loss_pct)
        upkeep = float(self.upkeep_per_year(capacities))
        return PaperCost(
            equipment=float(self.equipment_cost(capacities)),
            life_years=life_years,
            wear_per_year=self._battery.cost_per_kwh * capacities.battery_kwh / life_years,
            running_per_year=upkeep + self._backup.refill[0] * refills,
        )

    def units_to_buy(self, capacities: Capacities) -> Units:
        counts = {}
        for (name, terms), size in zip(self._purchases.items(), capacities, strict=True):
            if terms.unit:
                counts[name] = math.ceil((size - terms.installed) / terms.unit - 1e-6)
        return Units(**counts)
