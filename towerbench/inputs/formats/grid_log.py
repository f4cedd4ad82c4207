"""Read a log of the grid: a series of its state, its changes of state, or a list of outages."""

import re
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from towerbench.inputs.formats import intervals, outage_list
from towerbench.inputs.formats.dataset import Dataset, read_dataset
from towerbench.inputs.formats.grid_column import (
    GRID_ON,
    GridColumn,
    named_grid_on,
    one_is_up,
    refuse_other_sense,
)
from towerbench.inputs.formats.layout import Layout
from towerbench.inputs.messages import Messages, duration, quoted, quoted_list
from towerbench.inputs.tables.header import Row, is_comment, kind_of
from towerbench.inputs.tables.rows import read_rows
from towerbench.inputs.tables.table import Table, open_table
from towerbench.inputs.tables.time_columns import find_time
from towerbench.inputs.tables.units import base_name, key
from towerbench.inputs.tables.utc import times_of
from towerbench.sim.grid import Grid
from towerbench.sim.input_settings import SeriesSettings, SourceSettings

CHANGES = Layout("changes of state")
_PLACE_HEADER = re.compile("(site|station|tower|node|ne|location|entity)(id|name|code|no|number)?")
_KIND_HEADER = re.compile("(alarm|event)(name|type|text|description|source)?|field|metric")


def read_grid_file(path: Path, grid: Grid, messages: Messages) -> Dataset:
    """Read one of the `files` of [grid]."""
    table = open_table(path, grid, "[grid]")
    column = _state_column(table, grid)
    table, subjects = _of_one_site(table, grid.where, column)
    if column and not column.one_is_out and not named_grid_on(table):
        for subject in subjects:
            refuse_other_sense(table, subject, column.index)
    if ends := outage_list.find_ends(table, grid):
        return outage_list.read_outages(table, ends, column, grid.missing, messages)
    if column is None:
        raise table.error(
            f"does not say when the grid was up. Its columns are {quoted_list(table.names)}",
            f"Give {table.setting('column', table.names[-1])} if 1 means up, or outage_column if "
            "1 means out. For a list of outages, give start_column and end_column.",
        )
    return read_states(table, column, grid, messages)


def _state_column(table: Table, grid: Grid) -> GridColumn | None:
    if grid.outage_column:
        return GridColumn(table.column(grid.outage_column, "outage_column"), one_is_out=True)
    found = [table.column(grid.column, "column")] if grid.column else named_grid_on(table)
    return one_is_up(table, found, "column") if found else None


def _matching(table: Table, wanted: Mapping[int, set[str]]) -> Generator[Row, None, None]:
    """Blank the rows of other sites and alarms, so that the rest keep their line numbers."""
    with closing(table.rows()) as rows:
        for row in rows:
            fits = all(n < len(row) and key(row[n]) in keys for n, keys in wanted.items())
            yield row if fits else []


def _distinct(table: Table, columns: Sequence[int]) -> dict[int, list[str]]:
    """List what each column holds, in the rows of data."""
    found: dict[int, dict[str, str]] = {n: {} for n in columns}
    for chunk, _ in table.chunks() if columns else ():
        rows = [r for r in chunk if not is_comment(r) and "date" in map(kind_of, r)] or chunk
        for n, cells in found.items():
            cells.update({key(row[n]): row[n].strip() for row in rows})
    return {
        n: [cell for name, cell in cells.items() if name not in ("", key(table.names[n]))]
        for n, cells in found.items()
    }


def _of_one_site(
    table: Table, where: Mapping[str, Sequence[str]], state: GridColumn | None
) -> tuple[Table, list[str]]:
    """Keep the rows that `where` names, and refuse a mixture. Also return what they are about."""
    wanted = {table.column(name, "where"): texts for name, texts in where.items()}
    whole = table
    if wanted:
        keys = {n: set(map(key, texts)) for n, texts in wanted.items()}
        table = replace(table, rows=partial(_matching, table, keys))
    names = [base_name(name) for name in table.names]
    places = [n for n, name in enumerate(names) if _PLACE_HEADER.fullmatch(name)]
    # An alarm's serial number differs in every row, and is no sign of a mixture.
    kinds = [
        n
        for n, name in enumerate(names)
        if _KIND_HEADER.fullmatch(name) and "text" in map(kind_of, table.cells(n))
    ]
    held = _distinct(
        table, [n for n in (*wanted, *places, *kinds) if not state or n != state.index]
    )
    if wanted and not any(held.values()):
        has = "; ".join(
            f"{quoted(table.names[n])} holds {quoted_list(cells, 8)}"
            for n, cells in _distinct(whole, list(wanted)).items()
        )
        raise table.error(f"no row fits: {has}", f"Correct {table.setting('where')}.")
    for n, cells in held.items():
        if len(cells) > 1 and n not in wanted:
            chosen = f"where.{quoted(table.names[n])} = {quoted(cells[0])}"
            raise table.error(
                f"mixes the rows of {quoted_list(cells, 8)}",
                f"Choose one, or a list of them, as in {table.setting(chosen)}.",
            )
    about = [n for n in held if n in kinds or names[n].startswith("entity")]
    return table, [cell for n in about for cell in held[n]]


def read_states(
    table: Table, column: GridColumn, settings: SeriesSettings, messages: Messages
) -> Dataset:
    """Read a table of the grid's state alone, sampled at any step or written at each change."""
    time = find_time(table)
    if time is None:
        shared = {name: getattr(settings, name) for name in SeriesSettings.model_fields}
        source = SourceSettings(**shared, use=("grid",))
        return read_dataset(table, Layout("table"), source, messages, column)
    rows = read_rows(column.in_digits(table), time, [column.index], messages)
    times = times_of(table, rows, time.zone, messages)
    states = column.states(table, rows, settings.missing)
    # A dip shorter than the clock's tick has two rows of one time, and the later one stands.
    order = np.arange(len(states))[:: -1 if times.seconds[0] > times.seconds[-1] else 1]
    order = order[np.argsort(times.seconds[order], kind="stable")]
    order = order[np.diff(times.seconds[order], append=np.inf) > 0]
    start_s, on = times.seconds[order], states[order]
    length_s, layout, how = np.diff(start_s, append=start_s[-1]), CHANGES, CHANGES.name
    if _is_sampled(start_s, on):
        kept, cells = intervals.in_order(table, rows, times.seconds, states[None], messages)
        on = np.floor(cells[0])
        steps = intervals.local_steps(times.seconds[kept])
        label = settings.time_label or ("end" if time.counts_hours_from_one else "start")
        start_s, length_s = intervals.intervals(times.seconds[kept], steps, label)
        layout, how = Layout("table"), f"table, every {duration(float(np.median(steps)))}"
    return Dataset(
        table=table,
        layout=layout,
        start_s=start_s,
        length_s=length_s,
        offset_s=times.standard_offset_s,
        typical=False,
        values={GRID_ON: on},
        wind_height_m=None,
        description=f"{how}, {times.zone_name}; {column.describe(table)}",
    )


def _is_sampled(seconds: np.ndarray, on: np.ndarray) -> bool:
    """Tell a series, in which a missing row is a gap, from a log in which silence is no change."""
    if len(seconds) < 3:
        return False
    steps = intervals.local_steps(seconds)[:-1]
    regular = abs(np.diff(seconds) - steps) <= 0.1 * steps
    changes = abs(np.diff(on)) > 0
    return bool(regular.all() or (regular.mean() > 0.7 and changes.mean() < 0.7))
