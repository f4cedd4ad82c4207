"""A replay's samples: a table of numbers with one named row for each step."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from towerbench.base.arrays import Bools, Floats


class Stage(IntEnum):
    """The part of a replay that a sample is from: the scenario, or the protection test."""

    SCENARIO = 0
    FILL = 1
    DRAIN = 2
    RECHARGE = 3


class SampleRow(NamedTuple):
    """One step of a replay. Its fields are the columns of samples.sqlite, and NaN is no value."""

    # Step 0 is the state before the first step.
    step: int
    stage: Stage
    # From 1 January to the step's end, in the scenario's time.
    time_s: float
    # What was applied.
    pv_kw: float
    wind_kw: float
    load_kw: float
    ambient_c: float
    duration_s: float
    # What the device reported.
    soc_pct: float
    voltage_v: float
    current_a: float
    power_w: float
    temperature_c: float
    # What the rig's own meters saw: the fields of `emulator.conditions.Metered`.
    true_soc_pct: float
    meter_voltage_v: float
    meter_current_a: float
    meter_temperature_c: float
    elapsed_s: float
    charge_ah: float
    battery_kwh: float
    supplied_kwh: float
    backup_kwh: float
    shed_kwh: float
    min_true_soc_pct: float
    max_voltage_v: float
    # A coulomb counter's SoC, where the true one is unknown, and the sizing model's.
    counted_soc_pct: float
    predicted_soc_pct: float
    # Since format 2: whether the grid was up, if there is one, and the rest of `Metered`.
    grid_on: float
    grid_kwh: float
    backup_h: float
    backup_starts: float
    downtime_h: float
    critical_downtime_h: float
    max_called_soc_pct: float
    min_uncalled_soc_pct: float


COLUMNS = SampleRow._fields
DEVICE_COLUMNS = ("soc_pct", "voltage_v", "current_a", "power_w", "temperature_c")
_POSITION = {name: position for position, name in enumerate(COLUMNS)}


class Samples:
    """The rows of a replay as one array, from which a column is taken by its name."""

    def __init__(self, rows: Floats | Sequence[Sequence[float | None]] = ()) -> None:
        self.rows: Floats = np.asarray(rows, np.float64).reshape(-1, len(COLUMNS))

    @classmethod
    def joined(cls, parts: Sequence["Samples"]) -> "Samples":
        return cls(np.concatenate([part.rows for part in parts]) if parts else ())

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, column: str) -> Floats:
        return self.rows[:, _POSITION[column]]

    def where(self, chosen: Bools) -> "Samples":
        """The rows for which `chosen` is true."""
        return Samples(self.rows[chosen])

    def of(self, *stages: Stage) -> "Samples":
        """The rows of these stages."""
        return self.where(np.isin(self["stage"], stages))

    def best(self, *columns: str) -> Floats:
        """For each row, the first of these columns that has a value."""
        values = self[columns[0]]
        for column in columns[1:]:
            values = np.where(np.isnan(values), self[column], values)
        return values

    def columns(self) -> dict[str, Floats]:
        """What `pandas.DataFrame` takes."""
        return {name: self[name] for name in COLUMNS}
