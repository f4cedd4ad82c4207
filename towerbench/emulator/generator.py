"""The emulated generator's control panel, which stands between a start command and the engine."""

from math import inf

from towerbench.sim.system import System

# Less than this, in kW or in hours, is round-off.
NEGLIGIBLE = 1e-9


class Generator:
    """A backup that runs on the site controller's command, unless something else carries the load.

    With no command it runs only to finish its minimum time, or while the load lacks more than
    `battery_kw`, the most that the battery gives.
    """

    def __init__(self, system: System, battery_kw: float) -> None:
        self._rated_kw = system.backup_kw
        self._start_pct = system.backup_start_pct
        self._min_run_h = system.backup_min_run_h
        # A design that was sized without the load disconnects was not promised this start either.
        self._overload_kw = battery_kw if system.drops_load else inf
        self.min_load_kw = system.backup_kw * system.backup_min_load_pct / 100
        self.running = self._stood_down = False
        self.must_run_h = 0.0
        self.starts = 0

    def lock_out(self) -> None:
        self.running, self.must_run_h = False, 0.0

    def output_kw(
        self, commanded: bool, soc_pct: float, lack_kw: float, *, charging: bool, grid_up: bool
    ) -> float:
        """Start or stop, and return what it offers: its rating if `charging`, else `lack_kw`."""
        needed = lack_kw > NEGLIGIBLE or (charging and not grid_up)
        if not commanded or (needed and soc_pct <= self._start_pct):
            self._stood_down = False
        elif not needed:
            self._stood_down = True
        wanted = (commanded and not self._stood_down) or lack_kw > self._overload_kw + NEGLIGIBLE
        if wanted and not self.running:
            self.starts, self.must_run_h = self.starts + 1, self._min_run_h
        self.running = wanted or self.must_run_h > NEGLIGIBLE
        if not self.running:
            return 0.0
        return self._rated_kw if charging else min(max(lack_kw, self.min_load_kw), self._rated_kw)

    @property
    def restart_pct(self) -> float:
        """The SoC that it waits for, if it has stood down against its command."""
        return self._start_pct if self._stood_down else -inf
