"""The totals that a replay compares with its prediction: fuel, run hours, grid energy, downtime."""

from collections.abc import Mapping

import numpy as np

from towerbench.base.arrays import Floats
from towerbench.hil.samples import Samples
from towerbench.sim.scenarios import Scenario
from towerbench.sim.system import System

# For each of `SUMMED_COLUMNS`, its sum at the start and after each hour.
RunningTotals = Mapping[str, Floats]

# The columns of the samples, and what the sizing model calls each.
_IN_THE_MODEL = {
    "shed_kwh": "unserved_kwh",
    "backup_kwh": "backup_kwh",
    "backup_h": "backup_h",
    "backup_starts": "starts",
    "grid_kwh": "grid_kwh",
    "downtime_h": "downtime_h",
    "critical_downtime_h": "critical_downtime_h",
}
SUMMED_COLUMNS = tuple(_IN_THE_MODEL)
# A scenario's result has each of these, and the same with `predicted_` before it.
COMPARED = ("fuel_l", *SUMMED_COLUMNS)


def modelled(system: System, scenario: Scenario, *, ideal: bool) -> tuple[Floats, RunningTotals]:
    """The SoC and the running totals by the sizing model that switches within the hour."""
    from towerbench.sim.event_dispatch import operate

    trace = operate(system, scenario, plain=ideal)
    totals = {column: getattr(trace.so_far, name) for column, name in _IN_THE_MODEL.items()}
    return trace.soc_pct, totals


def predicted_totals(system: System, running: RunningTotals, hours: int) -> dict[str, float]:
    """The totals after so many hours, of what this system has."""
    return _of_system(system, {name: float(running[name][hours]) for name in SUMMED_COLUMNS})


def metered_totals(system: System, run: Samples) -> dict[str, float]:
    """The totals of what this system has and the rig metered."""
    metered = [name for name in SUMMED_COLUMNS if not np.isnan(run[name]).all()]
    return _of_system(system, {name: float(np.nansum(run[name])) for name in metered})


def _of_system(system: System, sums: dict[str, float]) -> dict[str, float]:
    has = {
        "backup_h": system.backup_kw > 0,
        "backup_starts": system.backup_kw > 0,
        "grid_kwh": system.grid_kw > 0,
        "critical_downtime_h": system.critical_pct < 100,
    }
    totals = {name: total for name, total in sums.items() if has.get(name, True)}
    if system.fuel_curve and totals.keys() >= {"backup_h", "backup_kwh"}:
        running = system.backup_kw, totals["backup_h"], totals["backup_kwh"]
        totals["fuel_l"] = system.fuel_curve.litres(*running)
    return totals
