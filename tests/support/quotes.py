"""Checked designs for the tests of reports. Their controls are given, so nothing is searched."""

from functools import cache

import towerbench
from tests.support.sites import series_frame
from towerbench.api.sizing import record_of

_SITE = {
    "name": "Ridge",
    "currency": "$",
    "discount_rate_pct": 10,
    "fixed_cost": 1500.5,
    "availability_pct": 99,
    "risk_pct": 20,
    "scenarios": 10,
    "load": {"mean_kw": 2},
    "pv": {"cost_per_kw": 801, "unit_kw": 0.5, "installed_kw": 2},
    "batteries": {"lfp": {"cost_per_kwh": 250.1, "unit_kwh": 4.8}},
}
_GENERATOR = {
    "installed_kw": 8,
    "fuel_price": 1.2,
    "control": "cycle-charging",
    "start_pct": 30,
    "stop_pct": 45,
}
_GRID = {"price_per_kwh": 0.15, "max_kw": 6, "daily_outages": [[17, 7]], "reserve_pct": 60}
_CASES = {
    "hybrid": (
        {"backup": _GENERATOR, "grid": _GRID, "pv": _SITE["pv"] | {"installed_kw": 0}},
        {"pv_kw": 6.5, "battery_kwh": 24},
    ),
    "sun": ({"availability_pct": None}, {"pv_kw": 12, "battery_kwh": 48}),
    "mains": (
        {"grid": {"price_per_kwh": 0.05}, "pv": {}, "fixed_cost": 0},
        {"battery_kwh": 0},
    ),
}


@cache
def quote(name):
    """hybrid: a generator and a bad grid. sun: too little PV, and no more. mains: a sound grid."""
    keys, sizes = _CASES[name]
    return record_of(towerbench.check(_SITE | keys, battery="lfp", history=series_frame(), **sizes))


def altered(record, study=None, **design):
    """The record with some of its design's fields, and of its study's, replaced."""
    changed = record.recommended.model_copy(update=design)
    update = {"recommended": changed, "designs": (changed,)}
    return record.model_copy(update=update | {"study": record.study.model_copy(update=study)})
