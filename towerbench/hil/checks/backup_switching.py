"""Find the SoC at which a controller started and stopped the backup, and what is wrong with it."""

from typing import NamedTuple

import numpy as np

from towerbench.hil.checks.evidence import Evidence


class SwitchingLevel(NamedTuple):
    """One of the two levels as it was found, with the nearer of its limits."""

    quantity: str
    soc_pct: float
    limit_pct: float
    # When it was first past the limit, or else furthest out.
    time_s: float
    fault: str | None


def switching_levels(evidence: Evidence) -> list[SwitchingLevel]:
    """The stop and the start, each if the scenario came to it.

    They are found in true SoC. The controller's own error is allowed for, as tracking judges that.
    """
    run, system, leeway = evidence.scenario, evidence.system, evidence.leeway
    called_pct, uncalled_pct = run["max_called_soc_pct"], run["min_uncalled_soc_pct"]
    called, uncalled = (np.flatnonzero(np.isfinite(each)) for each in (called_pct, uncalled_pct))
    error_pct = float(np.nan_to_num(np.abs(run["soc_pct"] - run["true_soc_pct"])).max())
    early_pct = evidence.limits.backup_level_pct + error_pct
    found = []
    # A start is a stop mirrored: the SoC falls to it, and it ends a time with no call.
    for verb, sign, level_pct, lag_pct, seen_pct, before, after in (
        ("stop", 1, system.backup_stop_pct, leeway.late_rise_pct, called_pct, called, uncalled),
        (
            "start",
            -1,
            system.backup_start_pct,
            leeway.late_fall_pct,
            uncalled_pct,
            uncalled,
            called,
        ),
    ):
        if not len(before):
            continue
        past_pct, late_pct = sign * (seen_pct - level_pct), early_pct + lag_pct
        furthest = int(np.nanargmax(past_pct))
        soc_pct, switched = float(seen_pct[furthest]), len(after) and after[-1] > before[0]
        late, early = past_pct[furthest] > late_pct, past_pct[furthest] < -early_pct
        if not (switched or late):
            continue
        fault = None
        if late or early:
            what = f"{'Late' if late else 'Early'} {verb}: the backup was told to {verb} at"
            if not switched:
                what = f"No {verb}: the backup was never told to {verb}, even at"
            fault = (
                f"{what} {soc_pct:.0f} %, where the design has {level_pct:.0f} %. Check the "
                f"{verb} threshold and its logic."
            )
        limit_pct = level_pct + sign * (-early_pct if early else late_pct)
        step = int(np.argmax(past_pct > late_pct)) if late else furthest
        quantity = f"SoC at the backup's {verb}" if switched else f"SoC with no {verb} commanded"
        found.append(SwitchingLevel(quantity, soc_pct, limit_pct, run["time_s"][step], fault))
    return found


def switching_fault(evidence: Evidence) -> str | None:
    faults = [level.fault for level in switching_levels(evidence) if level.fault]
    return " ".join(faults) or None
