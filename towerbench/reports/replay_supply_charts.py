"""The charts of a replay's report that show the backup's runs, the grid's outages and downtime."""

from dataclasses import replace

import numpy as np

from towerbench.base.arrays import Bools, Floats
from towerbench.hil.record import RunRecord, ScenarioResult
from towerbench.hil.samples import Samples, Stage
from towerbench.reports.charts import Chart, Series
from towerbench.reports.replay_charts import date_format, dates_of, soc_chart

_WEEK_H = 7 * 24
# Each strip's name, colour, and bottom and top on the SoC axis. They lie above a full battery.
_STRIPS = {
    "outage": ("Grid out", 4, 103, 109),
    "backup": ("Backup running", 5, 111, 117),
    "down": ("Load off", 3, 119, 125),
}


def supply(record: RunRecord, result: ScenarioResult, samples: Samples) -> list[Chart]:
    """The hardest week hour by hour, and for a longer scenario the mean of each whole week."""
    run = samples.of(Stage.SCENARIO)
    hours = {
        "outage": np.nan_to_num(1 - run["grid_on"]) * run["duration_s"] / 3600,
        "backup": np.nan_to_num(run["backup_h"]),
        "down": np.nan_to_num(run["downtime_h"]),
    }
    hours = {kind: each for kind, each in hours.items() if each.any()}
    if not hours:
        return []
    # Downtime makes a week hard, or else the backup's runs, or else the outages.
    hardness = np.convolve([*hours.values()][-1], np.ones(min(_WEEK_H, len(run))), "valid")
    first = int(hardness.argmax())
    in_week: Bools = (first <= run["step"]) & (run["step"] <= first + _WEEK_H)
    week, name = run.where(in_week), f"Scenario {result.scenario}"
    strips = [_strip(kind, week, each[in_week]) for kind, each in hours.items()]
    title = f"{name}: {'the hardest week' if len(week) < len(run) else 'hour by hour'}"
    chart = replace(
        soc_chart(record, title, week, strips),
        y_range=(0, max(_STRIPS[kind][3] for kind in hours) + 1),
        caption="The SoC at the end of each hour. A bar above it is as wide as the part of that "
        "hour that it lasted.",
    )
    if len(run) <= 2 * _WEEK_H:
        return [chart]
    end = (len(run) - 1) // _WEEK_H * _WEEK_H
    dates = dates_of(run)[:end:_WEEK_H]
    weekly = []
    for kind, each in hours.items():
        label, style, *_ = _STRIPS[kind]
        a_day = 24 * each[1 : end + 1].reshape(-1, _WEEK_H).mean(axis=1)
        weekly.append(Series(label, dates, a_day, "marked line", style=style))
    shown = " and ".join(each.name.lower() for each in weekly)
    title, x_format = f"{name}: {shown}, week by week", date_format(run)
    return [chart, Chart(title, "Date", "Hours a day", weekly, from_zero=True, x_format=x_format)]


def _strip(kind: str, week: Samples, hours: Floats) -> Series:
    """A band with a block for each hour. A part of an hour is set against its fuller neighbour."""
    name, style, bottom, top = _STRIPS[kind]
    hours = hours[1:]
    ends_s = week["time_s"][1:]
    goes_on = np.append(hours[1:], 0) > np.append(0, hours[:-1])
    starts_s = ends_s - 3600 * np.where(goes_on, hours, 1)
    edges_s = np.column_stack([starts_s, starts_s + 3600 * hours])[hours > 0].repeat(2, axis=1)
    x = np.datetime64("2001-01-01") + edges_s.ravel().round().astype("timedelta64[s]")
    high = np.tile([bottom, top, top, bottom], len(edges_s))
    return Series(name, x, np.full(len(x), bottom), "band", high, style)
