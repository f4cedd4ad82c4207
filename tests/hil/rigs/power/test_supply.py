"""The grid and the generator on the power bench: planned, and rehearsed."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.designs import (
    DIESEL,
    quick_design,
    random_system,
    synthetic_scenarios,
    with_outages,
)
from tests.support.power_bench import lab_and_rig, power_settings, setup_of
from tests.support.rigs import failures
from towerbench.base.errors import InputError
from towerbench.emulator.conditions import Conditions
from towerbench.hil.bench import Bench
from towerbench.hil.replay.plan import ReplayPlan
from towerbench.hil.replay.trial import run_trial
from towerbench.hil.rigs.power.rig import PowerRig
from towerbench.hil.rigs.rig import Setup
from towerbench.hil.totals import SUMMED_COLUMNS, modelled

# With 20 kWh, the load takes 10 points an hour and the backup gives 18.
CYCLING = {"backup_kw": 5.8, "backup_start_pct": 40, "backup_stop_pct": 46, "start_soc_pct": 43}


@pytest.mark.parametrize("seed", range(12))
def test_in_real_time_the_plans_totals_are_the_sizing_models(seed):
    system = random_system(seed, "vrla").model_copy(update={"battery_kwh": 8})
    scenario = with_outages(synthetic_scenarios(1, 10, seed), seed)[0]
    scenario.temperature_c[:] = 20
    plan = PowerRig(power_settings(), Setup(system, scenario)).plan
    _, predicted = modelled(system, scenario, ideal=False)
    for name in SUMMED_COLUMNS:
        assert plan.totals[name][-1] == pytest.approx(predicted[name][-1], rel=0.03, abs=0.3), name
    assert plan.duration_s == pytest.approx(240 * 3600)


def test_the_backup_switches_on_the_polled_soc_within_the_hour():
    with lab_and_rig(setup_of([-1.8], drops_load=True, **CYCLING)) as (lab, rig), rig:
        reading, metered = rig.step(Conditions(load_kw=1.8))
        assert lab.supply.values["set_current_a"] == 0 < lab.load.values["set_current_a"]
    # 18 minutes down to the start level, 20 up to the stop level, and 22 down again.
    assert (metered.backup_starts, metered.elapsed_s) == (1, pytest.approx(3600))
    assert metered.backup_h == pytest.approx(1 / 3, abs=0.015)
    assert reading.soc_pct == pytest.approx(46 - 22 / 6, abs=0.3)


def test_a_design_that_was_sized_in_whole_hours_is_played_in_them():
    plan = PowerRig(power_settings(), setup_of([-1.8] * 2, **CYCLING)).plan
    assert plan.soc_pct == pytest.approx([43, 33, 51])


def test_a_peak_within_an_hour_counts_against_the_trips():
    setup = setup_of([-1.8], drops_load=True, **CYCLING)
    with pytest.raises(InputError, match=r"from 40\.0 to 46\.0 % SoC, past the trips"):
        PowerRig(power_settings(trips={"max_soc_pct": 45}), setup)


def test_speed_adds_next_to_no_downtime():
    setup = setup_of([-1.5] * 8, drops_load=True, accepts_downtime=True)
    slow, fast = (PowerRig(power_settings(), replace(setup, speed=k)).plan for k in (1, 50))
    assert fast.totals["downtime_h"][-1] == pytest.approx(slow.totals["downtime_h"][-1], rel=0.05)
    assert fast.duration_s < slow.duration_s


@pytest.mark.parametrize(
    "site",
    [
        DIESEL | {"grid_kw": 2, "grid_reserve_pct": 50},
        {"grid_kw": 2, "drops_load": True, "critical_pct": 70, "shed_pct": 30},
    ],
)
def test_a_rehearsal_follows_its_plan_and_says_what_was_worked_out(site):
    site = site | {"pv_kw": 0.5, "wind_kw": 0, "battery_kwh": 7, "accepts_downtime": True}
    bench = Bench(power=power_settings(emulate=True))
    plan = ReplayPlan(quick_design(days=3, count=1, **site), bench, speed=4)
    outcome = run_trial(plan.trial(0))
    result = outcome.result
    assert result.verdict == "pass", failures(result) or result.error
    assert result.backup_h or result.downtime_h
    for name in ("fuel_l", "backup_h", "grid_kwh", "downtime_h"):
        predicted = getattr(result, f"predicted_{name}")
        assert (getattr(result, name) or 0) == pytest.approx(predicted or 0, rel=0.08), name
    assert np.abs(outcome.samples["meter_current_a"]).max() <= 7.2
    assert "worked out from the polled SoC" in " ".join(result.notes)
