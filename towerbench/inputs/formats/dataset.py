"""Read one weather or load file into a `Dataset`: quantities in base units, over intervals."""

import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from towerbench.base.arrays import Floats
from towerbench.base.files import MEGABYTE
from towerbench.inputs.formats import energy_meter, intervals
from towerbench.inputs.formats.grid_column import GRID_ON, GridColumn
from towerbench.inputs.formats.layout import Columns, Layout
from towerbench.inputs.formats.quantities import (
    QUANTITIES,
    choose_columns,
    choose_unit,
    in_base_unit,
)
from towerbench.inputs.messages import Messages, duration, quoted, quoted_list
from towerbench.inputs.tables.rows import Rows, numeric_column, read_rows, read_undated
from towerbench.inputs.tables.table import Table, is_workbook, text_of
from towerbench.inputs.tables.time_columns import TimeColumns, find_time, require_time
from towerbench.inputs.tables.timestamps import DAY_S
from towerbench.inputs.tables.units import Unit, key, unit_named
from towerbench.inputs.tables.utc import times_of
from towerbench.sim.input_settings import SourceSettings, TimeLabel

MAX_WEATHER_STEP_S = 3 * 3600
_PVLIB_UP_TO_BYTES = 30 * MEGABYTE  # its readers hold every column in memory at once
_SERIES_HEADERS = ("entityid", "field", "series", "metric", "variable")
_LABELS = {"start": "start", "end": "end", "middle": "are the middle of"}


@dataclass(frozen=True)
class Dataset:
    """The contents of one weather or load file, at its own step and in order of time."""

    table: Table
    layout: Layout
    start_s: Floats  # UTC, or site time if `offset_s` is None
    length_s: Floats
    offset_s: float | None  # of the file's standard time from UTC
    typical: bool  # a typical meteorological year, or another that stands for any year
    values: dict[str, Floats]  # by the names of `QUANTITIES`, and grid_on
    wind_height_m: float | None
    description: str  # what was understood, for the user

    @property
    def middle_s(self) -> Floats:
        return self.start_s + self.length_s / 2


