"""The one interface that the replay loop drives, whether the hardware is real or emulated."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import repeat
from pathlib import Path
from typing import Self

from towerbench.base.arrays import Floats
from towerbench.devices.reading import Reading
from towerbench.emulator.conditions import Conditions, Metered
from towerbench.emulator.nameplate import Nameplate
from towerbench.emulator.settings import PlantSettings
from towerbench.hil.totals import RunningTotals
from towerbench.sim.scenarios import Scenario
from towerbench.sim.system import System


@dataclass(frozen=True)
class Setup:
    """What a rig is asked to replay. The system's starting SoC is that of the window."""

    system: System
    scenario: Scenario
    plant: PlantSettings = field(default_factory=PlantSettings)
    # Paths in the bench file are relative to this.
    folder: Path = Path()
    arm: bool = False
    speed: float | None = None

    @property
    def at_rest(self) -> Conditions:
        """A step of no time, at the scenario's first temperature and with its grid as it begins."""
        return next(self.hours())._replace(pv_kw=0.0, wind_kw=0.0, load_kw=0.0, duration_s=0.0)

    def hours(self) -> Iterator[Conditions]:
        """The conditions of each hour of the scenario."""
        system, scenario = self.system, self.scenario
        series = (
            (system.pv_kw * scenario.pv_pu).tolist(),
            (system.wind_kw * scenario.wind_pu).tolist(),
            scenario.load_kw.tolist(),
            scenario.temperature_c.tolist(),
        )
        grid_on = repeat(True) if scenario.grid_on is None else scenario.grid_on.tolist()
        for hour, up in zip(zip(*series, strict=True), grid_on, strict=False):
            yield Conditions._make((*hour, 3600.0, False, up))


class Rig(ABC):
    """A test set-up, real or emulated, that holds conditions for a time and is then read.

    Making a rig plans the run and touches nothing. Entering it connects, and leaving it, for
    whatever reason, makes it safe. A rig is entered once, for one scenario.
    """

    # The battery on the bench, whose limits the readings are held to.
    pack: Nameplate
    # The resolution of the device's SoC, to which the prediction is rounded.
    soc_step_pct: float
    # How late the backup or the load may be switched, in the scenario's time.
    control_s: float = 0.0
    protection_test: bool = True
    # The fastest rates, in C, at which the protection test may drain and charge.
    test_drain_c: float = 0.1
    test_charge_c: float = 1.0

    @abstractmethod
    def describe(self) -> list[tuple[str, str]]:
        """The plan as labels and texts: what is wired where, the limits and the duration."""

    def check_armed(self) -> None:
        """Raise `InputError` if entering would write to real hardware, and the run is not armed."""
        return

    def __enter__(self) -> Self:
        self.check_armed()
        try:
            self._open()
        except BaseException as error:
            self._close(error)
            raise
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._close(error)

    @abstractmethod
    def _open(self) -> None:
        """Connect, and get ready for the first step."""

    @abstractmethod
    def _close(self, error: BaseException | None) -> None:
        """Make safe and disconnect, however far `_open` came. `error` is what ends the run."""

    @abstractmethod
    def observe(self) -> tuple[Reading, Metered]:
        """Read the device and the meters, and let no time pass."""

    @abstractmethod
    def step(self, conditions: Conditions) -> tuple[Reading, Metered]:
        """Hold the conditions for their duration, then read. Raise `BenchError` if the rig broke.

        A poll of the device that fails is a reading with an error, and counts as a missing sample.
        """

    def currents(self, metered: Metered) -> list[tuple[float, float]]:
        """The last step as spans of a steady current, each in amperes and seconds.

        Peukert's law needs each discharge's own rate, which a step's mean may hide.
        """
        return [(3600 * metered.charge_ah / metered.elapsed_s, metered.elapsed_s)]

    def predicted_soc_pct(self) -> Floats | None:
        """The SoC to expect at the start and after each hour, if not that of the design.

        A rig that speeds up a real battery, or finds it at another SoC, predicts for itself. This
        is asked once, after `observe` and before the first step.
        """
        return None

    def predicted_totals(self) -> RunningTotals | None:
        """The totals that go with its own `predicted_soc_pct`."""
        return None

    def notes(self) -> list[str]:
        """What the run proves and what it cannot, and anything that befell it, however it ended."""
        return []
