"""Random sites with a generator and a grid, and the scan that the search is held to."""

from dataclasses import replace
from itertools import product

import numpy as np

from tests.support.climates import climate, site_with
from towerbench.sizing.appraisal import Appraiser
from towerbench.sizing.methods.search import cheapest
from towerbench.sizing.requirement import requirement_of
from towerbench.sizing.training import TrainingYears


def random_site(seed):
    """Return the keys of a site file, and a history."""
    random = np.random.default_rng(seed)
    history = climate(1, seed, winter_dip=random.uniform(0, 0.6))
    history = replace(history, load_kw=np.full((1, 8760), random.uniform(1.5, 3)))
    grid = {
        "price_per_kwh": random.uniform(0.08, 0.4),
        "max_kw": random.choice([3, 6, 12]),
        "outage_h_per_day": random.uniform(4, 20),
        "mean_outage_h": random.uniform(1, 10),
    }
    backup = {"fuel_price": random.uniform(0.5, 2), "cost_per_kw": random.uniform(400, 1200)}
    lfp = {"cost_per_kwh": random.uniform(150, 500), "unit_kwh": 9.6, "max_kwh": 86.4}
    keys = {
        "scenarios": 10,
        "discount_rate_pct": random.uniform(0, 15),
        "salvage": bool(random.random() < 0.7),
        "pv": {"cost_per_kw": random.uniform(500, 1500), "unit_kw": 3, "max_kw": 24},
        "wind": {"max_kw": 0},
        "backup": backup | {"unit_kw": 8, "max_kw": 8, "upkeep_per_hour": 0.16},
        "grid": grid if seed % 4 else None,
        "batteries": {"lfp": lfp},
        "risk_pct": 20,
        "availability_pct": [99, 99.5, 99.9, 99.8, None][seed % 5],
    }
    return keys, history


def set_up(keys, history):
    site = site_with(**keys)
    battery, training = site.batteries["lfp"], TrainingYears.of(site, history)
    return requirement_of(battery, training), Appraiser("lfp", battery, training)


def searched(keys, history):
    """The lifetime cost of the search's design, or infinity if it finds none."""
    requirement, appraiser = set_up(keys, history)
    found = cheapest(requirement, appraiser)
    return appraiser.estimate(found).item() if requirement.holds(found) else np.inf


def scanned(keys, history, under, starts=(23, 35, 50, 75), bands=(5, 20), reserves=(30, 60, 100)):
    """The least cost of all sizes and these controls, if any is `under` that. Else that."""
    requirement, appraiser = set_up(keys, history)
    runs = [(8, *each) for each in product((0, 1), starts, bands)] + [(0, 0, 35, 25)]
    sizes = product(range(0, 25, 3), np.arange(10) * 9.6, runs, reserves if keys["grid"] else [100])
    every = np.array(
        [
            (pv_kw, 0, kwh, kw, follows, start, max(32, start + band), reserve)
            for pv_kw, kwh, (kw, follows, start, band), reserve in sizes
        ],
        float,
    )
    # A year's outages price a design to within a few percent.
    every = every[appraiser.least_cost(every[:, :4]) < under]
    every = every[appraiser.estimate(every, 1) < 1.1 * under] if len(every) else every
    every = every[requirement.excess(every, 0.1) < 1] if len(every) else every
    every = every[requirement.excess(every) < 0.1] if len(every) else every
    holding = [row for row in every if requirement.holds(row[None])]
    return min([under, *(appraiser.estimate(np.array(holding)) if holding else [])])


# A dotted key, and what makes a site dearer or harder in it.
HARDER = {
    "backup.fuel_price": lambda price: 1.5 * price,
    "backup.cost_per_kw": lambda price: 1.2 * price,
    "grid.price_per_kwh": lambda price: 1.2 * price,
    "pv.cost_per_kw": lambda price: 1.1 * price,
    "batteries.lfp.cost_per_kwh": lambda price: 1.1 * price,
    "pv.max_kw": lambda _: 9,
    "batteries.lfp.max_kwh": lambda _: 48,
    "autonomy_h": lambda _: 10,
}


def harder(keys, dotted):
    *names, last = dotted.split(".")
    table = keys
    for name in names:
        table = table[name]
    if table is not None:
        table[last] = HARDER[dotted](table.get(last))
    return keys
