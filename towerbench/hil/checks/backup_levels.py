"""The backup levels check: the controller calls for the backup, and lets it go, where designed.

Totals cannot show this. On a generator alone, a late stop burns as much fuel in fewer runs.
"""

from pydantic import Field

from towerbench.base.settings import Model
from towerbench.hil.checks.backup_switching import switching_levels
from towerbench.hil.checks.check import Check, Finding, Signals, combined
from towerbench.hil.checks.evidence import Evidence
from towerbench.hil.samples import Stage


class BackupLevelLimits(Model):
    """The points of SoC by which the backup may start or stop away from the design's levels."""

    backup_level_pct: float = Field(2, gt=0, le=100)


def judge(evidence: Evidence, _: BackupLevelLimits) -> Finding:
    findings = [
        Finding(
            not each.fault, each.quantity, each.soc_pct, each.limit_pct, "%", each.time_s
        )._replace(cause=each.fault)
        for each in switching_levels(evidence)
    ]
    if not findings:
        return Finding(cause="The SoC never fell to the backup's start level.")
    return combined(findings)


_NEEDS = Signals(
    any_of=("max_called_soc_pct", "min_uncalled_soc_pct"),
    stage=Stage.SCENARIO,
    if_missing="On this rig no controller starts the backup.",
)
CHECK = Check(
    "backup levels", judge, BackupLevelLimits, _NEEDS, applies=lambda system: system.backup_kw > 0
)
