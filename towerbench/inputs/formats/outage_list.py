"""Read a list of outages, with a start and an end on each row, as an alarm export has it."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from towerbench.inputs.formats.dataset import Dataset
from towerbench.inputs.formats.grid_column import GRID_ON, GridColumn
from towerbench.inputs.formats.layout import Layout
from towerbench.inputs.messages import Messages, counted
from towerbench.inputs.tables.header import kind_of
from towerbench.inputs.tables.rows import Rows, read_rows
from towerbench.inputs.tables.table import Table
from towerbench.inputs.tables.time_columns import TimeColumns, require_time
from towerbench.inputs.tables.timestamps import DAY_S, show_time
from towerbench.inputs.tables.units import base_name
from towerbench.inputs.tables.utc import times_of
from towerbench.sim.grid import Grid

OUTAGES = Layout("a list of outages")
_START = re.compile("start|begin|raise|occur|from$|^from")
_END = re.compile("^(?!.*(send|calend|append)).*end|stop|until|clear|restor|^to(date|time|utc)?$")
# Such a list could as well be of the hours of supply.
_OF_SUPPLY = re.compile("^(grid|mains|power)?(on|up)|supply|availab|uptime")

Ends = tuple[TimeColumns, TimeColumns]


def _timed(table: Table, column: int) -> bool:
    return any(
        kind_of(cell) == "date" or re.match(r"\d\d?:\d\d|\d{5}", cell)
        for cell in table.cells(column)
    )


def _dated(table: Table, column: int) -> bool:
    return any(kind_of(cell) == "date" or cell[:5].isdigit() for cell in table.cells(column))


def find_ends(table: Table, grid: Grid) -> Ends | None:
    """Return the columns of each row's start and of its end, or None if this is no such list."""
    if grid.start_column:
        starts = [table.column(name, "start_column") for name in grid.start_column]
        ends = [table.column(name, "end_column") for name in grid.end_column]
    else:
        names = {n: base_name(name) for n, name in enumerate(table.names) if _timed(table, n)}
        names = {n: name for n, name in names.items() if not _OF_SUPPLY.search(name)}
        starts = [n for n, name in names.items() if _START.search(name)]
        ends = [n for n, name in names.items() if _END.search(name) and n not in starts]
        if not (starts and ends) or grid.time_column:
            return None
    return _time_of(table, starts, "start_column"), _time_of(table, ends, "end_column")


def _time_of(table: Table, columns: Sequence[int], setting: str) -> TimeColumns:
    """Join a date to its time of day. A row may have one date for both its start and its end."""
    dates = [n for n in columns if _dated(table, n)]
    clocks = [n for n in columns if n not in dates]
    dates = dates or [n for n in range(len(table.names)) if "date" in map(kind_of, table.cells(n))]
    what = f"the {setting.removesuffix('_column')} of an outage"
    chosen = [table.only(found, what, setting) for found in (dates, clocks) if found]
    settings = table.settings.model_copy(update={"time_column": [str(n + 1) for n in chosen]})
    return require_time(replace(table, settings=settings))


def _paired(table: Table, starts: Rows, ends: Rows, messages: Messages) -> Rows:
    """Return the starts that have an end. Only the last outage of all may still be going on."""
    whole = np.isin(starts.lines, ends.lines)
    going_on = ~whole & (starts.wall_s == starts.wall_s.max())
    for lines, lacks in (
        (starts.lines[~whole & ~going_on], "end"),
        (np.setdiff1d(ends.lines, starts.lines), "start"),
    ):
        if len(lines):
            cause = f"this outage has no {lacks} ({counted(len(lines), 'such row')})"
            raise table.error(cause, "Fill it in, or delete the row.", int(lines[0]))
    if going_on.any():
        line = starts.lines[going_on.argmax()]
        messages.warn(f"{table.label}, line {line}: the last outage has no end, and is left out.")
    return starts.take(whole)


def read_outages(
    table: Table,
    columns: Ends,
    state: GridColumn | None,
    missing: Sequence[float],
    messages: Messages,
) -> Dataset:
    """Read each row as an outage, or as a stretch of its own `state` if it has one."""
    start, end = columns
    source, indices = (state.in_digits(table), [state.index]) if state else (table, [])
    ends = read_rows(table, end, [], messages)
    starts = _paired(table, read_rows(source, start, indices, messages), ends, messages)
    on = state.states(table, starts, missing) if state else np.zeros(len(starts.lines))
    # Rows so far apart show nothing of the clocks changing, so as undated they are not searched.
    begun = times_of(table, replace(starts, dated=False), start.zone or end.zone, messages)
    ended = times_of(table, replace(ends, dated=False), end.zone or start.zone, messages)
    length_s = ended.seconds - begun.seconds
    if start.columns[0] == end.columns[0]:  # One date: an earlier time of day is the next day's.
        length_s += DAY_S * (length_s < 0)
    if (length_s < 0).any():
        row = int(length_s.argmin())
        raise table.error(
            f"this outage ends at {show_time(ends.wall_s[row])}, before it starts",
            f"Correct it, or check {table.setting('date_order')}.",
            int(starts.lines[row]),
        )
    order = np.argsort(begun.seconds, kind="stable")
    start_s, length_s, on = begun.seconds[order], length_s[order], on[order]
    if not state:
        _check_apart(table, start_s, length_s, messages)
    first, last = (" ".join(table.names[n] for n in each.columns) for each in columns)
    of_outages = bool((on == 0).all())
    what = OUTAGES.name if of_outages or not state else state.describe(table)
    return Dataset(
        table=table,
        layout=OUTAGES if of_outages else Layout("table"),
        start_s=start_s,
        length_s=length_s,
        offset_s=begun.standard_offset_s,
        typical=False,
        values={GRID_ON: on},
        wind_height_m=None,
        description=f'{what}, from "{first}" until "{last}", {begun.zone_name}',
    )


def _check_apart(
    table: Table, start_s: np.ndarray, length_s: np.ndarray, messages: Messages
) -> None:
    """One site's outages neither follow each other without a break, nor overlap."""
    start_s, length_s = np.unique([start_s, length_s], axis=1)
    rest_s = start_s[1:] - np.maximum.accumulate(start_s + length_s)[:-1]
    if len(rest_s) > 3 and ((rest_s >= 0) & (rest_s <= 60)).mean() > 0.9:
        raise table.error(
            "each row starts where the last one ends, so they are not all outages",
            f"Name the state with {table.setting('column')} if 1 means up, or outage_column if 1 "
            "means out; or choose the rows with where.",
        )
    if overlaps := int((rest_s < 0).sum()):
        messages.warn(
            f"{table.label}: {counted(overlaps, 'outage')} began within another, and counted as "
            f"part of it. If the file has other sites or alarms, give {table.setting('where')}."
        )
