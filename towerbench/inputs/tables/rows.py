"""Read the times and the chosen columns of a table into arrays, chunk by chunk."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from towerbench.base.arrays import Bools, Floats, Ints
from towerbench.inputs.messages import Messages, counted, quoted
from towerbench.inputs.tables import local_time
from towerbench.inputs.tables.column_buffer import ColumnBuffer, TimestampBuffer
from towerbench.inputs.tables.header import Row, is_comment, width_of
from towerbench.inputs.tables.numbers import AmbiguousNumberError, NumberColumn
from towerbench.inputs.tables.table import Table
from towerbench.inputs.tables.time_columns import TimeColumns
from towerbench.inputs.tables.timestamps import (
    DAY_S,
    Timestamps,
    read_compact,
    read_formatted,
    read_stamps,
)
from towerbench.inputs.tables.units import key

UNDATED_START_S = 978_307_200  # 1 January 2001, a Monday
MAX_SERIES = 10_000
_SPREADSHEET_EPOCH_DAYS = 25569


@dataclass(frozen=True)
class Rows:
    """A table's data as arrays, in the file's order.

    A value is NaN where its cell is blank, and infinite where it is text.
    """

    lines: Ints
    wall_s: Floats  # seconds since 1970 on the file's own clock
    offset_s: Floats  # from UTC; NaN where the row states none
    values: dict[int, Floats]  # by column
    cell_units: dict[int, str]  # the unit that a column's cells carry, as in "950 W"
    dated: bool = True
    series: Ints | None = None  # indexes `series_names`, in a table that holds several
    series_names: tuple[tuple[str, ...], ...] = ()

    def of_series(self, index: int) -> "Rows":
        return self if self.series is None else self.take(self.series == index)

    def take(self, keep: Bools) -> "Rows":
        if keep.all():
            return self
        return replace(
            self,
            lines=self.lines[keep],
            wall_s=self.wall_s[keep],
            offset_s=self.offset_s[keep],
            values={column: values[keep] for column, values in self.values.items()},
            series=None if self.series is None else self.series[keep],
        )


def _readers(table: Table, columns: Sequence[int]) -> dict[int, NumberColumn]:
    mark, usual = table.decimal(), table.delimiter != ";"
    return {n: NumberColumn(mark, table.unit(n), point_is_usual=usual) for n in columns}


def _read_numbers(table: Table, reader: NumberColumn, cells: list[str], lines: Ints) -> Floats:
    try:
        return reader.read(cells)
    except AmbiguousNumberError as error:
        cell = str(error)
        raise table.error(
            f"{quoted(cell)} could have decimals or thousands",
            f"Name the decimal mark with {table.setting('decimal', ',', '.')}.",
            int(lines[cells.index(cell)]),
        ) from None


def _stamps(table: Table, time: TimeColumns, chunk: list[Row]) -> Timestamps:
    if not table.settings.time_format:
        return read_stamps(time.texts(chunk))
    try:
        return read_formatted(time.texts(chunk), table.settings.time_format)
    except ValueError as error:
        raise table.error(str(error), f"Correct {table.setting('time_format')}.") from None


def _from_numbers(table: Table, time: TimeColumns, number: Floats) -> tuple[Floats, float, bool]:
    """Read plain numbers as times. Also return their offset from UTC, and if they have dates."""
    middle = float(np.nanmedian(number))
    compact = read_compact(number[:5000])
    if np.isfinite(compact).sum() > 0.99 * np.isfinite(number[:5000]).sum():
        return read_compact(number), np.nan, True
    for per_second in (1, 1e3, 1e6, 1e9):  # Unix time in s, ms, µs or ns
        if 5e8 < middle / per_second < 5e9:
            seconds = number / per_second
            return np.where((seconds >= 0) & (seconds < 7e9), seconds, np.nan), 0.0, True
    if time.elapsed_unit_s:
        seconds = number * time.elapsed_unit_s
        return np.where(abs(seconds) < 4e9, UNDATED_START_S + seconds, np.nan), np.nan, False
    # A spreadsheet's serial dates count days, and these are from 1954 to 2119.
    # Events can be days apart, but then have a time of day.
    like_days = np.ptp(number[:2]) <= 1 or (number % 1 > 0).mean() > 0.5
    if np.nanmin(number) > 20_000 and np.nanmax(number) < 80_000 and like_days:
        return np.round((number - _SPREADSHEET_EPOCH_DAYS) * DAY_S), np.nan, True
    raise table.error(
        f"{quoted(table.names[time.columns[0]])} holds numbers that are not Unix time or dates",
        "For elapsed time, put the unit in the header, as in time_s or time_h. For another "
        f"column, use {table.setting('time_column')}.",
    )


def row_at(table: Table, line: int) -> Row:
    return next(chunk[line - lines[0]] for chunk, lines in table.chunks() if line <= lines[-1])


def _holds_numbers(row: Row, columns: Sequence[int]) -> bool:
    """Tell a damaged row from an empty one, a comment or the header over again."""
    numeric = (row[column].strip().lstrip("-.,")[:1].isdigit() for column in columns)
    return any(numeric) and not is_comment(row)


def _check_shape(
    table: Table, time: TimeColumns, chunk: list[Row], lines: Ints, timed: Bools
) -> None:
    """Refuse a row that is wider than the header, and a second header with other columns."""
    width, names = len(table.names), [key(name) for name in table.names]
    if max(map(len, chunk)) > width:
        for row, line in compress(zip(chunk, lines, strict=True), timed):
            if "".join(row[width:]).strip():
                raise table.error(
                    f"the row has {width_of(row)} cells and the header {width}",
                    "Name every column. Decimal commas need semicolons between the cells.",
                    int(line),
                )
    for index in np.flatnonzero(~timed):
        again = [key(cell) for cell in chunk[index][:width]]
        changed = [a and not name.startswith(a) for a, name in zip(again, names, strict=True)]
        # A legend under the table also names the columns, but no data follow it.
        is_header = all(again) or (timed[index:].any() and sum(map(bool, again)) > 1)
        if any(changed) and names[time.columns[0]] in again and is_header:
            raise table.error(
                "a second header has other columns than the first",
                "Split the file there.",
                int(lines[index]),
            )


def read_rows(
    table: Table,
    time: TimeColumns,
    columns: Sequence[int],
    messages: Messages,
    series_columns: Sequence[int] = (),
) -> Rows:
    """Read every row that has a time. Titles, footers, comments and empty rows are passed over."""
    if any(map(table.is_garbled, columns)):
        messages.warn(
            f"{table.label} is in an unknown code page, so its headers show garbled. Its figures "
            "are not affected, but check their units."
        )
    readers = _readers(table, columns)
    names: dict[tuple[str, ...], int] = {}
    values = {column: ColumnBuffer() for column in readers}
    stamps, all_lines, series = TimestampBuffer(), ColumnBuffer(np.int32), ColumnBuffer(np.int32)
    for chunk, lines in table.chunks():
        read = _stamps(table, time, chunk)
        timed = np.asarray(np.isfinite([*read.wall_s, read.number]).any(axis=0))
        _check_shape(table, time, chunk, lines, timed)
        keep = timed.copy()
        keep[~timed] = [
            _holds_numbers(row, [*columns, *time.columns]) for row in compress(chunk, ~timed)
        ]
        chunk, lines = list(compress(chunk, keep)), lines[keep]
        stamps.add(read, keep)
        all_lines.add(lines)
        for column, reader in readers.items():
            values[column].add(_read_numbers(table, reader, [row[column] for row in chunk], lines))
        if series_columns:
            labels = zip(*([row[n].strip() for row in chunk] for n in series_columns), strict=True)
            series.add(np.array([names.setdefault(x, len(names)) for x in labels], np.int32))
            if len(names) > MAX_SERIES:
                raise table.error(f"is past the limit of {MAX_SERIES:,} series", "Export fewer.")
    lines = all_lines.array()
    wall_s, offset_s, dated = _resolve_times(table, time, stamps.release(), lines, messages)
    rows = Rows(
        lines=lines,
        wall_s=wall_s,
        offset_s=offset_s,
        values={column: buffer.array() for column, buffer in values.items()},
        cell_units={column: reader.unit for column, reader in readers.items()},
        dated=dated,
        series=series.array() if series_columns else None,
        series_names=tuple(names),
    )
    _report_untimed(table, time, rows, messages)
    return rows.take(np.isfinite(wall_s))


def read_undated(table: Table, columns: Sequence[int]) -> Rows:
    """Read a table that has no times, where a row's place is all that dates it."""
    readers = _readers(table, columns)
    line_parts, parts = [], []
    for chunk, lines in table.chunks():
        cells = {column: [row[column] for row in chunk] for column in readers}
        parts.append([_read_numbers(table, readers[n], cells[n], lines) for n in readers])
        blank = np.array([not width_of(row) or is_comment(row) for row in chunk])
        line_parts.append(np.where(blank, 0, lines).astype(np.int32))
    lines, values = np.concatenate(line_parts), np.concatenate(parts, axis=1)
    keep = lines > 0
    last_with_number = np.flatnonzero(np.isfinite(values).any(axis=0)).max(initial=-1)
    keep[last_with_number + 1 :] = False
    nothing = np.full(len(lines), np.nan)
    units = {column: reader.unit for column, reader in readers.items()}
    return Rows(lines, nothing, nothing, dict(zip(readers, values, strict=True)), units).take(keep)


