"""A 2 kW tower with a diesel set, in a made-up year, which is checked or sized in a moment."""

import math

from tests.support.climates import climate, site_with
from tests.support.random_sites import set_up
from towerbench.sim.history import History
from towerbench.sizing.study import check_site, size_site

YEAR = History(**vars(climate(1, winter_dip=0.2)) | {"load_kw": climate(1).load_kw / 0.325})
NEVER_FAILS = {"start_failure_pct": 0, "hours_between_failures": math.inf}
DIESEL = {"fuel_price": 1.2, "cost_per_kw": 1000, "unit_kw": 8, "upkeep_per_hour": 0.16}
CYCLING = {"control": "cycle-charging", "start_pct": 25, "stop_pct": 50}
BAD_GRID = {"price_per_kwh": 0.15, "max_kw": 6, "outage_h_per_day": 8, "mean_outage_h": 3}


def tower(**keys):
    plain = {
        "scenarios": 10,
        "risk_pct": 20,
        "discount_rate_pct": 10,
        "pv": {"cost_per_kw": 700, "unit_kw": 2, "max_kw": 24},
        "wind": {"max_kw": 0},
        "batteries": {"lfp": {"cost_per_kwh": 250, "unit_kwh": 9.6, "max_kwh": 96}},
        "budgets": {"load_step": 1, "pv_step": 1, "wind_step": 1},
    }
    return site_with(**plain | keys)


def set_up_tower(**keys):
    return set_up(tower(**keys).model_dump(), YEAR)


def checked(site, history=YEAR, **sizes):
    return check_site(site, history, "lfp", {"battery_kwh": 38.4, "pv_kw": 12} | sizes)


def sized(site, history=YEAR, nines=False):
    return size_site(site, history, nines=nines)
