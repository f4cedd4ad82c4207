"""The emulated plant as a rig with no process and no wire, for tests that need many runs."""

from dataclasses import replace

from towerbench.devices.reading import Reading
from towerbench.emulator.conditions import Conditions
from towerbench.emulator.plant import Plant, control_period_s
from towerbench.hil.replay.trial import run_trial
from towerbench.hil.rigs.rig import Rig


class DirectRig(Rig):
    """`tamper(step, values, metered)` may return other values and meters, or raise.

    Keywords replace the `Setpoints` of the plant's controller.
    """

    def __init__(self, setup, tamper=None, soc_step_pct=0.1, **setpoints):
        self.plant = Plant(setup.system, setup.plant)
        self.plant.controller.setpoints = replace(self.plant.controller.setpoints, **setpoints)
        self.pack, self.soc_step_pct = self.plant.pack, soc_step_pct
        self.control_s = control_period_s(setup.system)
        self._tamper, self._steps = tamper, 0

    def describe(self):
        return []

    def _open(self):
        pass

    def _close(self, error):
        pass

    def observe(self):
        return self.step(Conditions(duration_s=0))

    def step(self, conditions):
        metered, values = self.plant.advance(conditions), self.plant.shown()
        values["soc_pct"] = round(values["soc_pct"] / self.soc_step_pct) * self.soc_step_pct
        if self._tamper:
            values, metered = self._tamper(self._steps, values, metered)
        self._steps += 1
        return Reading(values), metered


def run_directly(plan, scenario=None, **options):
    trial = plan.trial(plan.chosen[0] if scenario is None else scenario)
    return run_trial(trial, rig=DirectRig(trial.setup, **options))


def failures(result):
    return {check.name: check for check in result.checks if check.passed is False}
