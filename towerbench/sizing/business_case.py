"""Set designs beside each other: the saving, payback and rate of return, and the crossover."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize

from towerbench.sim.site import Site
from towerbench.sim.study import Design
from towerbench.sizing.life_cycle import LifeCycle

_HIGHEST_RETURN = 100.0  # 10,000 %.
_LIFETIMES = np.arange(0.25, 100.1, 0.25)


def against_baseline(design: Design, baseline: Design | None, site: Site) -> Design:
    """Return the design with its saving, payback and internal rate of return filled in."""
    if baseline is None or not design.cash_flow:
        return design
    figures = {
        "saving": baseline.lifetime_cost - design.lifetime_cost,
        "payback_years": payback_years(design, baseline),
        "irr_pct": irr_pct(design, baseline, site),
    }
    return design.model_copy(update=figures)


def payback_years(design: Design, baseline: Design) -> float | None:
    """Simple payback: when the savings in running costs add up to the extra first cost."""
    owed = design.cash_flow[0] - baseline.cash_flow[0]
    savings = np.subtract(baseline.running_cost_by_year, design.running_cost_by_year)
    if owed <= 0:
        return 0.0 if savings.sum() > owed else None
    for year, saving in enumerate(savings.tolist()):
        if saving >= owed or (saving > 0 and year == len(savings) - 1):
            return float(year + owed / saving)
        owed -= saving
    return None


def irr_pct(design: Design, baseline: Design, site: Site) -> float | None:
    """The discount rate at which both cost the same. None if nothing is invested, or it is lost."""
    own, other = (LifeCycle.of(each, site.salvage) for each in (design, baseline))

    def saving(rate: float) -> float:
        years = site.lifetime_years
        return (other.net_present_cost(years, rate) - own.net_present_cost(years, rate)).item()

    if not saving(0) > 0 > saving(_HIGHEST_RETURN):
        return None
    return 100 * float(optimize.brentq(saving, 0, _HIGHEST_RETURN))


def crossover_years(designs: Sequence[Design], best: Design, site: Site) -> float | None:
    """The lifetime nearest to the site's at which another design costs the same as `best`."""
    own, found = _cost_over(best, site), []
    for other in (_cost_over(each, site) for each in designs if each is not best):
        gaps = np.array([other(years) - own(years) for years in _LIFETIMES])
        for at in np.flatnonzero((gaps[:-1] < 0) != (gaps[1:] < 0)):
            share = gaps[at] / (gaps[at] - gaps[at + 1])
            found.append(float(_LIFETIMES[at] + share * (_LIFETIMES[at + 1] - _LIFETIMES[at])))
    return min(found, key=lambda years: abs(years - site.lifetime_years), default=None)


def _cost_over(design: Design, site: Site) -> Callable[[float], float]:
    if not design.cash_flow:  # The paper's cost.
        per_year = design.wear_cost_per_year + design.fuel_cost_per_year + design.upkeep_per_year
        return lambda years: design.equipment_cost + years * per_year
    life_cycle = LifeCycle.of(design, site.salvage)
    return lambda years: life_cycle.net_present_cost(years, site.discount_rate_pct / 100).item()