def _read_by_pvlib(table: Table, layout: Layout, columns: Sequence[int]) -> Rows | None:
    """Read a file that is as its publisher wrote it. Return None for one that was saved again."""
    path, given = table.file, table.settings
    if not (layout.pvlib_reader and isinstance(path, Path)) or is_workbook(path):
        return None
    if table.delimiter != "," or given.time_column or given.time_format or given.date_order:
        return None
    if path.stat().st_size > _PVLIB_UP_TO_BYTES:
        return None
    text = text_of(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = layout.pvlib_reader(io.StringIO(text))
        values = {column: frame[table.names[column]].to_numpy(float) for column in columns}
        wall = pd.DatetimeIndex(frame.index).tz_localize(None).to_numpy("M8[s]")
    except (ValueError, LookupError, TypeError, AttributeError):
        return None
    # It can stop early, at an empty row, or take a row that is too long without a word.
    body = [line for line in text.split("\n")[table.first_row :] if line[:1].isdigit()]
    if len(body) != len(frame) or len({line.count(",") for line in body}) != 1:
        return None
    if np.isnat(wall).any():
        return None
    lines = np.arange(len(frame), dtype=np.int32) + table.first_row + 1
    return Rows(lines, wall.astype(float), np.full(len(frame), np.nan), values, {})


def _read(
    table: Table, layout: Layout, time: TimeColumns | None, columns: list[int], messages: Messages
) -> Rows:
    """Read the rows by their times, or as a year from 1 January if they have none."""
    if time:
        keys = [n for n, name in enumerate(table.names) if key(name) in _SERIES_HEADERS]
        rows = _read_by_pvlib(table, layout, columns) or read_rows(
            table, time, columns, messages, keys
        )
        found: list[int] = [] if rows.series is None else np.unique(rows.series).tolist()
        if len(found) > 1:
            names = quoted_list(" ".join(rows.series_names[n]) for n in found)
            raise table.error(f"mixes the rows of {names}", "Export one of them to a file.")
        return rows
    rows = read_undated(table, columns)
    seconds = intervals.year_of_values(len(rows.lines))
    if len(table.names) > 1:
        should_have_times = layout.zone or table.find("year", "month", "time", "date") is not None
        if seconds is None or should_have_times:
            require_time(table)
        messages.warn(f"{table.label} has no times, and was taken to start on 1 January at 00:00.")
    if seconds is None:
        raise table.error(
            f"has {len(rows.lines):,} values and no times, which is not a whole year",
            "Give 8,760 hourly values or a multiple of that, from 1 January, or add a time column.",
        )
    return Rows(rows.lines, seconds, rows.offset_s, rows.values, rows.cell_units, dated=False)


def _rating_kw(
    table: Table, layout: Layout, settings: SourceSettings, name: str, unit: Unit
) -> float:
    """Return the plant's rating that a column of output is divided by, or else 1."""
    if name not in ("pv", "wind") or unit.kind == "share":
        return 1
    setting = f"{name}_rating_kw"
    if rating_kw := getattr(settings, setting) or getattr(layout, setting):
        return float(rating_kw)
    raise table.error(
        f"the {QUANTITIES[name].title} is in {unit.name}, from a plant of unknown size",
        f"Give that size as {table.setting(setting)}.",
    )


def _wind_height_m(table: Table, layout: Layout, chosen: Columns) -> float | None:
    """Return the height in the wind speed's header, as in "WS10m", or else the format's."""
    header = table.names[chosen["wind_speed"][0]] if "wind_speed" in chosen else ""
    height = re.search(r"(?<![\d.])([1-9]\d{0,2}) ?m(?![a-z/])", header, re.IGNORECASE)
    return float(height[1]) if height else layout.wind_height_m


def read_dataset(
    table: Table,
    layout: Layout,
    settings: SourceSettings,
    messages: Messages,
    grid: GridColumn | None = None,
) -> Dataset:
    """Choose a table's columns, put its rows in order, and convert them to base units."""
    chosen = choose_columns(table, layout, settings)
    if not (chosen or grid) and not table.has_header and len(table.sample) < 3:
        raise table.error("holds no rows of figures", "Give a table with a row for each time.")
    if not (chosen or grid):
        raise table.error(
            "no column is known to hold irradiance, wind, load or temperature. The columns are "
            + quoted_list(table.names),
            f"Map them, as in {table.setting('columns.ghi', table.names[-1])}; the other "
            "quantities are wind_speed, load, temperature, poa, pv and wind. A file of load "
            "alone can go under [load].",
        )
    units = {parts[0]: unit_named(getattr(settings.units, n) or "") for n, parts in chosen.items()}
    table, time = replace(table, user_units=units), find_time(table)
    columns = sorted({column for parts in chosen.values() for column in parts})
    with_grid = [*columns, grid.index] if grid else columns
    rows = _read(grid.in_digits(table) if grid else table, layout, time, with_grid, messages)
    times = times_of(table, rows, layout.zone or (time.zone if time else None), messages)
    cells = np.array([numeric_column(table, rows, column, messages) for column in columns])
    cells[np.isin(cells, settings.missing)] = np.nan
    if grid:
        cells = np.array([*cells, grid.states(table, rows, settings.missing)])
    seconds = times.seconds // 3600 * 3600 if layout.floor_to_hour else times.seconds
    kept, cells = intervals.in_order(table, rows, seconds + layout.shift_s, cells, messages)
    if len(kept) < 2:
        raise table.error("is too short: it has one row", "Give at least one whole year.")
    seconds, lines = seconds[kept] + layout.shift_s, rows.lines[kept]
    steps = intervals.local_steps(seconds)
    step_s = float(np.median(steps))
    if step_s > (DAY_S if set(chosen) <= {"load", "temperature"} else MAX_WEATHER_STEP_S):
        raise table.error(
            f"a step of {duration(step_s)} is too coarse to follow a battery through the day",
            f"Give hourly or finer data. If the hour has its own column, list both in "
            f"{table.setting('time_column')}.",
        )

    from_one: TimeLabel | None = "end" if time and time.counts_hours_from_one else None
    label = settings.time_label or from_one or layout.time_label or "start"
    values, read = {}, []
    for name, parts in chosen.items():
        header = table.names[parts[0]]
        implied = rows.cell_units.get(parts[0]) or layout.units.get(name)
        unit = choose_unit(table, name, header, getattr(settings.units, name), implied, messages)
        scale: Floats | float = 1 / _rating_kw(table, layout, settings, name, unit)
        raws = [cells[columns.index(column)] for column in parts]
        if unit.per_step and energy_meter.is_meter(raws[0]):
            messages.note(f"{quoted(header)} only rises, so it was read as a meter.")
            rates = energy_meter.rates_per_s(raws[0], seconds)
            # A rate runs from its own reading to the next, where an end label looks back.
            raws = [np.roll(rates, int(label == "end")) * steps]
        if unit.per_step:
            scale = scale / steps
        elif name == "load" and not table.unit(parts[0]) and energy_meter.is_meter(raws[0]):
            messages.warn(
                f"{quoted(header)} only rises, but was read as power. If it is a meter, give "
                f"{table.setting('units.load', 'kWh')}."
            )
        values[name] = np.sum(
            [in_base_unit(table, name, raw, scale, unit, lines, messages) for raw in raws], axis=0
        )
        headers = " + ".join(quoted(table.names[column]) for column in parts)
        read.append(f"{QUANTITIES[name].title} {headers} in {unit.name}")
    if grid:
        values[GRID_ON] = np.floor(cells[-1])  # Where two rows of one time differ, it is out.
        read.append(grid.describe(table))

    used = {*with_grid, *(time.columns if time else ())}
    unused = [name for column, name in enumerate(table.names) if column not in used]
    if layout.columns is None and 0 < len(unused) <= 6:  # so that a mistyped header shows
        read[-1] += f"; not used: {quoted_list(unused)}"

    start_s, length_s = intervals.intervals(seconds, steps, label)
    offset_s = times.standard_offset_s
    typical_s = intervals.as_typical_year(start_s + (offset_s or 0), length_s)
    order = slice(None) if typical_s is None else np.argsort(typical_s)
    return Dataset(
        table=table,
        layout=layout,
        start_s=start_s if typical_s is None else typical_s[order] - (offset_s or 0),
        length_s=length_s[order],
        offset_s=offset_s,
        typical=typical_s is not None or (not rows.dated and length_s.sum() <= 366 * DAY_S),
        values={name: column[order] for name, column in values.items()},
        wind_height_m=settings.wind_height_m or _wind_height_m(table, layout, chosen),
        description=(
            f"{layout.name if time else 'values without times'}, every {duration(step_s)}, "
            f"{times.zone_name}, times {_LABELS[label]} each step; {', '.join(read)}"
        ),
    )
