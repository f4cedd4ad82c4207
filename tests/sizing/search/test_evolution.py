"""The search over sizes and controls. `benchmarks/search.py` has many more sites."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest

from tests.support.random_sites import HARDER, harder, random_site, scanned, searched
from tests.support.towers import BAD_GRID, CYCLING, DIESEL, NEVER_FAILS, set_up_tower
from towerbench.sizing.methods.search import cheapest

SEEDS = range(4)


@cache
def cost_of(seed):
    return searched(*random_site(seed))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_search_is_within_one_percent_of_a_scan(seed):
    cost = cost_of(seed)
    assert cost <= 1.01 * scanned(*random_site(seed), under=cost, starts=(23, 50), bands=[10])


@pytest.mark.parametrize(("place", "key"), list(enumerate(HARDER)))
def test_the_cost_never_falls_when_a_price_rises_or_a_limit_tightens(place, key):
    keys, history = random_site(seed := (place + 1) % len(SEEDS))
    assert searched(harder(deepcopy(keys), key), history) >= cost_of(seed) * (1 - 1e-4)


def test_it_finds_the_farther_valley_of_battery_size():
    """With these levels a battery that lasts the night pays, and a slightly smaller does not."""
    levels = {"control": "cycle-charging", "start_pct": 35, "stop_pct": 60, "min_run_h": 0}
    battery = {"cost_per_kwh": 250, "unit_kwh": 4.8, "max_kwh": 96}
    pv = {"installed_kw": 14, "max_kw": 14}
    backup = DIESEL | NEVER_FAILS | levels | {"fuel_price": 0.8, "max_kw": 8}
    requirement, appraiser = set_up_tower(backup=backup, pv=pv, batteries={"lfp": battery})
    scan = [[14, 0, 4.8 * units, 8, 0, 35, 60, 100] for units in range(1, 21)]
    costs = appraiser.estimate(np.array(scan))
    valleys = np.flatnonzero((costs[1:-1] < costs[:-2]) & (costs[1:-1] < costs[2:])) + 1
    assert len(valleys) > 1 and costs.argmin() == valleys[-1]
    assert cheapest(requirement, appraiser)[0] == pytest.approx(scan[costs.argmin()])


def test_controls_that_the_file_gives_are_kept():
    grid = BAD_GRID | {"reserve_pct": 77}
    keys = {"backup": DIESEL | CYCLING | {"installed_kw": 8}, "grid": grid, "autonomy_h": 4}
    found = cheapest(*set_up_tower(availability_pct=99, **keys))
    assert found[0, 4:].tolist() == [0, 25, 50, 77]
