"""The emulated lead-acid battery beside NREL's PySAM, given the same power at the terminals.

The week is the one around the lowest SoC of Sand Point's worst scenario, in steps of a minute,
at 20 °C.
"""

import numpy as np
from PySAM import BatteryStateful

from benchmarks import sand_point
from benchmarks.result import Result
from towerbench.emulator.conditions import Conditions
from towerbench.emulator.plant import Plant
from towerbench.hil.replay.plan import ReplayPlan
from towerbench.sim.ageing import count_wear

WEEK_H = 168
# Ampere-hours at the 20, 10 and 1 hour rates, for each one at 20 hours.
DATASHEET = (1.0, 0.93, 0.58)


def emulated_week():
    """Return the plant, and its power, SoC and voltage for each minute."""
    plan = ReplayPlan(sand_point.design("vrla"))
    trial = plan.trial(plan.chosen[0])
    first_h = int(np.clip(trial.predicted_soc_pct.argmin() - 120, 0, 8760 - WEEK_H))
    week, system = trial.setup.scenario.window(first_h, first_h + WEEK_H), plan.system
    plant = Plant(system.model_copy(update={"start_soc_pct": trial.predicted_soc_pct[first_h]}))
    hours = zip(system.pv_kw * week.pv_pu, system.wind_kw * week.wind_pu, week.load_kw, strict=True)
    minutes = [plant.advance(Conditions(*hour, duration_s=60)) for hour in hours for _ in range(60)]
    rows = [(60 * met.battery_kwh, met.true_soc_pct, met.meter_voltage_v) for met in minutes]
    return plant, *np.array(rows).T


def pysam_battery(pack, twenty_hour_ah, soc_pct):
    battery = BatteryStateful.default("LeadAcid")
    battery.ParamsPack.assign(
        {"nominal_voltage": 48, "nominal_energy": pack.kwh, "T_room_init": 20}
        | {"cap_vs_temp": [[-40, 100], [80, 100]]}  # Its own derating would move its first SoC.
    )
    q20, q10, q1 = (share * twenty_hour_ah for share in DATASHEET)
    battery.ParamsCell.assign(
        {"initial_SOC": soc_pct, "minimum_SOC": 0, "maximum_SOC": 100, "leadacid_tn": 1}
        | {"leadacid_q20": q20, "leadacid_q10": q10, "leadacid_qn": q1}
    )
    battery.Controls.assign({"control_mode": 1, "dt_hr": 1 / 60, "input_power": 0})
    battery.setup()
    battery.execute(0)
    return battery


def run():
    plant, power_kw, soc_pct, voltage_v = emulated_week()
    pack = plant.pack
    # Both hold the same charge when drained slowly, which is what each counts its SoC against.
    peer = pysam_battery(pack, pack.capacity_ah, 50)  # Its groups do not keep it alive.
    slow_ah = peer.StatePack.Q_max
    peer = pysam_battery(pack, pack.capacity_ah**2 / slow_ah, plant.system.start_soc_pct)
    rows = []
    for kw in power_kw:
        peer.Controls.input_power = -kw
        peer.execute(0)
        rows.append((-peer.StatePack.P, peer.StatePack.SOC, peer.StatePack.V))
    peer_kw, peer_pct, peer_v = np.array(rows).T
    refused_pct = 100 * np.abs(peer_kw - power_kw).sum() / np.abs(power_kw).sum()
    ours, theirs = (count_wear(soc, pack.battery).cycle_loss_pct for soc in (soc_pct, peer_pct))
    gap, volts = soc_pct - peer_pct, voltage_v - peer_v
    yield Result(
        f"The emulated VRLA battery over a week, down to {soc_pct.min():.1f} %",
        f"PySAM's lead-acid battery, down to {peer_pct.min():.1f} %; it departed from the given "
        f"power by {refused_pct:.1f} %",
        f"SoC differs by {np.sqrt(np.mean(gap**2)):.1f} points rms and {np.abs(gap).max():.1f} at "
        f"most, voltage by {np.sqrt(np.mean(volts**2)):.1f} V rms, cycle loss by "
        f"{100 * (ours / theirs - 1):+.0f} %",
    )
