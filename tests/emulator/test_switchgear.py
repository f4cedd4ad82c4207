"""The plant's generator, grid and second contactor: by hand, and against the sizing model."""

from math import inf

import numpy as np
import pytest

from tests.support.designs import random_system, synthetic_scenarios, with_outages
from towerbench.emulator.conditions import Conditions, Metered
from towerbench.emulator.controller import Commands
from towerbench.emulator.plant import Plant
from towerbench.emulator.settings import PlantSettings
from towerbench.hil.rigs.rig import Setup
from towerbench.hil.totals import SUMMED_COLUMNS, modelled
from towerbench.sim.battery import BUILT_IN
from towerbench.sim.system import System

IDEAL = PlantSettings(battery="ideal")
LOSSLESS = BUILT_IN["lfp"].model_copy(update={"charge_efficiency": 1, "discharge_efficiency": 1})
NIGHT = Conditions(load_kw=2)
OUTAGE = NIGHT._replace(grid_on=False)


def plant_of(**system):
    """10 kWh with no losses, which takes 5 kW and gives 10. So a kWh is ten points."""
    stated = {"pv_kw": 0, "wind_kw": 0, "battery_kwh": 10, "battery": LOSSLESS, "drops_load": True}
    return Plant(System(**stated | system), IDEAL)


def assert_metered(metered, **expected):
    assert {name: getattr(metered, name) for name in expected} == pytest.approx(expected, abs=1e-4)


def test_cycle_charging_starts_and_stops_within_the_hour():
    # 15 minutes down to 35 %, 30 up to 60 % at the charge limit, and 15 down again.
    met = plant_of(backup_kw=8, start_soc_pct=40).advance(NIGHT)
    assert_metered(met, backup_h=0.5, backup_kwh=3.5, backup_starts=1, true_soc_pct=55)
    assert_metered(met, max_called_soc_pct=60, min_uncalled_soc_pct=35)


def test_load_following_keeps_its_minimum_load_and_run_and_then_waits_for_the_start_level():
    rules = {"backup_control": "load-following", "backup_min_load_pct": 30, "backup_min_run_h": 1.5}
    plant = plant_of(backup_kw=8, start_soc_pct=35, **rules)
    assert_metered(plant.advance(NIGHT), backup_kwh=2.4, true_soc_pct=39)
    assert_metered(plant.advance(NIGHT._replace(pv_kw=2)), backup_h=0.5, true_soc_pct=51)
    assert plant.commands.backup_on
    assert_metered(plant.advance(NIGHT), backup_h=0.2, backup_starts=1)


def test_the_generator_stands_down_for_the_grid():
    plant = plant_of(backup_kw=3, grid_kw=2.5, start_soc_pct=35)
    assert_metered(plant.advance(OUTAGE), backup_kwh=3, grid_kwh=0, true_soc_pct=45)
    assert_metered(plant.advance(NIGHT), backup_h=0, grid_kwh=2.5, true_soc_pct=50)


def test_a_grid_of_the_loads_own_size_carries_it():
    plant = plant_of(backup_kw=3, grid_kw=1.1, start_soc_pct=30)
    assert plant.advance(Conditions(load_kw=float(np.float32(1.1)))).backup_h == 0


def test_with_no_command_it_runs_only_for_an_overload():
    silent, heavy = Commands(inf, 55), Conditions(load_kw=11, duration_s=360)
    assert plant_of(backup_kw=8, start_soc_pct=30).advance(NIGHT, silent).backup_h == 0
    assert_metered(plant_of(backup_kw=8).advance(heavy, silent), backup_h=0.1, shed_kwh=0)
    released = plant_of(backup_kw=8, drops_load=False)
    assert_metered(released.advance(heavy), backup_h=0, shed_kwh=0.1)


@pytest.mark.parametrize(("start_pct", "first_kwh"), [(50, 3), (70, 1)])
def test_the_grid_holds_its_reserve_with_no_current_in_the_battery(start_pct, first_kwh):
    plant = plant_of(grid_kw=inf, grid_reserve_pct=60, start_soc_pct=start_pct)
    assert_metered(plant.advance(NIGHT), grid_kwh=first_kwh, true_soc_pct=60)
    assert_metered(plant.advance(NIGHT), grid_kwh=2, meter_current_a=0, min_true_soc_pct=60)


def test_the_rest_of_the_load_drops_before_the_critical_share():
    plant = plant_of(start_soc_pct=40, critical_pct=50, shed_pct=30)
    assert_metered(plant.advance(NIGHT), downtime_h=0.5, critical_downtime_h=0, shed_kwh=0.5)
    assert_metered(plant.advance(NIGHT), downtime_h=1, critical_downtime_h=0.5, true_soc_pct=20)


def test_the_protection_test_locks_out_the_grid_the_backup_and_the_shedding():
    plant = plant_of(start_soc_pct=42, backup_kw=8, grid_kw=6, critical_pct=50, shed_pct=30)
    met = plant.advance(NIGHT._replace(protection_test=True))
    assert_metered(met, true_soc_pct=22, grid_kwh=0, backup_h=0, shed_kwh=0)


@pytest.mark.parametrize("seed", range(24))
def test_with_the_ideal_battery_random_sites_agree_with_the_sizing_model(seed):
    system, scenario = random_system(seed), with_outages(synthetic_scenarios(1, 20, seed), seed)[0]
    plant = Plant(system, IDEAL)
    hours = np.array([plant.advance(hour) for hour in Setup(system, scenario).hours()])
    _, predicted = modelled(system, scenario, ideal=True)
    for name in SUMMED_COLUMNS:
        total = hours[:, Metered._fields.index(name)].sum()
        assert total == pytest.approx(predicted[name][-1], rel=0.003, abs=0.01), name
