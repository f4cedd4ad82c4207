"""The search against brute force."""

import math
from itertools import product

import numpy as np
import pytest

from tests.support.climates import climate, site_with
from towerbench.sim.capacities import Capacities
from towerbench.sizing.appraisal import Appraiser
from towerbench.sizing.backtest import in_hindsight
from towerbench.sizing.monte_carlo.screening import Screener
from towerbench.sizing.requirement import Requirement, allowed_breaches
from towerbench.sizing.search.design_space import DesignSpace
from towerbench.sizing.search.pattern_search import PatternSearch
from towerbench.sizing.training import TrainingYears

HISTORY = climate(2)


def least_battery_kwh(pv_kw, wind_kw):
    """The plain bucket in closed form: the deepest fall of the stored energy from its peak."""
    net = pv_kw * HISTORY.pv_pu + wind_kw * HISTORY.wind_pu - HISTORY.load_kw
    stored = np.minimum(0.9 * net, net / 0.9).cumsum(axis=1)
    from_full = (np.maximum.accumulate(stored, axis=1) - stored).max() / 0.8
    return max(from_full, -stored.min() / 0.7)


def test_continuous_sizes_match_a_fine_grid_of_the_closed_form():
    site = site_with(batteries={"vrla": {"max_charge_c": math.inf, "max_discharge_c": math.inf}})
    found = in_hindsight(site, HISTORY, "vrla")
    grid = product(np.arange(4, 24, 0.5), np.arange(0, 5, 0.2))
    least = min(750 * pv + 2300 * wind + 280 * least_battery_kwh(pv, wind) for pv, wind in grid)
    assert found.battery_kwh >= least_battery_kwh(found.pv_kw, found.wind_kw) - 1e-4
    assert found.investment <= least * 1.002


def test_whole_units_match_trying_every_design():
    site = site_with(
        scenarios=10,
        risk_pct=25,
        pv={"unit_kw": 3, "installed_kw": 1, "max_kw": 29},
        wind={"unit_kw": 1.5, "max_kw": 6},
        batteries={"vrla": {"unit_kwh": 8, "max_kwh": 64}},
    )
    battery, training = site.batteries["vrla"], TrainingYears.of(site, HISTORY)
    appraiser, space = Appraiser("vrla", battery, training), DesignSpace(site, battery, 0.65)
    allowed = allowed_breaches(len(training.widened), site.risk_pct)
    search = PatternSearch(Requirement(battery, training, allowed), appraiser, space, math.inf)
    found = search.run(np.zeros((1, 4)))

    sizes = range(1, 29, 3), np.arange(0, 6.1, 1.5), range(8, 65, 8), [0]
    every = np.array(list(product(*sizes)), float)
    failed = ~Screener(site, battery).screen(every, training.rows).holds.reshape(
        len(every), 2, -1
    ).all(axis=1)
    passing = every[~failed[:, :2].any(axis=1) & (failed.sum(axis=1) <= allowed)]
    assert list(found) == passing[appraiser.estimate_by_simd(passing).argmin()].tolist()


def test_a_huge_battery_cannot_stand_in_for_generation():
    site = site_with(scenarios=10, risk_pct=25)
    requirement = Requirement(site.studied_batteries()["vrla"], TrainingYears.of(site, HISTORY), 5)
    feasibility = requirement.check(Capacities(2, 0, battery_kwh=20_000, backup_kw=0))
    assert feasibility.held.all()
    assert not feasibility.holds


def test_costs_by_hand():
    site = site_with(
        scenarios=10,
        risk_pct=50,
        lifetime_years=10,
        discount_rate_pct=5,
        pv={"installed_kw": 4, "upkeep_per_kw_year": 10, "unit_kw": 0.5},
    )
    hot = climate(1)
    hot = type(hot)(**vars(hot) | {"temperature_c": np.full((1, 8760), 30.0)})
    appraiser = Appraiser("gel", site.studied_batteries("gel")["gel"], TrainingYears.of(site, hot))
    design = appraiser.design(Capacities(pv_kw=10, wind_kw=2, battery_kwh=50, backup_kw=0))
    assert design.investment == 6 * 750 + 2 * 2300 + 50 * 280
    assert design.calendar_loss_pct_per_year == pytest.approx(20 / 6)  # Victron: 6 years at 30 °C.
    life = 20 / (design.cycle_loss_pct_per_year + 20 / 6)
    assert 10 / 3 < life < 10 / 2
    batteries = 50 * 280 * (1.05**-life + 1.05 ** (-2 * life) - (3 - 10 / life) / 1.05**10)
    upkeep = sum(100 / 1.05**year for year in range(1, 11))
    assert design.lifetime_cost == pytest.approx(design.investment + batteries + upkeep)
    assert design.units.pv == 12
