"""The verdict on sites with a generator, a grid or accepted downtime."""

from math import inf

import numpy as np
import pytest

from tests.support.designs import DIESEL, quick_design, random_system
from tests.support.rigs import failures, run_directly
from towerbench.emulator.settings import PlantSettings
from towerbench.hil.bench import Bench
from towerbench.hil.limits import Limits
from towerbench.hil.replay.plan import ReplayPlan
from towerbench.hil.samples import Stage

ALONE = DIESEL | {"pv_kw": 0, "wind_kw": 0, "battery_kwh": 3.12}
HYBRID = DIESEL | {"pv_kw": 4, "wind_kw": 0, "battery_kwh": 12}
BAD_GRID = {"pv_kw": 0, "wind_kw": 0, "battery_kwh": 5, "grid_kw": 3, "drops_load": True}
SHORT = {"pv_kw": 5, "wind_kw": 0, "battery_kwh": 13, "drops_load": True}


def judged(site, *, days=20, window="all", plant=None, limits=None, **options):
    bench = Bench(plant=PlantSettings(**plant or {}), limits=Limits(**limits or {}))
    design = quick_design("lfp", days=days, count=1, **site)
    return run_directly(ReplayPlan(design, bench, window=window), **options)


@pytest.mark.parametrize("window", ["all", "worst"])
def test_healthy_random_sites_raise_no_alarm(window):
    for seed in range(20):
        plan = ReplayPlan(
            quick_design(days=10, count=1, **dict(random_system(seed))), window=window
        )
        assert not failures(run_directly(plan).result), seed


def test_a_battery_that_is_never_full_is_tracked_for_a_year():
    result = judged(ALONE | {"backup_min_run_h": 0}, days=365).result
    assert result.verdict == "pass" and result.backup_starts > 5000
    assert result.checks[3].measured < 0.3


def test_a_slow_drift_is_put_down_to_the_battery_never_being_full():
    def tamper(step, values, metered):
        return values | {"soc_pct": values["soc_pct"] - 0.015 * step}, metered

    found = failures(judged(ALONE, tamper=tamper).result)
    assert (
        list(found) == ["SoC tracking"] and "never full in 20 days" in found["SoC tracking"].cause
    )


@pytest.mark.parametrize("window", ["all", "worst"])
@pytest.mark.parametrize("site", [ALONE, HYBRID])
@pytest.mark.parametrize(
    ("setpoints", "words"),
    [
        ({"backup_stop_pct": 95}, "Late stop: the backup was told to stop at 95 %"),
        ({"backup_stop_pct": inf}, "No stop"),
        ({"backup_stop_pct": 45}, "Early stop"),
        ({"backup_start_pct": 25}, "Late start"),
        ({"backup_start_pct": -inf}, "No start"),
        ({"backup_start_pct": 50}, "Early start"),
    ],
)
def test_wrong_backup_levels_are_the_cause_of_all_that_fails(site, setpoints, words, window):
    found = failures(judged(site | {"backup_min_run_h": 0}, window=window, **setpoints).result)
    assert "backup levels" in found
    assert all(words in check.cause for check in found.values()), found


@pytest.mark.parametrize("setpoints", [{"backup_stop_pct": 95}, {"backup_start_pct": -inf}])
def test_wrong_levels_show_in_a_hybrids_fuel(setpoints):
    assert "fuel" in failures(judged(HYBRID, days=60, **setpoints).result)


def test_a_lossy_plant_buys_too_much_unless_the_limits_allow_it():
    site, lossy = ALONE | {"grid_kw": 3, "grid_reserve_pct": 90}, {"charge_efficiency": 0.45}
    found = failures(judged(site, plant=lossy).result)
    assert {"fuel", "grid energy"} <= set(found) and "calibrate" in found["fuel"].cause
    wide = {"fuel_pct": 100, "grid_pct": 100, "run_hours_pct": 100}
    found = failures(judged(site, plant=lossy, limits=wide).result)
    assert not {"fuel", "grid energy", "run hours"} & set(found)


def test_fuel_follows_the_curve_and_without_one_the_energy_is_judged():
    result = judged(HYBRID).result
    assert result.fuel_l == pytest.approx(
        0.0532 * 2.6 * result.backup_h + 0.343 * result.backup_kwh
    )
    assert result.grid_kwh is None and "never fails" in " ".join(result.notes)
    refilled = judged(HYBRID | {"fuel_curve": None}).result
    (fuel,) = [check for check in refilled.checks if check.name == "fuel"]
    assert (refilled.fuel_l, fuel.unit, fuel.passed) == (None, "kWh", True)


def test_a_backup_that_never_ran_has_passed_nothing():
    result = judged(HYBRID | {"battery_kwh": 200}, days=2).result
    unmade = [check.name for check in result.checks if check.passed is None]
    assert unmade == ["backup levels", "fuel", "run hours"]


def test_predicted_downtime_fails_a_design_unless_it_is_accepted():
    refused = judged(SHORT).result
    assert list(failures(refused)) == ["floor", "load served"]
    words = f"in the sizing model too the load is off for {refused.predicted_downtime_h:.1f} h"
    assert all(words in check.cause for check in failures(refused).values())
    accepted = judged(SHORT | {"accepts_downtime": True}).result
    assert accepted.verdict == "pass" and accepted.downtime_h == refused.downtime_h > 10


@pytest.mark.parametrize(
    ("plant", "name", "words"),
    [
        ({"defects": ("late-disconnect",)}, "floor", "Late disconnect"),
        ({"disconnect_pct": 45}, "load served", "Early disconnect"),
        ({"defects": ("no-reconnect",)}, "downtime", "No reconnect"),
        ({"capacity_pct": 60}, "downtime", "Faded battery"),
    ],
)
def test_accepted_downtime_hides_no_fault(plant, name, words):
    site = BAD_GRID | {"accepts_downtime": True, "battery_kwh": 4}
    found = failures(judged(site, days=60, plant=plant).result)
    assert found[name].cause.startswith(words), found


def test_none_is_allowed_where_none_is_predicted():
    site = BAD_GRID | {"accepts_downtime": True, "battery_kwh": 40}
    limits = {c.name: c.limit for c in judged(site).result.checks}
    assert limits["downtime"] == limits["load served"] == 0


def test_the_critical_load_has_a_limit_of_its_own():
    def tamper(step, values, metered):
        return values, metered._replace(critical_downtime_h=metered.downtime_h)

    site = SHORT | {"accepts_downtime": True, "critical_pct": 20, "shed_pct": 35}
    assert judged(site).result.verdict == "pass"
    assert "critical" in failures(judged(site, tamper=tamper).result)["downtime"].quantity


@pytest.mark.parametrize("site", [ALONE, HYBRID])
def test_the_worst_window_of_a_generator_site_is_a_week_at_most_and_has_runs(site):
    result = judged(site, days=90, window="worst").result
    assert 24 <= result.steps <= 168 and result.backup_starts >= 2


@pytest.mark.parametrize("site", [SHORT, BAD_GRID])
def test_the_worst_window_has_the_day_with_the_most_downtime(site):
    site = site | {"accepts_downtime": True}
    runs = [judged(site, days=90, window=w).samples.of(Stage.SCENARIO) for w in ("all", "worst")]
    whole_h, window_h = (np.convolve(run["downtime_h"], np.ones(24)).max() for run in runs)
    assert len(runs[1]) < len(runs[0]) / 4 and window_h == pytest.approx(whole_h, rel=0.1)
