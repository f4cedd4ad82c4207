"""Monte Carlo years, kept as a pool of days and the order in which each scenario takes them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from towerbench.base.arrays import Bools, Floats, Floats32, Ints, PackedArray
from towerbench.base.settings import Model

# An array that holds all of a scenario's series has them in this order.
SERIES_NAMES = ["pv_pu", "wind_pu", "load_kw", "temperature_c"]
SERIES_COUNT = len(SERIES_NAMES)
PV, WIND, LOAD, TEMPERATURE = range(SERIES_COUNT)

# The bits of an hour's events. The last two matter only if the backup is started, or is running.
GRID_OUT, FAILED_START, BREAKDOWN = 1, 2, 4
Events = NDArray[np.uint8]


@dataclass(frozen=True)
class Scenario:
    """The hourly weather, load and grid of one run. A history with no temperature gives 20 °C.

    A series in `_pu` is a source's output in kW for each kW installed.
    """

    pv_pu: Floats
    wind_pu: Floats
    load_kw: Floats
    temperature_c: Floats
    grid_on: Bools | None = None  # None: the grid, if there is one, never fails.

    def __len__(self) -> int:
        return len(self.load_kw)

    def columns(self) -> dict[str, Any]:
        return {name: values for name, values in vars(self).items() if values is not None}

    def series(self) -> Floats:
        return np.array([getattr(self, name) for name in SERIES_NAMES], np.float64)

    def window(self, start_h: int, stop_h: int) -> "Scenario":
        return Scenario(**{name: each[start_h:stop_h] for name, each in self.columns().items()})

    def as_set(self) -> "ScenarioSet":
        """A set of this scenario alone, as one long day."""
        days, scale = np.zeros((1, SERIES_COUNT, 1), np.int32), np.ones((1, SERIES_COUNT))
        events = None if self.grid_on is None else np.uint8(GRID_OUT) * ~self.grid_on[None]
        return ScenarioSet(self.series()[:, None].astype(np.float32), days, scale, events)


@dataclass(frozen=True)
class ScenarioSet:
    """Many scenarios that draw their days from one pool.

    Series q of scenario s on day d is ``pool[q, days[s, q, d]] * daily_scale[s, q, d]``.
    """

    pool: Floats32  # [series, day in the pool, hour]
    days: Ints  # [scenario, series, day of the year]
    scale: Floats | Floats32  # Shaped as `days`, or [scenario, series] if no day differs.
    events: Events | None = None  # [scenario, hour]

    def __len__(self) -> int:
        return len(self.days)

    def __getitem__(self, index: int) -> Scenario:
        scale = self.scale[index].reshape(SERIES_COUNT, -1, 1).astype(np.float32)
        by_day = np.take_along_axis(self.pool, self.days[index, :, :, None], axis=1)
        series = (by_day * scale.astype(np.float64)).reshape(SERIES_COUNT, -1)
        grid_on = None if self.events is None else self.events[index] & GRID_OUT == 0
        return Scenario(**dict(zip(SERIES_NAMES, series, strict=True)), grid_on=grid_on)

    @cached_property
    def daily_scale(self) -> Floats32:
        """The scale as one contiguous float32 array shaped as `days`, as kernels take it."""
        scale = self.scale if self.scale.ndim == 3 else self.scale[:, :, None]
        return np.require(np.broadcast_to(scale, self.days.shape), np.float32, ["C", "W"])

    def take(self, which: slice | list[int] | NDArray[Any]) -> "ScenarioSet":
        events = None if self.events is None else self.events[which]
        return ScenarioSet(self.pool, self.days[which], self.scale[which], events)

    def scaled(self, load: float, pv: float) -> "ScenarioSet":
        """The same years with so many times the load, and so many times the PV's output."""
        if load == pv == 1:
            return self
        scale = self.daily_scale.copy()
        scale[:, LOAD] *= load
        scale[:, PV] *= pv
        return replace(self, scale=scale)

    def without_failures(self) -> "ScenarioSet":
        """The same weather and outages, with a backup that never fails."""
        if self.events is None:
            return self
        return replace(self, events=self.events & np.uint8(GRID_OUT))

    @staticmethod
    def joined(parts: "Sequence[ScenarioSet]") -> "ScenarioSet":
        """Put sets that share a pool one after another. All have events, or none has."""
        events = [part.events for part in parts if part.events is not None]
        return ScenarioSet(
            parts[0].pool,
            np.concatenate([part.days for part in parts]),
            np.concatenate([part.daily_scale for part in parts]),
            np.concatenate(events) if events else None,
        )


class StoredScenarios(Model):
    """A scenario set inside design.json, without the backup's failures.

    Days are kept as steps, which deflate far better.
    """

    pool: PackedArray
    day_steps: PackedArray
    scale: PackedArray
    grid_out: PackedArray | None = None  # [scenario, byte], with a bit for each hour.

    @classmethod
    def of(cls, scenarios: ScenarioSet) -> "StoredScenarios":
        steps = np.diff(scenarios.days, axis=2, prepend=0).astype(np.int32)
        out = None if scenarios.events is None else np.packbits(scenarios.events & GRID_OUT, axis=1)
        return cls(
            pool=PackedArray.of(scenarios.pool),
            day_steps=PackedArray.of(steps),
            scale=PackedArray.of(scenarios.scale),
            grid_out=PackedArray.of(out) if out is not None and out.any() else None,
        )

    def unpack(self) -> ScenarioSet:
        """Raise ValueError if the data are damaged."""
        pool, steps, scale = self.pool.unpack(), self.day_steps.unpack(), self.scale.unpack()
        shapes_fit = pool.ndim == steps.ndim == 3 and steps.size > 0
        scale_fits = scale.shape in (steps.shape, steps.shape[:2])
        if not shapes_fit or not scale_fits or pool.shape[::2] != (SERIES_COUNT, 24):
            raise ValueError("the scenario arrays do not fit together")
        days = np.cumsum(steps, axis=2, dtype=np.int32)
        if days.shape[1] != SERIES_COUNT or days.min() < 0 or days.max() >= pool.shape[1]:
            raise ValueError("a scenario names a day that is not in the pool")
        if self.grid_out is None:
            return ScenarioSet(pool, days, scale)
        out = self.grid_out.unpack()
        if out.dtype != np.uint8 or out.shape != (len(days), days.shape[2] * 24 // 8):
            raise ValueError("the grid's outages do not fit the scenarios")
        return ScenarioSet(pool, days, scale, np.unpackbits(out, axis=1))
