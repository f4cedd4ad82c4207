"""Baselines for regression tests: save a replay as one small file, and compare later runs."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np

from towerbench.base.arrays import PackedArray
from towerbench.base.errors import InputError
from towerbench.base.files import make_folder
from towerbench.base.records import load_record, save_record
from towerbench.base.settings import Model
from towerbench.hil.record import ScenarioResult, calendar_time, load_run
from towerbench.hil.samples import Stage
from towerbench.hil.samples_file import load_samples

_INPUTS = ("time_s", "pv_kw", "wind_kw", "load_kw", "ambient_c")


class BaselineScenario(Model):
    """What a baseline keeps of one scenario: its checks' results, its wear and its SoC trace."""

    scenario: int
    inputs_digest: str
    checks: dict[str, str]
    cycle_loss_pct: float
    # The lowest SoC of the protection test, which is where the low-voltage disconnect acted.
    disconnect_soc_pct: float | None
    first_hour: int
    soc_pct: PackedArray


class Baseline(Model):
    """A replay's results, saved for later runs of the same test to be compared with."""

    format: Literal["towerbench baseline"] = "towerbench baseline"
    format_version: Literal[1] = 1
    verdict: str
    scenarios: tuple[BaselineScenario, ...]


def _baseline_scenario(folder: Path, result: ScenarioResult) -> BaselineScenario:
    samples = load_samples(folder, result.scenario)
    run, drain_pct = samples.of(Stage.SCENARIO), samples.of(Stage.DRAIN)["soc_pct"]
    drain_pct = drain_pct[~np.isnan(drain_pct)]
    names = _INPUTS if np.isnan(run["grid_on"]).all() else (*_INPUTS, "grid_on")
    inputs = np.nan_to_num([run[name] for name in names]).astype("<f4")
    return BaselineScenario(
        scenario=result.scenario,
        inputs_digest=hashlib.sha256(inputs.tobytes()).hexdigest()[:16],
        checks={check.name: check.result for check in result.checks},
        cycle_loss_pct=result.wear.cycle_loss_pct,
        disconnect_soc_pct=float(drain_pct.min()) if len(drain_pct) else None,
        first_hour=result.first_hour,
        soc_pct=PackedArray.of(run["soc_pct"].astype(np.float32)),
    )


def baseline_of(folder: Path) -> Baseline:
    record = load_run(folder)
    if not record.complete:
        raise InputError(
            f"this run was not judged to its end ({' '.join(record.problems) or record.verdict})",
            file=folder,
            remedy="Mend the bench and replay again.",
        )
    kept = tuple(_baseline_scenario(folder, result) for result in record.scenarios)
    return Baseline(verdict=record.verdict, scenarios=kept)


def save_baseline(folder: Path, path: Path) -> None:
    baseline = baseline_of(folder)
    make_folder(path.parent)
    save_record(path, baseline)


def _inputs_of(baseline: Baseline) -> dict[int, str]:
    return {each.scenario: each.inputs_digest for each in baseline.scenarios}


def differences(folder: Path, path: Path, soc_points: float, wear_pct: float) -> list[str]:
    """Compare the run in `folder` with the baseline at `path`."""
    old, new = load_record(path, Baseline), baseline_of(folder)
    if _inputs_of(old) != _inputs_of(new):
        return ["the baseline is of another design, window or choice of scenarios"]
    found = []
    if old.verdict != new.verdict:
        found.append(f"the verdict was {old.verdict}, and is {new.verdict}")
    before = {kept.scenario: kept for kept in old.scenarios}
    try:
        return found + [
            f"scenario {now.scenario}: {text}"
            for now in new.scenarios
            for text in _changes(before[now.scenario], now, soc_points, wear_pct)
        ]
    except ValueError as error:
        raise InputError(str(error), file=path, remedy="Save the baseline again.") from None


def _changes(
    old: BaselineScenario, new: BaselineScenario, soc_points: float, wear_pct: float
) -> Iterator[str]:
    for name, was in old.checks.items():
        if new.checks.get(name) != was:
            yield f"the {name} check was {was!r}, and is {new.checks.get(name)!r}"
    if abs(new.cycle_loss_pct - old.cycle_loss_pct) > wear_pct / 100 * old.cycle_loss_pct:
        yield f"cycle wear was {old.cycle_loss_pct:.4g} %, and is {new.cycle_loss_pct:.4g} %"
    was_pct, now_pct = old.disconnect_soc_pct, new.disconnect_soc_pct
    if was_pct is not None and now_pct is not None and abs(now_pct - was_pct) > soc_points:
        yield f"the load dropped at {was_pct:.1f} % SoC, and now drops at {now_pct:.1f} %"
    before, after = old.soc_pct.unpack(), new.soc_pct.unpack()
    apart = np.nan_to_num(np.abs(after - before))
    if (hours := np.flatnonzero(apart > soc_points)).size:
        first = int(hours[0])
        yield (
            f"SoC differs by up to {apart.max():.1f} points in {hours.size:,} hours, first on "
            f"{calendar_time(new.first_hour + first)} ({before[first]:.1f} % then, "
            f"{after[first]:.1f} % now)"
        )