def _resolve_times(
    table: Table, time: TimeColumns, stamps: Timestamps, lines: Ints, messages: Messages
) -> tuple[Floats, Floats, bool]:
    """Read the time column as dates or as plain numbers, whichever most of its cells are.

    Return the wall-clock times, their offsets from UTC, and whether they have dates.
    """
    wall_s = local_time.choose_order(table, stamps.wall_s, lines, messages)
    if np.isfinite(stamps.number).sum() <= np.isfinite(wall_s).sum():
        return wall_s, stamps.offset_s, True
    wall_s[:], stamps.offset_s[:], dated = _from_numbers(table, time, stamps.number)
    return wall_s, stamps.offset_s, dated


def _report_untimed(table: Table, time: TimeColumns, rows: Rows, messages: Messages) -> None:
    """Warn of a few rows whose time cannot be read, and refuse many."""
    timed = np.isfinite(rows.wall_s)
    lost = ~timed
    if timed.any():
        # A few lines after the last time are a footer, such as a row of totals.
        last = len(timed) - int(timed[::-1].argmax())
        trailing = len(timed) - last
        if 0 < trailing <= 10 and trailing < last:
            messages.note(f"{table.label}: the lines from {rows.lines[last]} on are not data.")
            lost[last:] = False
    elif not lost.any():
        raise table.error("no row has a time", f"Check {table.setting('time_column')}.")
    if not lost.any():
        return
    line = int(rows.lines[lost.argmax()])
    cause = f"{quoted(time.texts([row_at(table, line)])[0])} is not a date and time"
    count = counted(int(lost.sum()), "such row")
    if lost.sum() > max(1, len(lost) // 200) or not timed.any():
        settings = f"{table.setting('date_order')} or {table.setting('time_format')}"
        raise table.error(f"{cause} ({count})", f"Correct it, or check {settings}.", line)
    messages.warn(f"{table.label}, line {line}: {cause}. Left out {count}.")


def numeric_column(table: Table, rows: Rows, column: int, messages: Messages) -> Floats:
    """Return a column with stray text as gaps. Refuse one that is more than a twentieth text."""
    values = rows.values[column]
    text = np.isinf(values)
    if text.any():
        line = int(rows.lines[text.argmax()])
        cell = row_at(table, line)[column]
        cause = f"{quoted(cell)} in {quoted(table.names[column])} is not a number"
        count = counted(int(text.sum()), "such cell")
        if text.sum() > max(1, len(text) // 20):
            raise table.error(f"{cause} ({count})", "Correct them, or choose another column.", line)
        messages.warn(f"{table.label}, line {line}: {cause}. Took {count} as missing.")
        values = np.where(text, np.nan, values)
    return values
