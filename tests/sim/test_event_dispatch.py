"""The event-driven dispatch, by hand and against the plain reference."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.support.years import battery_with, made_up_history, shuffled_days
from towerbench.sim.capacities import Capacities
from towerbench.sim.controls import Controls
from towerbench.sim.event_dispatch import EventDispatch, Operation, operate
from towerbench.sim.reference_dispatch import simulate_reference
from towerbench.sim.scenarios import BREAKDOWN, FAILED_START, Scenario, ScenarioSet, StoredScenarios
from towerbench.sim.sources.backup import Backup
from towerbench.sim.system import System

LOSSLESS = battery_with("lfp", charge_efficiency=1, discharge_efficiency=1, max_charge_c=1)
YEARS = shuffled_days(made_up_history(), count=30, days=4)


def hours(load_kw, pv_kw=0, grid_on=None):
    load_kw = np.array(load_kw, float)
    zeros = np.zeros_like(load_kw)
    on = None if grid_on is None else np.array(grid_on, bool)
    return Scenario(zeros + pv_kw, zeros, load_kw, zeros + 20, on)


def system_with(**keys):
    """Each kWh is 10 points of SoC."""
    plain = {"pv_kw": 1, "wind_kw": 0, "battery_kwh": 10, "battery": LOSSLESS, "start_soc_pct": 50}
    return System(**plain | keys)


def run(scenario, **keys):
    trace = operate(system_with(**keys), scenario, plain=True)
    return trace.soc_pct[1:], Operation(*(each[-1] for each in vars(trace.so_far).values()))


def test_cycle_charging_starts_and_stops_within_the_hour():
    soc_pct, total = run(hours([2] * 3), backup_kw=7, backup_start_pct=35, backup_stop_pct=60)
    # It starts at 0:45 and at 2:30, and each time runs for half an hour.
    assert soc_pct == pytest.approx([47.5, 45, 60])
    assert (total.starts, total.backup_h, total.backup_kwh) == pytest.approx((2, 1, 7))
    assert total.min_soc_pct == pytest.approx(35)


def test_load_following_gives_what_lacks_and_stops_for_the_sun():
    keys = {"backup_kw": 8, "backup_control": "load-following", "backup_start_pct": 40}
    scenario = hours([2] * 4, [0, 0.5, 2.5, 0])
    soc_pct, total = run(scenario, **keys)
    assert soc_pct == pytest.approx([40, 40, 45, 40])
    assert (total.starts, total.backup_h, total.backup_kwh) == pytest.approx((2, 2.25, 4))

    soc_pct, total = run(scenario.window(0, 2), **keys, backup_min_load_pct=30)
    assert soc_pct == pytest.approx([42, 51])
    assert total.backup_kwh == pytest.approx(1.5 * 2.4)


def test_the_minimum_run_outlasts_the_stop_level_and_nothing_is_dumped():
    keys = {"backup_kw": 8, "backup_start_pct": 50, "backup_min_load_pct": 50}
    soc_pct, total = run(hours([3] * 3), **keys, backup_min_run_h=2.5)
    assert soc_pct == pytest.approx([100, 100, 85])
    assert (total.backup_h, total.backup_kwh) == pytest.approx((2.5, 8 + 1.5 * 3))
    assert total.underloaded_h == pytest.approx(1.5)


def test_the_load_drops_at_the_floor_and_returns_ten_points_higher():
    soc_pct, total = run(hours([2] * 5, [0, 0, 0.5, 1, 0]))
    assert soc_pct == pytest.approx([30, 20, 25, 25, 20])
    assert total.downtime_h == pytest.approx(0.5 + 1 + 0.5 + 0.75)
    assert total.unserved_kwh == pytest.approx(2 * total.downtime_h)


def test_the_critical_share_stays_on_longer():
    soc_pct, total = run(hours([2] * 6), critical_pct=25, shed_pct=40)
    assert soc_pct == pytest.approx([37.5, 32.5, 27.5, 22.5, 20, 20])
    assert (total.downtime_h, total.critical_downtime_h) == pytest.approx((5.5, 1.5))


def test_the_grid_charges_to_its_reserve_and_above_that_the_battery_goes_first():
    scenario = hours([2] * 6, [0, 0, 4, 0, 0, 0], grid_on=[1, 1, 1, 1, 1, 0])
    soc_pct, total = run(scenario, grid_kw=3, grid_reserve_pct=65)
    assert soc_pct == pytest.approx([60, 65, 85, 65, 65, 45])
    assert total.grid_kwh == pytest.approx(3 + 2.5 + 2)


def test_the_backup_stands_down_when_the_grid_returns():
    scenario = hours([2] * 3, grid_on=[0, 1, 0])
    soc_pct, total = run(scenario, grid_kw=2, backup_kw=3, backup_start_pct=40)
    assert soc_pct == pytest.approx([45, 45, 47.5])
    assert (total.starts, total.backup_h, total.grid_kwh) == pytest.approx((2, 1.25, 2))


def test_with_no_battery_the_backup_follows_the_load_and_too_small_a_one_is_downtime():
    scenario = hours([2.2, 2.2, 3, 2.2], grid_on=[0, 1, 0, 0])
    _, total = run(scenario, battery_kwh=0, grid_kw=math.inf, backup_kw=2.2)
    assert (total.starts, total.backup_h, total.grid_kwh) == pytest.approx((2, 3, 2.2))
    assert (total.downtime_h, total.unserved_kwh) == pytest.approx((1, 0.8))


@pytest.mark.parametrize(
    ("failure", "hour", "down_h"), [(FAILED_START, 0, 5), (BREAKDOWN, 1, 4.75), (BREAKDOWN, 0, 0)]
)
def test_a_failure_costs_the_repair_less_what_is_left_in_the_battery(failure, hour, down_h):
    system, years = system_with(backup_kw=3, backup_start_pct=40), hours([2] * 12).as_set()
    events = np.zeros((1, 12), np.uint8)
    events[0, hour] = failure
    dispatch = EventDispatch(system, plain=True, backup=Backup(repair_h=6))
    one = np.array([Capacities.of(system)]), np.array([Controls.of(system)])
    total = Operation.of(dispatch.run(*one, replace(years, events=events)).totals)
    reconnecting_h = 1 / 3 if down_h else 0
    assert total.downtime_h.item() == pytest.approx(down_h + reconnecting_h)


def random_system(random, **keys):
    battery = battery_with(
        charge_efficiency=random.uniform(0.7, 1),
        discharge_efficiency=random.uniform(0.7, 1),
        usable_capacity_pct=random.uniform(60, 120),
        max_charge_c=random.uniform(0.1, 0.5),
        taper_start_pct=random.uniform(70, 95),
        peukert_exponent=random.uniform(1, 1.3),
        rated_c=random.uniform(0.03, 0.1),
    )
    sizes = random.uniform([0, 0, 4, 1], [6, 3, 20, 3])
    levels = {"backup_start_pct": random.uniform(25, 60), "backup_stop_pct": random.uniform(65, 95)}
    return System(**Capacities(*sizes)._asdict(), battery=battery, **levels | keys)


@pytest.mark.parametrize("seed", range(12))
def test_it_is_what_the_reference_comes_to_in_short_steps(seed):
    system = random_system(np.random.default_rng(seed), start_soc_pct=62)
    day = YEARS[seed].window(0, 30)  # Over longer, a start that one of them just misses parts them.
    trace, expected = operate(system, day), simulate_reference(system, day, 600)
    assert trace.soc_pct == pytest.approx(expected.soc_pct[::600], abs=0.5)
    backup_kwh = expected.supplied_kwh["backup"]
    assert trace.so_far.backup_kwh[-1] == pytest.approx(backup_kwh, abs=0.05)


@pytest.mark.parametrize("seed", range(30))
def test_a_lossless_site_accounts_for_every_kwh(seed):
    random = np.random.default_rng(seed)
    keys = {
        "backup_control": random.choice(["cycle-charging", "load-following"]),
        "backup_min_load_pct": random.choice([0, 60]),
        "backup_min_run_h": random.choice([0, 2.3]),
        "grid_kw": random.choice([0, 0.3, 2, math.inf]),
        "grid_reserve_pct": random.choice([45, 97, 100]),
        "critical_pct": 40,
        "shed_pct": 24,
    }
    small = {"battery": LOSSLESS, "backup_kw": random.choice([0, 0.3, 2])}
    system = random_system(random, **keys).model_copy(update=small)
    year = replace(YEARS[seed], grid_on=random.random(96) < 0.5)
    trace = operate(system, year, plain=True)
    total = trace.so_far
    offered = np.cumsum(system.pv_kw * year.pv_pu + system.wind_kw * year.wind_pu)
    supplied = offered + (total.backup_kwh + total.grid_kwh - total.curtailed_kwh)[1:]
    stored = (trace.soc_pct - trace.soc_pct[0])[1:] / 100 * system.battery_kwh
    assert supplied == pytest.approx((total.load_kwh - total.unserved_kwh)[1:] + stored, abs=1e-3)
    assert 20 <= trace.soc_pct.min() <= trace.soc_pct.max() <= 100
    assert (np.diff(total.grid_kwh) <= np.where(year.grid_on, system.grid_kw, 0) + 1e-9).all()
    assert (np.diff(total.backup_kwh) <= np.diff(total.backup_h) * system.backup_kw + 1e-9).all()


def test_stored_scenarios_keep_their_outages_and_no_failures():
    events = np.random.default_rng(0).integers(0, 8, (30, 96), np.uint8)
    stored = StoredScenarios.of(ScenarioSet(YEARS.pool, YEARS.days, YEARS.scale, events))
    back = StoredScenarios.model_validate_json(stored.model_dump_json()).unpack()
    assert np.array_equal(back.events, events & 1)
    assert np.array_equal(back[3].grid_on, events[3] % 2 == 0)
