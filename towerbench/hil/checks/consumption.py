"""The fuel, run hours and grid energy checks: what the site buys agrees with the prediction."""

from pydantic import Field

from towerbench.base.settings import Model
from towerbench.hil.checks.causes import why_it_differs
from towerbench.hil.checks.check import Check, Finding, LowerLimit, Signals, UpperLimit
from towerbench.hil.checks.evidence import Evidence
from towerbench.hil.samples import Stage
from towerbench.sim.system import System

# A scenario may end with the battery this much of its capacity fuller or emptier than predicted.
_LEFT_IN_BATTERY = 0.05
_IDLE_BACKUP = "The backup did not run, and was not predicted to."
_IDLE_GRID = "The grid gave nothing, and was not predicted to."


class FuelLimits(Model):
    """How far the fuel may be outside what sound plants burn, besides one run of the backup."""

    fuel_pct: float = Field(5, ge=0)


class RunHourLimits(Model):
    """The same for the hours that the backup runs."""

    run_hours_pct: float = Field(5, ge=0)


class GridLimits(Model):
    """The same for the energy from the grid."""

    grid_pct: float = Field(5, ge=0)


def judge_fuel(evidence: Evidence, limits: FuelLimits) -> Finding:
    name, quantity, unit = "fuel_l", "fuel burnt", "L"
    if not evidence.system.fuel_curve:
        name, quantity, unit = "backup_kwh", "energy from the backup", "kWh"
    slack = evidence.leeway.one_run[name]
    return _compare(evidence, name, quantity, unit, limits.fuel_pct, slack, _IDLE_BACKUP)


def judge_run_hours(evidence: Evidence, limits: RunHourLimits) -> Finding:
    slack_h, allowed_pct = evidence.leeway.one_run["backup_h"], limits.run_hours_pct
    return _compare(evidence, "backup_h", "time running", "h", allowed_pct, slack_h, _IDLE_BACKUP)


def judge_grid(evidence: Evidence, limits: GridLimits) -> Finding:
    slack_kwh = _LEFT_IN_BATTERY * evidence.system.battery_kwh
    slack_kwh += evidence.leeway.one_run["backup_kwh"]
    quantity = "energy from the grid"
    return _compare(evidence, "grid_kwh", quantity, "kWh", limits.grid_pct, slack_kwh, _IDLE_GRID)


def _compare(
    evidence: Evidence,
    name: str,
    quantity: str,
    unit: str,
    allowed_pct: float,
    slack: float,
    if_idle: str,
) -> Finding:
    measured, predicted = evidence.metered[name], evidence.predicted[name]
    if not (measured or predicted):
        return Finding(cause=if_idle)
    least, most = evidence.leeway.around(name, predicted)
    limit: UpperLimit | LowerLimit
    if measured >= predicted:
        limit = UpperLimit(
            f"{quantity} (upper limit)", most * (1 + allowed_pct / 100) + slack, unit
        )
    else:
        least = max(0.0, least * (1 - allowed_pct / 100) - slack)
        limit = LowerLimit(f"{quantity} (lower limit)", least, unit)
    finding = limit.judge_value(measured, time_s=None)
    if finding.passed:
        return finding
    return finding._replace(time_s=evidence.scenario["time_s"][-1], cause=why_it_differs(evidence))


def _has_backup(system: System) -> bool:
    return system.backup_kw > 0


def _has_grid(system: System) -> bool:
    return system.grid_kw > 0


_BACKUP = Signals(("backup_h",), "This rig does not meter the backup.", stage=Stage.SCENARIO)
_GRID = Signals(("grid_kwh",), "This rig does not meter the grid.", stage=Stage.SCENARIO)
FUEL = Check("fuel", judge_fuel, FuelLimits, _BACKUP, cumulative=True, applies=_has_backup)
RUN_HOURS = Check(
    "run hours", judge_run_hours, RunHourLimits, _BACKUP, cumulative=True, applies=_has_backup
)
GRID_ENERGY = Check(
    "grid energy", judge_grid, GridLimits, _GRID, cumulative=True, applies=_has_grid
)
