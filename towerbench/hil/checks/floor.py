"""The floor check: neither the reported nor the true SoC goes under the design's floor.

A design that accepts downtime is expected to reach it, and is held to the disconnect's tolerance.
"""

import numpy as np
from pydantic import Field

from towerbench.base.settings import Model
from towerbench.hil.checks.causes import soc_fault, why_it_ran_low
from towerbench.hil.checks.check import Check, Finding, LowerLimit, Signals
from towerbench.hil.checks.evidence import Evidence
from towerbench.hil.samples import Stage
from towerbench.sim.system import System

_LATE_DISCONNECT = (
    "Late disconnect: the load stayed on under the floor. Check the disconnect threshold and its "
    "logic."
)


class FloorLimits(Model):
    """The lowest SoC allowed, if it is not the design's floor."""

    floor_pct: float | None = Field(None, ge=0, lt=100)

    def floor_pct_for(self, system: System) -> float:
        return system.floor_pct if self.floor_pct is None else self.floor_pct


def judge(evidence: Evidence, _: FloorLimits) -> Finding:
    run = evidence.scenario
    true_pct = run.best("min_true_soc_pct", "true_soc_pct")
    lowest_pct = np.fmin(run["soc_pct"], true_pct)
    worst = np.nanargmin(lowest_pct)
    source = "true" if true_pct[worst] == lowest_pct[worst] else "reported"
    system, least_pct = evidence.system, evidence.floor_pct
    if system.accepts_downtime:
        least_pct -= evidence.limits.disconnect_pct + evidence.leeway.late_fall_pct
    finding = LowerLimit(f"lowest {source} SoC", least_pct, "%").judge(lowest_pct, run)
    # A disconnect that acts at once keeps the SoC at the floor, but the design has not held it.
    dropped = (lowest_pct <= least_pct) & (run["shed_kwh"] > 0)
    if finding.passed and system.drops_load and dropped.any():
        quantity, time_s = "SoC at which the load was lost", run["time_s"][dropped.argmax()]
        finding = finding._replace(passed=False, quantity=quantity, time_s=time_s)
    if finding.failed and system.accepts_downtime:
        return finding._replace(cause=soc_fault(evidence) or _LATE_DISCONNECT)
    return finding._replace(cause=why_it_ran_low(evidence)) if finding.failed else finding


_NEEDS = Signals(
    any_of=("soc_pct", "min_true_soc_pct", "true_soc_pct"),
    stage=Stage.SCENARIO,
    if_missing="No SoC was read.",
)
CHECK = Check("floor", judge, FloorLimits, _NEEDS)
