"""The compiled inner loop of the event-driven dispatch, which switches within the hour.

Weather and load are steady for an hour. The kernel cuts that hour into spans, each of which ends
when the SoC reaches a level at which something switches, or when a timer runs out. The battery's
laws are solved exactly over a span, so no time step limits the result. `event_dispatch` states the
rules and prepares the arrays. Powers are in kW at the bus, and the SoC is a fraction.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from towerbench.base.arrays import Floats, Floats32, Ints
from towerbench.base.compiled import jit
from towerbench.sim.battery import REFERENCE_TEMPERATURE_C
from towerbench.sim.battery_laws import MIN_COLD_CAPACITY
from towerbench.sim.scenarios import (
    BREAKDOWN,
    FAILED_START,
    GRID_OUT,
    LOAD,
    PV,
    TEMPERATURE,
    WIND,
    Events,
)

# The fields of `event_dispatch.Operation`.
TOTALS = 12
MIN_SOC, DOWN, CRITICAL_DOWN, DEMANDED, UNSERVED, CURTAILED, BOUGHT = range(7)
GENERATED, RUNNING, UNDERLOADED, STARTS, FAILURES = range(7, TOTALS)

_TINY = 1e-9
_SLACK = 1e-6  # A load in single precision can pass a supply of its own size by this share.
_NEVER = 2.0  # A level that the SoC cannot reach.


class EventConstants(NamedTuple):
    """The numbers that describe the battery, the disconnects, the backup and the grid."""

    charge_efficiency: float
    discharge_efficiency: float
    # At the bus, for each nameplate kWh.
    max_charge: float
    max_discharge: float
    rated_discharge: float
    peukert_excess: float  # The exponent, less one.
    usable: float
    cold_loss_per_k: float
    taper_h: float
    start_soc: float
    # The critical share of the load drops at the floor, and the rest at `shed`.
    critical: float
    floor: float
    above_floor: float
    shed: float
    above_shed: float
    min_load: float
    min_run_h: float
    repair_h: float
    grid_kw: float


@jit
def run_year(
    design: Floats,
    control: Floats,
    given: EventConstants,
    pool: Floats32,
    days: Ints,
    scale: Floats32,
    events: Events,
    run_in_days: int,
    totals: Floats,
    hourly: Floats,
    points: Floats,
    day_ends: NDArray[np.intp],
    used: int,
) -> int:
    """Run one design through one scenario, after an uncounted run through its last days.

    `hourly`, if it has rows, gets the totals so far at the end of each hour, with the SoC in the
    place of its lowest. From column `used` on, `points` gets the SoC in percent and the time in
    hours at each turn and each midnight. Return the columns now used, or -1 if there are too few.
    """
    pv_kw, wind_kw, battery_kwh, backup_kw = design[0], design[1], design[2], design[3]
    follows_load, reserve = control[0] > 0, control[3] / 100
    start = control[1] / 100 if battery_kwh > 0 and backup_kw > 0 else -_NEVER
    stop = control[2] / 100
    most_in_kw, most_out_kw = given.max_charge * battery_kwh, given.max_discharge * battery_kwh
    rated_kw, least_kw = given.rated_discharge * battery_kwh, given.min_load * backup_kw
    hour_of_taper = math.exp(-1 / given.taper_h) if given.taper_h > 0 else 0.0
    tracing, day_h, day_count = len(day_ends) > 0, pool.shape[2], days.shape[1]

    soc = lowest = given.start_soc
    critical_on = rest_on = True
    called = running = rising = False
    must_run_h = repair_h = 0.0
    down = critical_down = demanded = unserved = curtailed = bought = 0.0
    generated = running_h = underloaded = starts = failures = 0.0
    for count in range(-run_in_days, day_count):
        day = count + day_count if count < 0 else count
        if count == 0:
            lowest = soc
            down = critical_down = demanded = unserved = curtailed = bought = 0.0
            generated = running_h = underloaded = starts = failures = 0.0
            if tracing:
                if used >= points.shape[1]:
                    return -1
                points[0, used], points[1, used] = 100 * soc, 0.0
                used += 1
        pv_day, wind_day = pool[PV, days[PV, day]], pool[WIND, days[WIND, day]]
        load_day, air_day = pool[LOAD, days[LOAD, day]], pool[TEMPERATURE, days[TEMPERATURE, day]]
        pv_scale, wind_scale = pv_kw * scale[PV, day], wind_kw * scale[WIND, day]
        load_scale, air_scale = float(scale[LOAD, day]), float(scale[TEMPERATURE, day])
        for at in range(day_h):
            hour = day * day_h + at
            renewable_kw = pv_scale * pv_day[at] + wind_scale * wind_day[at]
            load_kw = load_scale * load_day[at]
            chill = given.cold_loss_per_k * (REFERENCE_TEMPERATURE_C - air_scale * air_day[at])
            held_kwh = battery_kwh * given.usable * min(1.0, max(1 - chill, MIN_COLD_CAPACITY))
            per_kwh = 1 / held_kwh if held_kwh > 0 else 0.0
            event = int(events[hour]) if len(events) else 0
            grid_kw = 0.0 if event & GRID_OUT else given.grid_kw
            start_fails = event & FAILED_START != 0
            if running and event & BREAKDOWN:
                running, must_run_h, repair_h = False, 0.0, given.repair_h
                failures += 1
            demanded += load_kw

            left_h = 1.0
            while left_h > _TINY:
                critical_on = critical_on or soc >= given.above_floor
                rest_on = rest_on or soc >= given.above_shed
                demand_kw = load_kw
                if not rest_on:
                    demand_kw *= given.critical if critical_on else 0.0
                lack_kw = demand_kw * (1 - _SLACK) - renewable_kw - grid_kw

                # The backup.
                flat_out = not (follows_load and rest_on)
                needed = lack_kw > _TINY or (flat_out and grid_kw == 0)
                called = needed and (soc < stop if called else soc <= start)
                wanted = called or (lack_kw > most_out_kw + _TINY and backup_kw > 0)
                if running:
                    running = wanted or must_run_h > _TINY
                elif wanted and repair_h <= _TINY:
                    starts += 1
                    if start_fails:
                        start_fails, repair_h = False, given.repair_h
                        failures += 1
                    else:
                        running, must_run_h = True, given.min_run_h
                output_kw = 0.0
                if running:
                    output_kw = max(demand_kw - renewable_kw - grid_kw, least_kw)
                    output_kw = backup_kw if flat_out else min(output_kw, backup_kw)

                # The grid charges up to its reserve, holds that, and above it lets the battery go.
                net_kw, import_kw = renewable_kw + output_kw - demand_kw, 0.0
                if grid_kw > 0:
                    room_kw = most_in_kw if soc < reserve else 0.0
                    room_kw = -most_out_kw if soc > reserve else room_kw
                    import_kw = min(max(room_kw - net_kw, 0.0), grid_kw)
                    net_kw += import_kw

                span_h = left_h
                if must_run_h > _TINY:
                    span_h = min(span_h, must_run_h)
                if repair_h > _TINY:
                    span_h = min(span_h, repair_h)
                before, short_kw, spare_kwh = soc, 0.0, 0.0
                if net_kw < -_TINY - _SLACK * demand_kw:
                    if battery_kwh > 0 and rest_on and soc <= given.shed:
                        rest_on = False
                        continue
                    if battery_kwh > 0 and critical_on and soc <= given.floor:
                        critical_on = False
                        continue
                    drawn_kw = min(-net_kw, most_out_kw)
                    short_kw = -net_kw - drawn_kw
                    fall = drawn_kw * per_kwh / given.discharge_efficiency
                    if drawn_kw > rated_kw and given.peukert_excess > 0:
                        fall *= (drawn_kw / rated_kw) ** given.peukert_excess
                    level = given.shed if rest_on else given.floor
                    if level < start < soc:
                        level = start
                    if grid_kw > 0 and level < reserve < soc:
                        level = reserve
                    soc -= fall * span_h
                    if soc < level + _TINY and fall > 0:
                        soc, span_h = level, min(span_h, (before - level) / fall)
                    lowest = min(lowest, soc)
                elif net_kw > _TINY:
                    rise = min(net_kw, most_in_kw) * given.charge_efficiency * per_kwh
                    level = stop if called else _NEVER
                    if grid_kw > 0 and soc < reserve < min(level, 1.0):
                        level = reserve
                    if not rest_on:
                        level = min(level, given.above_shed if critical_on else given.above_floor)
                    knee = 1 - given.taper_h * rise  # Where the taper begins.
                    if rise > 0 and soc < knee - _TINY:
                        level, soc = min(level, knee), soc + rise * span_h
                        if soc > level - _TINY:
                            soc, span_h = level, min(span_h, (level - before) / rise)
                    elif rise > 0 and soc < 1 - _TINY:
                        decay = hour_of_taper if span_h == 1 else math.exp(-span_h / given.taper_h)
                        soc = 1 - (1 - soc) * decay
                        if soc > level:
                            soc = level
                            span_h = given.taper_h * math.log((1 - before) / (1 - level))
                    stored_kwh = (soc - before) * held_kwh
                    spare_kwh = max(0.0, net_kw * span_h - stored_kwh / given.charge_efficiency)

                # What nothing takes is given up by the backup down to its minimum load, by the
                # grid, by sun and wind, and last by the backup again: there is no dump load.
                output_kwh, import_kwh = output_kw * span_h, import_kw * span_h
                if running:
                    eased_kwh = min(spare_kwh, output_kwh - least_kw * span_h)
                    output_kwh, spare_kwh = output_kwh - eased_kwh, spare_kwh - eased_kwh
                bought += max(0.0, import_kwh - spare_kwh)
                spare_kwh = max(0.0, spare_kwh - import_kwh)
                spilt_kwh = min(spare_kwh, renewable_kw * span_h)
                curtailed += spilt_kwh
                if running:
                    generated += output_kwh - (spare_kwh - spilt_kwh)
                    running_h += span_h
                    underloaded += span_h if spare_kwh - spilt_kwh > _TINY else 0.0
                if short_kw > _TINY or not rest_on:
                    down += span_h
                    unserved += (load_kw - demand_kw + short_kw) * span_h
                    if not critical_on or demand_kw - short_kw < given.critical * load_kw - _TINY:
                        critical_down += span_h

                if tracing and count >= 0 and soc != before and rising != (soc > before):
                    if used >= points.shape[1]:
                        return -1
                    points[0, used], points[1, used] = 100 * before, hour + 1 - left_h
                    rising, used = soc > before, used + 1
                left_h, must_run_h, repair_h = (
                    left_h - span_h,
                    must_run_h - span_h,
                    repair_h - span_h,
                )
            if len(hourly) and count >= 0:
                hourly[hour, :GENERATED] = (
                    100 * soc, down, critical_down, demanded, unserved, curtailed, bought
                )  # fmt: skip
                hourly[hour, GENERATED:] = generated, running_h, underloaded, starts, failures
        if tracing and count >= 0:
            if used >= points.shape[1]:
                return -1
            points[0, used], points[1, used] = 100 * soc, (day + 1) * day_h
            day_ends[day] = used = used + 1
    totals[:GENERATED] = 100 * lowest, down, critical_down, demanded, unserved, curtailed, bought
    totals[GENERATED:] = generated, running_h, underloaded, starts, failures
    return used


@jit
def run_all(
    designs: Floats,
    controls: Floats,
    given: EventConstants,
    pool: Floats32,
    days: Ints,
    scale: Floats32,
    events: Events,
    run_in_days: int,
    totals: Floats,
    hourly: Floats,
    points: Floats,
    day_ends: NDArray[np.intp],
) -> int:
    """Run each design through each scenario. The results are [design, scenario, ...]."""
    used = 0
    for row in range(len(designs)):
        for year in range(len(days)):
            used = run_year(
                designs[row],
                controls[row],
                given,
                pool,
                days[year],
                scale[year],
                events[year],
                run_in_days,
                totals[row, year],
                hourly[row, year],
                points,
                day_ends[row, year],
                used,
            )
            if used < 0:
                return used
    return used
