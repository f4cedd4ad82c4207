"""The input and the output of one step of any rig: its conditions, and what the meters saw."""

from math import nan
from typing import NamedTuple

from towerbench.sim.battery import REFERENCE_TEMPERATURE_C


class Conditions(NamedTuple):
    """The PV power, wind power, load, air and grid of one step, at the design's scale."""

    pv_kw: float = 0.0
    wind_kw: float = 0.0
    load_kw: float = 0.0
    temperature_c: float = REFERENCE_TEMPERATURE_C
    duration_s: float = 3600.0
    # In the protection test the grid, the backup and priority shedding are locked out, and a real
    # battery runs in real time.
    protection_test: bool = False
    # Whether the grid is up, if the site has one.
    grid_on: bool = True


class Metered(NamedTuple):
    """What the rig's own meters measured in one step, independently of the device under test.

    Volts, amperes and `elapsed_s` are those of the battery on the bench. Energies cover the step,
    at the design's scale. The rest hold at its end, when the device is read. NaN is what this rig
    cannot measure.
    """

    true_soc_pct: float = nan
    meter_voltage_v: float = nan
    meter_current_a: float = nan
    meter_temperature_c: float = nan
    elapsed_s: float = nan
    charge_ah: float = nan
    # Through the battery's terminals, positive when charging.
    battery_kwh: float = nan
    # Taken from sun, wind, grid and backup together.
    supplied_kwh: float = nan
    backup_kwh: float = nan
    # Asked for by the load, and not given.
    shed_kwh: float = nan
    # Extremes within the step.
    min_true_soc_pct: float = nan
    max_voltage_v: float = nan
    grid_kwh: float = nan
    backup_h: float = nan
    backup_starts: float = nan
    # The time in which some of the load was not served, and some of its critical share.
    downtime_h: float = nan
    critical_downtime_h: float = nan
    # The highest true SoC while the controller called for the backup, and the lowest while it did
    # not. Each is also NaN if the step had no such time.
    max_called_soc_pct: float = nan
    min_uncalled_soc_pct: float = nan
