"""The emulated battery's equivalent circuit: an open-circuit voltage behind a resistance."""

from math import ceil, inf, sqrt
from typing import NamedTuple

from towerbench.emulator.cell_laws import charge_resistance_ohm, peukert_drain
from towerbench.emulator.pack import TABLE_STEPS, Pack
from towerbench.sim.battery import REFERENCE_TEMPERATURE_C

SUBSTEP_S = 60.0
# The share of charge at which acceptance would end. It lies past full, so that a small tail current
# is left and the battery does become full.
_NO_ACCEPTANCE_AT = 1.002
_OVERCHARGE_C = 0.02
_UNLIMITED_W = 1e12
_TABLE_STEPS = float(TABLE_STEPS)


class Flow(NamedTuple):
    """The charge and energy that passed the battery's terminals, positive when charging."""

    charge_ah: float
    energy_wh: float


class EmulatedBattery:
    """A battery that holds a charge, and is charged or discharged in sub-steps of a minute or less.

    `capacity_pct` is what it really holds, in percent of the nameplate. `voltage_v` and `current_a`
    are those of the latest sub-step.
    """

    def __init__(self, pack: Pack, soc_pct: float) -> None:
        stated = pack.battery
        self.pack = pack
        self.capacity_pct = stated.usable_capacity_pct
        self.temperature_c = REFERENCE_TEMPERATURE_C
        # The stated efficiencies include the cells, which may take half of the loss at most.
        stated_loss = 1 - max(stated.charge_efficiency, stated.discharge_efficiency)
        sag_per_c = min(pack.sag_per_c, stated_loss / 2 / stated.rated_c)
        self.resistance_ohm = sag_per_c * pack.mean_v / pack.capacity_ah
        taper_room = 1 - pack.charge_at(stated.taper_start_pct)
        # The C-rate that it accepts at the absorption voltage, for each share of room left.
        self._fill_per_h = inf if pack.ideal else stated.max_charge_c / taper_room
        self.set_soc(soc_pct)

    def set_soc(self, soc_pct: float) -> None:
        """Put the battery at rest at this SoC."""
        self._charge = self.pack.charge_at(soc_pct)
        self.rest()

    @property
    def soc_pct(self) -> float:
        return self.pack.soc_pct(self._charge)

    @property
    def full(self) -> bool:
        return self._charge >= 1

    @property
    def rest_v(self) -> float:
        return self.pack.rest_v[int(self._charge * TABLE_STEPS)]

    def rated_efficiencies(self) -> tuple[float, float]:
        """The cells' own efficiency in charge and in discharge: half full, at the rated current."""
        pack = self.pack
        rest_v = pack.rest_v[TABLE_STEPS // 2]
        accepted_a = self._fill_per_h * pack.capacity_ah / 2
        ohm = charge_resistance_ohm(pack.absorption_v - rest_v, accepted_a, self.resistance_ohm)
        charge_a = min(pack.rated_a, pack.max_charge_a)
        return rest_v / (rest_v + charge_a * ohm), 1 - pack.rated_a * self.resistance_ohm / rest_v

    def charger_w(self, limit_v: float, limit_a: float) -> float:
        """The power of a charger at its current limit, at the voltage that it would now show."""
        pack = self.pack
        available_ah = pack.available_ah(self.capacity_pct, self.temperature_c)
        accepted_a = self._fill_per_h * available_ah * (_NO_ACCEPTANCE_AT - self._charge)
        rest_v = self.rest_v
        ohm = charge_resistance_ohm(pack.absorption_v - rest_v, accepted_a, self.resistance_ohm)
        return limit_a * min(limit_v, rest_v + limit_a * ohm)

    def most_discharge_w(self, limit_a: float, soc_pct: float) -> float:
        """The most power that it gives at an SoC, within a current limit."""
        rest_v = self.pack.rest_v[int(self.pack.charge_at(soc_pct) * TABLE_STEPS)]
        ohm = self.resistance_ohm
        current_a = min(limit_a, rest_v / (2 * ohm)) if ohm else limit_a
        return current_a * (rest_v - current_a * ohm)

    def rest(self) -> Flow:
        """Stop the current, so that the terminals show the open-circuit voltage."""
        self.current_a = 0.0
        self.voltage_v = self.rest_v
        return Flow(0.0, 0.0)

    def charge(
        self, seconds: float, *, limit_v: float, limit_a: float = inf, power_w: float = inf
    ) -> Flow:
        """Charge from a source that holds to whichever of its three limits binds first.

        Polarisation grows as the battery fills, so that at the absorption voltage it accepts a
        current in proportion to the room that is left.
        """
        if min(limit_a, power_w, seconds) <= 0 or limit_v <= self.rest_v:
            return self.rest()
        # The two loops here are the replay's hottest, so they work on local names and floats alone.
        pack, ohmic_ohm = self.pack, self.resistance_ohm
        steps = ceil(seconds / SUBSTEP_S)
        step_h = seconds / steps / 3600
        available_ah = pack.available_ah(self.capacity_pct, self.temperature_c)
        share_per_a = step_h / available_ah
        acceptance_a = self._fill_per_h * available_ah
        rest_table, absorption_v = pack.rest_v, pack.absorption_v
        power_w = min(power_w, _UNLIMITED_W)
        charge = self._charge
        sum_a = sum_w = current_a = voltage_v = 0.0
        while steps and charge < 1.0:
            steps -= 1
            rest_v = rest_table[int(charge * _TABLE_STEPS)]
            accepted_a = acceptance_a * (_NO_ACCEPTANCE_AT - charge)
            ohm = charge_resistance_ohm(absorption_v - rest_v, accepted_a, ohmic_ohm)
            # Solve power = current * (rest_v + current * ohm).
            current_a = 2.0 * power_w / (rest_v + sqrt(rest_v * rest_v + 4.0 * ohm * power_w))
            if current_a > limit_a:
                current_a = limit_a
            voltage_v = rest_v + current_a * ohm
            if voltage_v > limit_v:
                voltage_v = limit_v
                current_a = max(0.0, limit_v - rest_v) / ohm if ohm else 0.0
            charge += current_a * share_per_a
            sum_a += current_a
            sum_w += current_a * voltage_v
        if charge >= 1:
            excess_a = (charge - 1) / share_per_a
            sum_a, sum_w, charge = sum_a - excess_a, sum_w - excess_a * voltage_v, 1.0
            # Above its highest voltage a full battery goes on drawing, into gas and heat.
            wasted_a = _OVERCHARGE_C * pack.capacity_ah if limit_v > pack.max_v else 0.0
            current_a, voltage_v = min(wasted_a, limit_a, power_w / limit_v), limit_v
            sum_a, sum_w = sum_a + steps * current_a, sum_w + steps * current_a * voltage_v
        self._charge, self.current_a, self.voltage_v = charge, current_a, voltage_v
        return Flow(sum_a * step_h, sum_w * step_h)

    def discharge(self, seconds: float, *, limit_a: float = inf, power_w: float = inf) -> Flow:
        """Draw `power_w`, or `limit_a` if that is less, until time is up or nothing is left."""
        if min(limit_a, power_w, seconds) <= 0:
            return self.rest()
        pack, ohm = self.pack, self.resistance_ohm
        steps = ceil(seconds / SUBSTEP_S)
        step_h = seconds / steps / 3600
        share_per_a = step_h / pack.available_ah(self.capacity_pct, self.temperature_c)
        rest_table, rated_a, exponent = pack.rest_v, pack.rated_a, pack.peukert_exponent
        power_w = min(power_w, _UNLIMITED_W)
        twice_w, squared_sag = 2 * power_w, 4 * ohm * power_w
        charge = self._charge
        sum_a = sum_w = current_a = voltage_v = 0.0
        for _ in range(steps):
            rest_v = rest_table[int(charge * _TABLE_STEPS)]
            # Solve power = current * (rest_v - current * ohm). With no root, the demand is past the
            # most power that the resistance lets through.
            square = rest_v * rest_v - squared_sag
            current_a = twice_w / (rest_v + sqrt(square)) if square > 0.0 else rest_v / (2 * ohm)
            if current_a > limit_a:
                current_a = limit_a
            voltage_v = rest_v - current_a * ohm
            drop = current_a * share_per_a
            if current_a > rated_a:
                drop *= peukert_drain(current_a, rated_a, exponent)
            if drop >= charge:
                last_a = current_a * charge / drop
                sum_a, sum_w = sum_a + last_a, sum_w + last_a * voltage_v
                charge, current_a, voltage_v = 0.0, 0.0, rest_table[0]
                break
            charge -= drop
            sum_a += current_a
            sum_w += current_a * voltage_v
        self._charge, self.current_a, self.voltage_v = charge, -current_a, voltage_v
        return Flow(-sum_a * step_h, -sum_w * step_h)
