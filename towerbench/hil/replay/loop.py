"""The replay loop: apply a step, read the devices, store the sample, count the cycles."""

import time
from collections import Counter
from collections.abc import Callable
from itertools import chain
from math import isfinite, isnan, nan

import numpy as np

from towerbench.base.arrays import Floats
from towerbench.base.errors import BenchError
from towerbench.base.signals import uninterrupted
from towerbench.devices.reading import Reading
from towerbench.emulator.conditions import Conditions, Metered
from towerbench.emulator.gauge import Gauge
from towerbench.hil.checks.wear import wear_counter
from towerbench.hil.limits import Limits
from towerbench.hil.rigs.rig import Rig, Setup
from towerbench.hil.samples import SampleRow, Samples, Stage
from towerbench.sim.ageing import Wear
from towerbench.sim.battery import REFERENCE_TEMPERATURE_C

Sink = Callable[[Samples], None]

_CHUNK_STEPS = 1024
_CHUNK_S = 1.0


class ReplayLoop:
    """Drives one rig step by step, and hands its samples to a sink at least once a second.

    A step that takes longer than that is handed over as it ends.
    """

    def __init__(
        self, rig: Rig, setup: Setup, limits: Limits, gate_pct: float, first_hour: int, sink: Sink
    ) -> None:
        self.rig, self.setup, self.limits = rig, setup, limits
        # For each quantity but the SoC: how often the device left it out, and the latest reason.
        self.gaps: Counter[str] = Counter()
        self.why_missing: dict[str, str] = {}
        self.why_no_soc = ""
        self._wear_counter = wear_counter(setup.system.battery, gate_pct)
        self._sink = sink
        self._has_grid = setup.system.grid_kw > 0
        self._time_s = 3600.0 * first_hour
        self._steps = self._missed_in_a_row = 0
        self._gauge: Gauge | None = None
        self._rows: list[SampleRow] = []
        # Counted in chunks of a fixed size, so that no sum depends on the machine's speed.
        self._uncounted: list[float] = []
        self._chunks: list[Samples] = []
        self._flushed_s = time.monotonic()

    def play(self, design_prediction_pct: Floats) -> None:
        """Take the rig, which has been entered, through the scenario."""
        reading, metered = self.rig.observe()
        own = self.rig.predicted_soc_pct()
        start_pct, *predicted = (design_prediction_pct if own is None else own).tolist()
        self._keep(Stage.SCENARIO, self.setup.at_rest, reading, metered, start_pct)
        for conditions, predicted_pct in zip(self.setup.hours(), predicted, strict=True):
            self.step(Stage.SCENARIO, conditions, predicted_pct)

    def step(self, stage: Stage, conditions: Conditions, predicted_pct: float = nan) -> SampleRow:
        """Apply the conditions, and keep and return the sample that is taken at their end."""
        reading, metered = self.rig.step(conditions)
        return self._keep(stage, conditions, reading, metered, predicted_pct)

    def wear(self) -> Wear:
        """The streaming count of the device's SoC in the scenario so far."""
        uncounted, self._uncounted = self._uncounted, []
        self._wear_counter.feed(uncounted)
        return self._wear_counter.wear()

    def samples(self) -> Samples:
        """Hand the last rows to the sink, and return all that were taken."""
        self._flush()
        return Samples.joined(self._chunks)

    def _flush(self) -> None:
        self._flushed_s = time.monotonic()
        if not self._rows:
            return
        with uninterrupted():
            chunk = Samples(np.fromiter(chain.from_iterable(self._rows), float))
            self._rows = []
            self._chunks.append(chunk)
            self._sink(chunk)

    def _keep(
        self, stage: Stage, given: Conditions, reading: Reading, metered: Metered, predicted: float
    ) -> SampleRow:
        soc_pct = _number(reading, "soc_pct")
        soc_pct = soc_pct if isfinite(soc_pct) else nan
        self._time_s += given.duration_s
        # Each field is spelt out, since unpacking dictionaries would take twice as long.
        row = SampleRow(
            step=self._steps,
            stage=stage,
            time_s=self._time_s,
            pv_kw=given.pv_kw,
            wind_kw=given.wind_kw,
            load_kw=given.load_kw,
            ambient_c=given.temperature_c,
            duration_s=given.duration_s,
            soc_pct=soc_pct,
            voltage_v=_number(reading, "voltage_v"),
            current_a=_number(reading, "current_a"),
            power_w=_number(reading, "power_w"),
            temperature_c=_number(reading, "temperature_c"),
            true_soc_pct=metered.true_soc_pct,
            meter_voltage_v=metered.meter_voltage_v,
            meter_current_a=metered.meter_current_a,
            meter_temperature_c=metered.meter_temperature_c,
            elapsed_s=metered.elapsed_s,
            charge_ah=metered.charge_ah,
            battery_kwh=metered.battery_kwh,
            supplied_kwh=metered.supplied_kwh,
            backup_kwh=metered.backup_kwh,
            shed_kwh=metered.shed_kwh,
            min_true_soc_pct=metered.min_true_soc_pct,
            max_voltage_v=metered.max_voltage_v,
            counted_soc_pct=self._count_coulombs(metered, soc_pct),
            predicted_soc_pct=predicted,
            grid_on=given.grid_on and not given.protection_test if self._has_grid else nan,
            grid_kwh=metered.grid_kwh,
            backup_h=metered.backup_h,
            backup_starts=metered.backup_starts,
            downtime_h=metered.downtime_h,
            critical_downtime_h=metered.critical_downtime_h,
            max_called_soc_pct=metered.max_called_soc_pct,
            min_uncalled_soc_pct=metered.min_uncalled_soc_pct,
        )
        self._rows.append(row)
        self._steps += 1
        if stage is Stage.SCENARIO and not isnan(soc_pct):
            self._uncounted.append(soc_pct)
            if len(self._uncounted) == _CHUNK_STEPS:
                self.wear()
        if len(self._rows) >= _CHUNK_STEPS or time.monotonic() - self._flushed_s >= _CHUNK_S:
            self._flush()
        self._note_gaps(reading, soc_pct)
        return row

    def _note_gaps(self, reading: Reading, soc_pct: float) -> None:
        """Tally what the device left out, and stop the run if it has long given no SoC."""
        if not isnan(soc_pct):
            self._missed_in_a_row = 0
            for name, reason in reading.missing.items():
                self.gaps[name] += 1
                self.why_missing[name] = reason
            return
        self._missed_in_a_row += 1
        self.why_no_soc = reading.error or reading.missing.get("soc_pct", "it has none")
        if self._missed_in_a_row > self.limits.missing_in_a_row:
            raise BenchError(
                f"the device gave no SoC {self._missed_in_a_row} times in a row "
                f"({self.why_no_soc}). Check its link and its profile."
            )

    def _count_coulombs(self, metered: Metered, reported_pct: float) -> float:
        """The SoC by the metered charge since the first reported one, if the true is unknown."""
        if not isnan(metered.true_soc_pct):
            return nan
        if self._gauge is None:
            if isnan(reported_pct):
                return nan
            self._gauge = Gauge(self.rig.pack, reported_pct)
        elif isnan(metered.charge_ah) or not metered.elapsed_s > 0:
            return nan
        else:
            celsius = metered.meter_temperature_c
            celsius = REFERENCE_TEMPERATURE_C if isnan(celsius) else celsius
            for current_a, seconds in self.rig.currents(metered):
                self._gauge.count(current_a, seconds, celsius)
        return self._gauge.soc_pct


def _number(reading: Reading, name: str) -> float:
    value = reading.values.get(name)
    return nan if value is None or isinstance(value, str) else value
