"""Find the window of a year that decides whether a design holds."""

import numpy as np

from towerbench.base.arrays import Floats
from towerbench.hil.totals import RunningTotals
from towerbench.sim.system import System

# The taper only approaches 100 %, so a window opens and closes at this SoC.
_RECHARGED_PCT = 99.0
# A backup or a grid soon wipes out what went before, so there a window is a week at most.
_REACH_H = 84
_BUSIEST_H = 24
# An SoC this far under the start level shows that the backup was not keeping up.
_UNDER_START_PCT = 1.0


def hardest_window(system: System, soc_pct: Floats, totals: RunningTotals) -> tuple[int, int]:
    """Return (start, stop) as `worst_window` does, for a system of any kind.

    Where a disconnect or a backup stops the SoC, its lowest value comes many times. The window is
    then around the day with the most downtime, or else with the most energy from the backup.
    """
    if not system.drops_load:
        return worst_window(soc_pct)
    hardest = int(np.argmin(soc_pct))
    if totals["downtime_h"][-1]:
        hardest = _busiest_hour(totals["downtime_h"])
    elif totals["backup_kwh"][-1] and soc_pct[hardest] > system.backup_start_pct - _UNDER_START_PCT:
        hardest = _busiest_hour(totals["backup_kwh"])
    if not (system.backup_kw or system.grid_kw):
        return _from_full_to_full(soc_pct, hardest)
    first, last = max(0, hardest - _REACH_H), min(len(soc_pct) - 1, hardest + _REACH_H)
    full = first + np.flatnonzero(soc_pct[first : last + 1] >= _RECHARGED_PCT)
    # With no full charge in reach it opens at a high SoC, where the load is on and the backup off.
    opening = first + int(np.argmax(soc_pct[first : max(first + 1, min(first + 24, hardest))]))
    start, stop = (
        max(full[full < hardest], default=opening),
        min(full[full > hardest], default=last),
    )
    return int(start), int(stop)


def _busiest_hour(running: Floats) -> int:
    """The end of the hour that adds the most to a running total, on the day that adds the most."""
    hours = min(_BUSIEST_H, len(running) - 1)
    start = int(np.argmax(running[hours:] - running[:-hours]))
    return start + 1 + int(np.argmax(np.diff(running[start : start + hours + 1])))


def worst_window(soc_pct: Floats) -> tuple[int, int]:
    """Return (start, stop): from the last full charge, through the lowest SoC, to recovery.

    `soc_pct` has the starting value first, then one for the end of each step, so steps
    ``start:stop`` lead from ``soc_pct[start]`` to ``soc_pct[stop]``. On a side where the battery
    is never full, its highest SoC on that side stands in.
    """
    return _from_full_to_full(soc_pct, int(np.argmin(soc_pct)))


def _from_full_to_full(soc_pct: Floats, lowest: int) -> tuple[int, int]:
    before, after = soc_pct[: lowest + 1], soc_pct[lowest:]
    start = int(np.flatnonzero(before >= min(_RECHARGED_PCT, before.max()))[-1])
    stop = lowest + int(np.flatnonzero(after >= min(_RECHARGED_PCT, after.max()))[0])
    # A flat trace has no worst stretch.
    return (start, stop) if stop > start else (0, len(soc_pct) - 1)
