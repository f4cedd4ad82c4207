"""The emulated rectifiers, which keep the battery at a reserve while the grid is up."""

from math import inf

from towerbench.sim.system import System


class Rectifier:
    """Rectifiers that charge under the reserve, hold it, and above it let the battery go first.

    Once at the reserve they hold until the SoC is `band_pct` away, so that an overshoot does not
    start a round of charging and discharging.
    """

    def __init__(self, system: System, band_pct: float) -> None:
        # A reserve of 100 % is a float charge, which no gauge ends.
        self._reserve_pct = system.grid_reserve_pct if system.grid_reserve_pct < 100 else inf
        self._band_pct = band_pct
        self._under = self._over = False

    def import_kw(self, soc_pct: float, net_kw: float, room_kw: float, grid_kw: float) -> float:
        """What to take of `grid_kw`, if the bus has `net_kw` over and can store `room_kw`."""
        above_pct = soc_pct - self._reserve_pct
        self._under = above_pct < (0 if self._under else -self._band_pct)
        self._over = above_pct > (0 if self._over else self._band_pct)
        if self._over:
            return 0.0
        return min(max((room_kw if self._under else 0.0) - net_kw, 0.0), grid_kw)

    def next_level_pct(self, rising: bool) -> float:
        """The reserve, if the SoC is moving towards it."""
        if rising:
            return self._reserve_pct if self._under else inf
        return self._reserve_pct if self._over else -inf
