"""What of a site file the paper's program has no place for."""

from typing import Any

from towerbench.sim.site import Site

# Each dotted key that the paper knows nothing of, with the value at which it has no effect.
_UNKNOWN: dict[str, Any] = {
    "grid": None,
    "availability_pct": None,
    "critical_availability_pct": None,
    "autonomy_h": 0,
    "load.growth_pct_per_year": 0,
    "load.critical_pct": 100,
    "load.shed_pct": None,
    "pv.degradation_pct_per_year": 0,
    "backup.control": None,
    "backup.min_load_pct": 0,
    "backup.min_run_h": 0,
    "backup.start_failure_pct": 0,
    "backup.hours_between_failures": float("inf"),
}
# These change only a cost, which the paper works out in its own way.
_UNPRICED: dict[str, Any] = {
    "discount_rate_pct": 0,
    "fixed_cost": 0,
    "fixed_cost_per_year": 0,
    "pv.life_years": None,
    "wind.life_years": None,
    "backup.life_years": None,
    "backup.life_h": float("inf"),
    "backup.upkeep_per_hour": 0,
    "backup.cost_per_visit": 0,
}


def _in_effect(site: Site, keys: dict[str, Any]) -> dict[str, Any]:
    found = {}
    for key, neutral in keys.items():
        name, _, field = key.rpartition(".")
        table = getattr(site, name) if name else site
        if table is not None and getattr(table, field) != neutral:
            found[key] = neutral
    return found


def beyond_the_paper(site: Site) -> list[str]:
    """The keys that make the site run otherwise than the paper's program has it."""
    return list(_in_effect(site, _UNKNOWN))


def as_in_the_paper(site: Site) -> tuple[Site, list[str]]:
    """Return the site with only what the paper's method uses, and the keys that were left out."""
    left_out = _in_effect(site, _UNKNOWN | _UNPRICED)
    for key, neutral in left_out.items():
        name, _, field = key.rpartition(".")
        table = getattr(site, name).model_copy(update={field: neutral}) if name else neutral
        site = site.model_copy(update={name or field: table})
    return site, list(left_out)
