"""The emulated site controller: charge stages, low-voltage disconnect (LVD) and backup start."""

from dataclasses import dataclass
from math import inf

from towerbench.sim.sources.backup import backup_runs


@dataclass(slots=True)
class Commands:
    """A controller's outputs: the charger's limits, the load contactor and the backup's switch."""

    charge_limit_a: float
    charge_limit_v: float
    load_on: bool = True
    backup_on: bool = False


@dataclass(frozen=True)
class Setpoints:
    """A controller's settings. Each pair of SoC thresholds gives its switch hysteresis."""

    max_charge_a: float
    absorption_v: float
    float_v: float
    disconnect_pct: float
    reconnect_pct: float
    backup_start_pct: float = -inf
    backup_stop_pct: float = -inf


class Controller:
    """A site controller that switches on the SoC that it is told, whether true or not."""

    def __init__(self, setpoints: Setpoints) -> None:
        self.setpoints = setpoints
        self.commands = Commands(setpoints.max_charge_a, setpoints.absorption_v)

    def decide(self, soc_pct: float, full: bool) -> Commands:
        """Update `commands` in place, and return them."""
        setpoints, commands = self.setpoints, self.commands
        commands.charge_limit_a = setpoints.max_charge_a
        commands.charge_limit_v = setpoints.float_v if full else setpoints.absorption_v
        if commands.load_on:
            commands.load_on = soc_pct > setpoints.disconnect_pct
        else:
            commands.load_on = soc_pct >= setpoints.reconnect_pct
        commands.backup_on = backup_runs(
            commands.backup_on, soc_pct, setpoints.backup_start_pct, setpoints.backup_stop_pct
        )
        return commands

    def next_level_pct(self, rising: bool) -> float:
        """The nearest SoC, in that direction, at which a command changes."""
        setpoints, commands = self.setpoints, self.commands
        if rising:
            load = inf if commands.load_on else setpoints.reconnect_pct
            return min(load, setpoints.backup_stop_pct if commands.backup_on else inf)
        load = setpoints.disconnect_pct if commands.load_on else -inf
        return max(load, -inf if commands.backup_on else setpoints.backup_start_pct)
