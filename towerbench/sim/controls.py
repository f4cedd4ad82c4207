"""The controller's settings that sizing chooses along with a design's capacities.

Like `Capacities`, many are handled at once as a matrix with a column for each field.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

from towerbench.sim.system import BackupControl, System


class Controls(NamedTuple):
    """How the backup is run, between which SoC levels, and the SoC that the grid keeps."""

    follows_load: bool
    start_pct: float
    stop_pct: float
    reserve_pct: float

    @classmethod
    def of(cls, system: System) -> Self:
        follows_load = system.backup_control == "load-following"
        return cls(follows_load, *system.backup_thresholds_pct, system.grid_reserve_pct)

    @classmethod
    def from_row(cls, row: Iterable[float]) -> Self:
        follows_load, *levels_pct = map(float, row)
        return cls(bool(follows_load), *levels_pct)

    @property
    def backup_control(self) -> BackupControl:
        return "load-following" if self.follows_load else "cycle-charging"
