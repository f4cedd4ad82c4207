"""A design.json as a planner reads it: the design, what it is set against, and their names.

Released files have no parts, costs or baseline, and the paper's method has no business case. The
rest of the report asks here, and need not know which it has.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from towerbench.reports.sizing_numbers import capitalised, listed, trimmed
from towerbench.sim.capacities import BATTERY_COLUMN, Capacities
from towerbench.sim.design import DesignFile
from towerbench.sim.sources import SOURCES
from towerbench.sim.study import Design, Part, Study

_COLUMNS = {source.name: source.column for source in SOURCES} | {"battery": BATTERY_COLUMN}
_LABELS = {source.name: source.label for source in SOURCES} | {"battery": "battery"}


class WholeUnits(NamedTuple):
    """How many units cover what is bought of a part, and whether they are just that much."""

    number: int
    size: float
    exact: bool


@dataclass(frozen=True)
class Proposal:
    """The recommended or checked design of a record that has a study."""

    record: DesignFile

    @property
    def study(self) -> Study:
        assert self.record.study is not None
        return self.record.study

    @property
    def design(self) -> Design:
        return self.record.recommended

    @property
    def by_the_paper(self) -> bool:
        return self.study.method in ("paper", "budget")

    @property
    def baseline(self) -> Design | None:
        """None where the two are not priced alike, or are one and the same."""
        baseline, saving = self.study.baseline, self.design.saving
        if baseline is None or saving is None:
            return None
        same = Capacities.of(baseline) == Capacities.of(self.design) and abs(saving) < 0.5
        return None if same else baseline

    @property
    def baseline_is_today(self) -> bool:
        """Whether the baseline has just what is installed, and buys nothing."""
        baseline = self.study.baseline
        return baseline is not None and all(
            abs(self.sizes(baseline).get(name, 0) - self.installed(name)) < 1e-6
            for name in _COLUMNS
        )

    @property
    def baseline_supply(self) -> str:
        backup_kw = self.study.baseline.backup_kw if self.study.baseline else 0
        return listed([self.label("backup")] * bool(backup_kw) + ["grid"] * self.has_grid)

    @property
    def baseline_name(self) -> str:
        return "today" if self.baseline_is_today else f"the {self.baseline_supply} alone"

    @property
    def baseline_heading(self) -> str:
        return "Today" if self.baseline_is_today else f"{capitalised(self.baseline_supply)} alone"

    @property
    def heading(self) -> str:
        if self.study.method != "search":
            return "This design"
        return "Proposed" if self.design.holds_floor else "Nearest"

    @property
    def has_grid(self) -> bool:
        return self.record.system.grid_kw > 0

    @property
    def burns_diesel(self) -> bool:
        """A backup that is priced by the refill may as well be a fuel cell."""
        return self.record.system.fuel_curve is not None

    @property
    def fuel(self) -> str:
        return "diesel" if self.burns_diesel else "fuel"

    @property
    def renewables(self) -> str:
        """What the design has of them, or nothing."""
        used = [each for each in SOURCES if Capacities.of(self.design)[each.column]]
        return listed([each.label for each in used if not each.dispatchable])

    @property
    def growth_pct(self) -> float:
        return self._modelled("load", "growth_pct_per_year")

    @property
    def pv_ageing_pct(self) -> float:
        return self._modelled("pv", "degradation_pct_per_year") if self.design.pv_kw else 0

    @property
    def years_differ(self) -> bool:
        return bool(self.growth_pct or self.pv_ageing_pct)

    @property
    def backup_can_fail(self) -> bool:
        keys = "start_failure_pct", "hours_between_failures"
        return any(0 < self._modelled("backup", key) < float("inf") for key in keys)

    @property
    def discount_rate_pct(self) -> float:
        return 0 if self.study.method == "paper" else self.study.discount_rate_pct

    @property
    def parts(self) -> list[Part]:
        """What the design has. A released file gives their prices only among its settings."""
        design = self.design
        if design.costs:
            return list(design.parts)
        return [
            Part(
                name=name,
                size=size,
                bought=max(0, round(size - self.installed(name), 9)),
                price=self._of_part(name, "cost_per"),
                life_years=design.life_years if name == "battery" else None,
                replacement_cost=0,
            )
            for name, size in self.sizes(design).items()
        ]

    def first_cost(self, design: Design) -> float:
        """Unlike the investment of the paper's program, it counts no fuel."""
        if design.costs:
            return design.costs.first
        own = design == self.design
        return sum(part.first_cost for part in self.parts) if own else design.equipment_cost

    def installed(self, name: str) -> float:
        return self._of_part(name, "installed")

    def units(self, part: Part) -> WholeUnits | None:
        number, size = dict(self.design.units).get(part.name), self._of_part(part.name, "unit")
        if not (number and size):
            return None
        return WholeUnits(number, size, abs(number * size - part.bought) < 1e-4 * size)

    def label(self, name: str) -> str:
        return "generator" if name == "backup" and self.burns_diesel else _LABELS[name]

    def money(self, amount: float, decimals: int = 0) -> str:
        return f"{amount:z,.{decimals}f} {self.study.currency}".rstrip()

    def price(self, amount: float) -> str:
        """A price that the site file gives, with all its decimals."""
        return self.money(amount, next((n for n in (0, 2, 3) if round(amount, n) == amount), 4))

    def table(self, name: str) -> dict[str, Any]:
        """A table of the site file, or an empty one."""
        settings = self.study.settings
        if name == "battery":
            return dict(settings.get("batteries", {}).get(self.design.battery, {}))
        return dict(settings.get(name) or {})

    @staticmethod
    def sizes(design: Design) -> dict[str, float]:
        """The size of each part that a design has, by its name."""
        sizes = Capacities.of(design)
        by_column = sorted((column, name) for name, column in _COLUMNS.items())
        return {name: sizes[column] for column, name in by_column if sizes[column]}

    @staticmethod
    def unit(name: str) -> str:
        return "kWh" if name == "battery" else "kW"

    def size(self, name: str, size: float) -> str:
        return f"{trimmed(size, 2 if size >= 1 else 3)} {self.unit(name)}"

    def outline(self, design: Design) -> str:
        """All that a design has, in a few words."""
        sizes = self.sizes(design).items()
        words = [f"{self.size(name, size)} {self.label(name)}" for name, size in sizes]
        return ", ".join(words) or ("the grid alone" if self.has_grid else "nothing")

    def _of_part(self, name: str, key: str) -> float:
        return float(self.table(name).get(f"{key}_{self.unit(name).lower()}") or 0)

    def _modelled(self, table: str, key: str) -> float:
        """A setting that the paper's method leaves out."""
        return 0 if self.study.method == "paper" else float(self.table(table).get(key) or 0)
