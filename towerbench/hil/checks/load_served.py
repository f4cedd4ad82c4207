"""The load served check: no load is shed in the scenario, beyond what the design accepts."""

import numpy as np
from pydantic import Field

from towerbench.base.settings import Model
from towerbench.hil.checks.causes import soc_fault, why_it_ran_low
from towerbench.hil.checks.check import Check, Finding, Signals, UpperLimit
from towerbench.hil.checks.downtime import most_allowed
from towerbench.hil.checks.evidence import Evidence
from towerbench.hil.samples import Stage


class LoadServedLimits(Model):
    """The energy that the load may go without in one scenario, besides accepted downtime."""

    shed_kwh: float = Field(0, ge=0)


def judge(evidence: Evidence, limits: LoadServedLimits) -> Finding:
    run = evidence.scenario
    total_kwh = np.nancumsum(run["shed_kwh"])
    allowed_kwh = limits.shed_kwh
    if evidence.system.accepts_downtime:
        allowed_kwh += most_allowed(evidence, "shed_kwh", float(run["load_kw"].max()))
    finding = UpperLimit("load shed", allowed_kwh, "kWh").judge(total_kwh, run)
    if finding.passed:
        return finding._replace(time_s=None)
    first_shed = int(np.argmax(total_kwh > 0))
    return finding._replace(cause=_why_it_was_shed(evidence, first_shed))


def _why_it_was_shed(evidence: Evidence, step: int) -> str:
    run, battery = evidence.scenario, evidence.system.battery
    soc_pct = run.best("min_true_soc_pct", "true_soc_pct", "soc_pct")[step]
    level_pct = max(evidence.floor_pct, evidence.system.shed_pct or 0)
    if not soc_pct > level_pct + evidence.limits.disconnect_pct:
        return why_it_ran_low(evidence)
    lacking_kw = run["load_kw"][step] - run["pv_kw"][step] - run["wind_kw"][step]
    most_kw = battery.max_discharge_c * evidence.system.battery_kwh * battery.discharge_efficiency
    if lacking_kw > 0.9 * most_kw:
        if evidence.system.accepts_downtime:  # The prediction has this shortfall too.
            return why_it_ran_low(evidence)
        return (
            f"The load needs {lacking_kw:.2f} kW from a battery whose discharge limit gives about "
            f"{most_kw:.2f} kW. Size it with a larger battery."
        )
    return soc_fault(evidence) or (
        f"Early disconnect: the load dropped at {soc_pct:.1f} %, well above the floor. Check the "
        "disconnect threshold."
    )


_NEEDS = Signals(
    any_of=("shed_kwh",),
    stage=Stage.SCENARIO,
    first_step=1,
    if_missing="This rig does not meter the load.",
)
CHECK = Check("load served", judge, LoadServedLimits, _NEEDS)
