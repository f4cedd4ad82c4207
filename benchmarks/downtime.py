"""Stated downtime beside that of real years, for designs on sun and wind in four climates."""

import numpy as np
import pandas as pd

from benchmarks.result import Result
from tests.support.climates import site_with
from tests.support.needs import SHARED
from towerbench.sim.history import History
from towerbench.sizing.backtest import runs_of, years_of
from towerbench.sizing.monte_carlo.operation import Operator, with_default_controls
from towerbench.sizing.training import TrainingYears

CLIMATES = {
    "California": "reference/california",
    "De Kooy": "climates/de-kooy",
    "Kutch": "climates/kutch",
    "Tamil Nadu": "climates/tamil-nadu",
}
REAL_DOWNTIME_H = (88, 8.8)


def climate_rows(name, path):
    table = pd.read_csv(SHARED / f"data/{path}.csv")
    series = [table[key].to_numpy().reshape(-1, 8760) for key in ("pv_pu", "wind_pu", "load_kw")]
    history = History(tuple(range(len(series[0]))), *series)
    site = site_with(scenarios=400, risk_pct=50)
    operator = Operator.of(site, site.studied_batteries("lfp")["lfp"])

    # One mix, in the least sizes that reach each downtime over the whole record.
    pv_factor, wind_factor, load_kw = (each.mean() for each in series)
    mix = load_kw * np.array([1.2 / pv_factor, 0.4 / wind_factor if wind_factor else 0, 24, 0])
    designs = with_default_controls(site, np.geomspace(0.5, 8, 80)[:, None] * mix)
    real_h = operator.run(designs, TrainingYears.of(site, history).recorded).downtime_h.mean(axis=1)
    chosen = [np.argmax(real_h < hours) for hours in REAL_DOWNTIME_H]
    for years in (1, 3):
        seen = (years_of(history, rows) for rows in runs_of(len(history.years), years))
        drawn = (TrainingYears.of(site, each).for_downtime for each in seen)
        stated_h = np.array([operator.run(designs[chosen], x).downtime_h.mean(1) for x in drawn])
        for at, each in zip(chosen, stated_h.T, strict=True):
            yield Result(
                f"Hours down a year, {name}, stated from {years} of {len(history.years)} years",
                f"all the real years: {real_h[at]:.1f}",
                f"{each.mean():.1f} ({each.min():.1f} to {each.max():.1f})",
            )


def run():
    if not SHARED.is_dir():
        yield Result("Stated downtime on real weather", "", "skipped: needs ../shared/data")
        return
    for name, path in CLIMATES.items():
        yield from climate_rows(name, path)
