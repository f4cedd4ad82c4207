"""The paper's designs for each triple of uncertainty budgets, as the search uses them.

They seed the search, and the cheapest that meets the requirement competes with its result.
"""

import time
from dataclasses import dataclass, replace

import numpy as np

from towerbench.base.arrays import Floats, PackedArray
from towerbench.base.errors import InfeasibleError
from towerbench.base.progress import Progress
from towerbench.sim.battery import END_OF_LIFE_FRACTION
from towerbench.sim.capacities import Capacities
from towerbench.sim.scenarios import ScenarioSet
from towerbench.sim.study import BudgetGrid, BudgetUsed, Design
from towerbench.sizing.appraisal import Appraiser
from towerbench.sizing.event_requirement import EventRequirement
from towerbench.sizing.monte_carlo.operation import with_default_controls
from towerbench.sizing.monte_carlo.screening import Screener, ScreeningSummary
from towerbench.sizing.paper.bounds import Bounds
from towerbench.sizing.paper.rmilp import Problem
from towerbench.sizing.paper.sweep import sweep
from towerbench.sizing.requirement import AnyRequirement
from towerbench.sizing.search.design_space import DesignSpace

_BATCH_SIZE, _RANKING_YEARS = 64, 2


class OutOfTimeError(Exception):
    """The time limit passed before every budget was solved."""


@dataclass(frozen=True)
class BudgetDesigns:
    """The budgets that have a design, with its capacities rounded up to what can be bought."""

    budgets: Floats
    capacities: Floats
    investment: Floats

    @classmethod
    def solve(
        cls,
        appraiser: Appraiser,
        bounds: Bounds,
        space: DesignSpace,
        deadline_s: float,
        progress: Progress,
    ) -> "BudgetDesigns | None":
        """Return None if no budget has a design. Raise `OutOfTimeError` past the deadline."""

        def check_deadline(label: str, done: int, total: int) -> None:
            progress(label, done, total)
            if done < total and time.monotonic() >= deadline_s:
                progress(label, total, total)
                raise OutOfTimeError

        check_deadline("Solving budgets", 0, 1)
        problem = Problem.of(appraiser.site, appraiser.battery, whole_units=False)
        try:
            found = sweep(problem, bounds, appraiser.site.budgets, check_deadline)
        except InfeasibleError:
            return None
        solved = found.capacities[found.feasible]
        capacities = space.capacities(space.round_up(solved))
        rounding_cost = ((capacities - solved) * appraiser.economics.prices).sum(axis=1)
        investment = found.investment[found.feasible] + rounding_cost
        return cls(found.budgets[found.feasible], capacities, investment)

    def starting_points(self) -> Floats:
        """About two dozen designs from across the budgets, to start a search from."""
        distinct = np.unique(self.capacities, axis=0)
        return distinct[:: max(1, len(distinct) // 24)]

    def best(self, requirement: AnyRequirement, appraiser: Appraiser) -> Design | None:
        """Return the design of least lifetime cost that passes, if any does."""
        distinct, rows = np.unique(self.capacities, axis=0, return_index=True)
        if isinstance(requirement, EventRequirement):
            candidates = with_default_controls(appraiser.site, distinct)
            for at in appraiser.estimate(candidates, _RANKING_YEARS).argsort(kind="stable"):
                if requirement.excess(candidates[[at]])[0] == 0:
                    return self._design(rows[at], appraiser)
            return None
        order = np.argsort(appraiser.least_cost(distinct), kind="stable")
        distinct, rows = distinct[order], rows[order]
        best, best_total = None, np.inf
        for at in range(0, len(distinct), _BATCH_SIZE):
            if appraiser.least_cost(distinct[at]) >= best_total:
                break
            some = at + np.flatnonzero(requirement.prescreen(distinct[at : at + _BATCH_SIZE]))
            totals = appraiser.estimate_by_simd(distinct[some]) if len(some) else np.empty(0)
            for total, index in sorted(zip(totals, some, strict=True)):
                if total >= best_total:
                    break
                design = Capacities.from_row(distinct[index])
                # Each full check adds years to the prescreen, so it is worth asking again.
                if requirement.prescreen(distinct[[index]])[0] and requirement.check(design).holds:
                    best, best_total = index, total
        return None if best is None else self._design(rows[best], appraiser)

    def least_failing(self, appraiser: Appraiser, hard: ScenarioSet) -> Design:
        """Return the design that fails in the fewest `hard` years, marked as failing."""
        found = appraiser.screener.summarise(self.capacities, hard)
        row = int(np.lexsort((self.investment, -found.min_soc_pct, found.breaches))[0])
        return self._design(row, appraiser).model_copy(update={"holds_floor": False})

    def _design(self, row: int, appraiser: Appraiser) -> Design:
        load, pv, wind = self.budgets[row].tolist()
        design = appraiser.design(Capacities.from_row(self.capacities[row]))
        return design.model_copy(update={"budget": BudgetUsed(load=load, pv=pv, wind=wind)})

    def screen(self, screener: Screener, hard: ScenarioSet, usual: ScenarioSet) -> BudgetGrid:
        """Take hours under the floor from `hard` years, and curtailment from `usual` ones."""
        new_and_aged = [screener, replace(screener, capacity_fraction=END_OF_LIFE_FRACTION)]
        in_hard = [each.summarise(self.capacities, hard) for each in new_and_aged]
        in_usual = [each.summarise(self.capacities, usual) for each in new_and_aged]
        return self.to_grid(in_hard, in_usual)

    def to_grid(self, hard: list[ScreeningSummary], usual: list[ScreeningSummary]) -> BudgetGrid:
        """Pack them for design.json. Each list is for a new battery and then for an aged one."""

        def packed(values: Floats) -> PackedArray:
            return PackedArray.of(values.astype(np.float32))

        return BudgetGrid(
            budgets=packed(self.budgets),
            capacities=packed(self.capacities),
            investment=packed(self.investment),
            hours_below_floor=packed(np.column_stack([age.max_hours_below_floor for age in hard])),
            curtailed_kwh=packed(np.column_stack([age.mean_curtailed_kwh for age in usual])),
            hours_from_years=hard[0].scenarios,
            curtailment_from_years=usual[0].scenarios,
        )
