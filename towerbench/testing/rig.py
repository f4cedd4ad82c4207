"""The rig of the `towerbench_rig` fixture, which a test drives step by step."""

from dataclasses import dataclass

from towerbench.base.errors import InputError
from towerbench.devices.reading import Reading, Value
from towerbench.emulator.conditions import Metered
from towerbench.emulator.serving import Faults
from towerbench.hil.rigs.emulated.rig import EmulatedRig
from towerbench.hil.rigs.rig import Rig
from towerbench.testing.device import checked_soc, conditions_for


@dataclass(frozen=True)
class State:
    """The state of a rig at the end of a step.

    `reported` is what the device says, and the rest is metered.
    """

    reported: dict[str, Value]
    # Why the device could not be read, if it could not.
    error: str | None
    true_soc_pct: float
    voltage_v: float
    current_a: float
    shed_kwh: float
    backup_kwh: float
    backup_h: float = 0.0
    backup_starts: float = 0.0
    grid_kwh: float = 0.0
    downtime_h: float = 0.0

    @classmethod
    def of(cls, reading: Reading, metered: Metered) -> "State":
        return cls(
            reported=dict(reading.values),
            error=reading.error,
            true_soc_pct=metered.true_soc_pct,
            voltage_v=metered.meter_voltage_v,
            current_a=metered.meter_current_a,
            shed_kwh=metered.shed_kwh,
            backup_kwh=metered.backup_kwh,
            backup_h=metered.backup_h,
            backup_starts=metered.backup_starts,
            grid_kwh=metered.grid_kwh,
            downtime_h=metered.downtime_h,
        )


class SteppedRig:
    """An emulator or a real controller that a test steps through conditions of its own choosing."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig

    def _emulator(self, what: str) -> EmulatedRig:
        if not isinstance(self._rig, EmulatedRig):
            raise InputError(
                f"only the emulated rig can {what}",
                remedy="Give soc_pct and defects when the rig is started.",
            )
        return self._rig

    def observe(self) -> State:
        """Read, and let no time pass."""
        return State.of(*self._rig.observe())

    def step(
        self,
        hours: float,
        *,
        pv_kw: float = 0,
        wind_kw: float = 0,
        load_kw: float = 0,
        temperature_c: float = 20,
        grid_on: bool = True,
    ) -> State:
        """Let time pass under these conditions, then read."""
        conditions = conditions_for(hours, pv_kw, wind_kw, load_kw, temperature_c, grid_on)
        return State.of(*self._rig.step(conditions))

    def set_soc(self, soc_pct: float) -> None:
        self._emulator("jump to an SoC").set_soc(checked_soc(soc_pct))

    def inject_defect(self, *names: str) -> None:
        self._emulator("gain a defect as it runs").inject(*names)

    def inject_fault(self, *kinds: str) -> None:
        """Give the device's next replies these link faults, one each."""
        self._emulator("spoil its replies").spoil_next(*kinds)

    def disturb(self, rate: float, *kinds: str, seed: int = 0) -> None:
        """Spoil this share of replies from now on, with the faults named or else with all."""
        self._emulator("spoil its replies").disturb(Faults(rate, seed, kinds or Faults().kinds))
