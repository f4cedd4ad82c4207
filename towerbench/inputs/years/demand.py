"""Read a site's electrical load, and align it with the years of its weather.

The load is a series of any length, or the shape of one day.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from towerbench.base.arrays import Bools, Floats
from towerbench.base.errors import InputError
from towerbench.inputs.formats.dataset import Dataset, read_dataset
from towerbench.inputs.formats.published import recognise
from towerbench.inputs.formats.quantities import choose_columns, choose_unit, in_base_unit
from towerbench.inputs.messages import Messages, counted, quoted_list
from towerbench.inputs.tables.header import kind_of
from towerbench.inputs.tables.rows import numeric_column, read_undated
from towerbench.inputs.tables.table import Table, open_table
from towerbench.inputs.tables.time_columns import find_time
from towerbench.inputs.tables.units import base_name, split_unit, unit_named
from towerbench.inputs.years import gaps
from towerbench.inputs.years.hourly import Years
from towerbench.inputs.years.plan import YearPlan, known_hours, paired_or_in_turn, show_span
from towerbench.sim.history import DAYS_PER_YEAR, HOURS_PER_YEAR
from towerbench.sim.input_settings import (
    ColumnNames,
    LoadSettings,
    PerQuantity,
    SeriesSettings,
    SourceSettings,
)

_SHAPE_SIZES = (24, 48, 96)
_CLOCK_HEADER = "hour|hr|time|index"


def _load_column(table: Table, settings: SourceSettings) -> int:
    if named := choose_columns(table, recognise(table), settings):
        return named["load"][0]
    time = find_time(table)
    candidates = [
        n
        for n, name in enumerate(table.names)
        if not (time and n in time.columns)
        and "number" in map(kind_of, table.cells(n))
        and not re.fullmatch(_CLOCK_HEADER, base_name(name))
    ]
    powers = [n for n in candidates if (u := split_unit(table.names[n])[1]) and u.kind == "power"]
    if not candidates:
        raise table.error(
            f"has no column of figures among {quoted_list(table.names)}", "Add the load."
        )
    return table.only(powers or candidates, "the load", "columns.load")


def _hour_of(cell: str) -> int | None:
    """Read the hour of a cell such as 7, 07:30 or 7 pm."""
    if not (found := re.match(r"(\d{1,4})[\d:. ]*([ap]\.?m)?", cell.lower())):
        return None
    hour, half = int(found[1]), found[2]
    if not half:
        return hour
    return hour % 12 + (12 if half.startswith("p") else 0)


def _daily_shape(
    table: Table, column: int, load: LoadSettings, messages: Messages
) -> Floats | None:
    """Read a table that has one row for each hour, half hour or quarter of a day, and no dates."""
    dated = "date" in map(kind_of, table.sample[0]) or table.find("year") is not None
    if dated or len(table.sample) > 110 or re.match(r"\d{10}", table.sample[0][0]):
        return None
    rows = read_undated(replace(table, user_units={column: unit_named(load.unit or "")}), [column])
    others = [n for n in range(len(table.names)) if n != column]
    clock = [n for n in others if re.fullmatch(_CLOCK_HEADER, base_name(table.names[n]))]
    clock = clock or ([0] if column else [])
    hours = [_hour_of(cell) for cell in table.cells(clock[0])] if clock else []
    starts = [hour for hour in hours if hour is not None]
    if len(starts) in _SHAPE_SIZES and None not in hours[: len(starts)]:
        rows = rows.take(np.arange(len(rows.lines)) < len(starts))  # less a row of totals
    if len(rows.lines) not in _SHAPE_SIZES:
        raise table.error(
            f"has {counted(len(rows.lines), 'value')} and no dates",
            "Give 24, 48 or 96 for a day from midnight, or 8,760 or a multiple for a year.",
        )
    if starts and (starts != sorted(starts) or starts[0] > 1):
        raise table.error("the hours do not run from midnight", "Sort the rows by the hour.")
    implied = "kW" if load.mean_kw or not table.has_header else rows.cell_units[column]
    unit = choose_unit(table, "load", table.names[column], load.unit, implied, messages)
    scale = len(rows.lines) / 86400 if unit.per_step else 1
    raw = numeric_column(table, rows, column, messages)
    shape = in_base_unit(table, "load", raw, scale, unit, rows.lines, messages)
    if np.isnan(shape).any():
        line = int(rows.lines[np.isnan(shape).argmax()])
        raise table.error("a daily shape needs every value", "Fill this one in.", line)
    messages.note(f"{table.label}: a daily shape of the load, in {unit.name}.")
    return shape


def read_load_files(
    paths: Sequence[Path], load: LoadSettings, messages: Messages
) -> tuple[list[Dataset], Floats | None]:
    """Return the files' series, or the daily shape that the only file holds."""
    shared = {name: getattr(load, name) for name in SeriesSettings.model_fields}
    settings = SourceSettings(
        **shared,
        use=("load",),
        columns=ColumnNames(load=load.column),
        units=PerQuantity(load=load.unit),
    )
    datasets = []
    for path in paths:
        table = open_table(path, load, "[load]")
        column = _load_column(table, settings)
        if len(paths) == 1 and (shape := _daily_shape(table, column, load, messages)) is not None:
            return [], shape
        # HOMER's files are in kW, and a series that is scaled to a mean needs no unit.
        in_kw = (len(table.names) == 1 and not table.has_header) or load.mean_kw
        layout = replace(
            recognise(table), columns={"load": (column,)}, units={"load": "kW"} if in_kw else {}
        )
        datasets.append(read_dataset(table, layout, settings, messages))
    return datasets, None


def _from_short_record(data: Years, longest_h: int, messages: Messages) -> Floats:
    """Make a year of load by repeating the weeks, or else the days, that are known."""
    hours = np.fmax.reduce(list(data.values()))
    span = show_span(known_hours([data]))
    if interpolated := gaps.interpolate(hours, longest_h):
        messages.note(f"Gaps in the load: {counted(interpolated, 'hour')} interpolated.")
    year = gaps.repeat_pattern(hours, period_h=7 * 24)
    if year is None:
        year = gaps.repeat_pattern(hours, period_h=24)
    if year is None:
        raise InputError(
            f"the load is too short: {span}",
            remedy="Give every hour of the day at least once, or mean_kw under [load].",
        )
    messages.warn(
        f"The load covers only {span}. It is repeated through the year, so it shows nothing of "
        "the other seasons, such as cooling in summer."
    )
    return year


def align_series(
    data: Years, plan: YearPlan, longest_h: int, messages: Messages
) -> tuple[Floats, Bools]:
    """Return the load for the weather's years, and the hours that were borrowed for its gaps."""
    if aligned := paired_or_in_turn(data, plan, "load", longest_h, messages):
        return aligned
    hours = np.tile(_from_short_record(data, longest_h, messages), (len(plan.years), 1))
    return hours, np.zeros(hours.shape, bool)


def repeat_shape(shape: Sequence[float] | Floats, years: int) -> Floats:
    """Return [year, hour] with the same day throughout."""
    day = np.reshape(shape, (24, -1)).mean(axis=1)
    return np.tile(day, years * DAYS_PER_YEAR).reshape(years, HOURS_PER_YEAR)
