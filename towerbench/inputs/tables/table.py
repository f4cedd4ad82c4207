"""Open a CSV file or a workbook, however it was saved, as named columns of text."""

import csv
import io
import re
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from towerbench.base.arrays import Ints
from towerbench.base.errors import InputError
from towerbench.base.files import MEGABYTE, check_readable, encoding_of, looks_garbled
from towerbench.inputs.messages import quoted, quoted_list, setting_text
from towerbench.inputs.tables import header, sheets
from towerbench.inputs.tables.header import Row, width_of
from towerbench.inputs.tables.numbers import decimal_mark
from towerbench.inputs.tables.units import Unit, base_name, key, split_unit
from towerbench.sim.input_settings import TableSettings

MAX_TABLE_BYTES = 1000 * MEGABYTE
MAX_ROWS = 20_000_000
MAX_COLUMNS = 2000
HEAD_ROWS = 300
_CELLS_AT_ONCE = 200_000
_NOT_TABLES = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (xls), or one with a password",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF document",
    b"\x89HDF": "a NetCDF or HDF file",
    b"CDF\x01": "a NetCDF file",
    b"CDF\x02": "a NetCDF file",
    b"PAR1": "a Parquet file",
    b"SQLite format": "an SQLite database",
}

_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874",
               "cp932", "gbk", "cp949", "cp950")  # fmt: skip

RowSource = Callable[[], Generator[Row, None, None]]


@dataclass(frozen=True)
class Table:
    """An opened table: its header, a sample of its rows, and a way to read all of them as text."""

    file: Path | str
    settings: TableSettings
    section: str  # where the user writes these settings
    rows: RowSource
    names: tuple[str, ...]  # "column 1" and so on where there is no header
    has_header: bool
    preamble: tuple[Row, ...]  # the rows above the header
    sample: tuple[Row, ...]  # the first rows of data
    first_row: int  # of data, from 0
    delimiter: str
    user_units: Mapping[int, Unit | None] = field(default_factory=dict)  # the user's, by column

    @property
    def label(self) -> str:
        return Path(self.file).name

    def setting(self, name: str, *values: str) -> str:
        """Write a setting as the user would give it for this file, to quote in a remedy."""
        return setting_text(self.section, name, *values)

    def error(self, cause: str, remedy: str, line: int | None = None) -> InputError:
        place = f"line {line}" if line else None
        return InputError(cause, file=self.file, place=place, remedy=remedy)

    def cells(self, column: int) -> list[str]:
        """Return a column's cells in the sample."""
        return [row[column].strip() for row in self.sample if column < len(row)]

    def unit(self, column: int) -> Unit | None:
        return self.user_units.get(column) or split_unit(self.names[column])[1]

    def is_garbled(self, column: int) -> bool:
        """Tell whether a column's header is in a code page other than the one it was read in."""
        if not (looks_garbled(self.names[column]) and isinstance(self.file, Path)):
            return False
        with open_text(self.file) as stream:
            return stream.encoding == "cp1252" and not is_workbook(self.file)

    def ends_mid_line(self) -> bool:
        if not isinstance(self.file, Path) or is_workbook(self.file):
            return False
        with self.file.open("rb") as stream:
            stream.seek(max(self.file.stat().st_size - 4096, 0))
            return not stream.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))

    def decimal(self) -> str | None:
        found = decimal_mark(cell for row in self.sample[:100] for cell in row[:100])
        return self.settings.decimal or found

    def find(self, *names: str) -> int | None:
        """Return the first column with one of these names, whatever unit follows the name."""
        for name in names:
            for column, have in enumerate(self.names):
                if key(name) in (key(have), split_unit(have)[0]):
                    return column
        return None

    def column(self, wanted: str, setting: str) -> int:
        """Return the column that a user names: in full, by a part of the name, or by its number."""
        tests: tuple[Callable[[int, str], bool], ...] = (
            lambda _, name: name == wanted,
            lambda number, _: str(number) == wanted,
            lambda _, name: key(name) == key(wanted),
            lambda _, name: key(wanted) in (split_unit(name)[0], base_name(name)),
            lambda _, name: not wanted.isdigit() and key(wanted) in key(name),
            lambda _, name: any(garbled in name for garbled in _as_cp1252(wanted)),
        )
        for test in tests:
            if found := [n for n, name in enumerate(self.names) if test(n + 1, name)]:
                return self.only(found, quoted(wanted), setting)
        raise self.error(
            f"has no column {quoted(wanted)}. Its columns are {quoted_list(self.names)}",
            f"Correct {self.setting(setting)}.",
        )

    def only(self, columns: Sequence[int], what: str, setting: str) -> int:
        """Return the one column among these candidates, or ask the user to choose."""
        if len(columns) == 1:
            return columns[0]
        candidates = ", ".join(f"{quoted(self.names[n])} (column {n + 1})" for n in columns[:24])
        raise self.error(
            f"several columns could be {what}: {candidates}",
            f"Choose by name or number, as in {self.setting(setting, str(columns[0] + 1))}.",
        )

    def chunks(self) -> Iterator[tuple[list[Row], Ints]]:
        """Yield the data rows, each at least as wide as the header, with their line numbers."""
        width, line = len(self.names), self.first_row + 1
        with closing(self.rows()) as source:
            rows = islice(source, self.first_row, None)
            while chunk := list(islice(rows, max(_CELLS_AT_ONCE // width, 100))):
                if line + len(chunk) > MAX_ROWS:
                    raise self.error(f"is past the limit of {MAX_ROWS:,} rows", "Split it.")
                if min(map(len, chunk)) < width:
                    chunk = [row + [""] * (width - len(row)) for row in chunk]
                yield chunk, np.arange(line, line + len(chunk), dtype=np.int32)
                line += len(chunk)


def _as_cp1252(text: str) -> Iterator[str]:
    """Yield what becomes of a header that was saved in each of Windows's other code pages."""
    for page in () if text.isascii() else _CODE_PAGES:
        with suppress(UnicodeEncodeError):
            yield text.encode(page).decode("cp1252", "replace")


def open_text(path: Path) -> TextIO:
    """Open a file in its own encoding. Bytes that do not fit can only be in text, not figures."""
    with path.open("rb") as stream:
        head = stream.read(65536)
    for mark, what in _NOT_TABLES.items():
        if head.startswith(mark):
            raise InputError(f"this is {what}", file=path, remedy="Give it as CSV or xlsx.")
    return path.open(encoding=encoding_of(head), errors="replace")


def text_of(path: Path, characters: int = -1) -> str:
    """Return a file's text, or only its first `characters`."""
    with open_text(path) as stream:
        return stream.read(characters)


def is_workbook(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(4) == b"PK\x03\x04"


def _lines(stream: TextIO, file: Path | str) -> Iterator[str]:
    """Yield lines without the NULs of a power cut and the marks of files that were joined."""
    while block := stream.read(MEGABYTE):
        rest = stream.readline(MEGABYTE)
        if len(rest) == MEGABYTE:
            raise InputError("a line is longer than 1 MB", file=file, remedy="Give a CSV table.")
        block = (block + rest).replace("\0", "").replace("\ufeff", "").replace("\x1a", "")
        yield from io.StringIO(block)


def _text_rows(
    opener: Callable[[], TextIO], file: Path | str, delimiter: str
) -> Generator[Row, None, None]:
    """Yield a row for each line of a CSV file, so that rows can be counted as lines."""
    with opener() as stream:
        lines = _lines(stream, file)
        if delimiter == " ":
            lines = (" ".join(line.split()) for line in lines)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        done = 0
        try:
            for row in reader:
                yield row
                done += 1
                if done != reader.line_num:
                    # A cell that spans lines is a wrapped header or a remark, unless it holds rows.
                    if re.search(rf"\n[^\n]*\d{re.escape(delimiter)}[-\d]", "\r".join(row)):
                        raise csv.Error
                    yield from ([] for _ in range(reader.line_num - done))
                    done = reader.line_num
        except csv.Error:
            raise InputError(
                "a quotation mark is not closed, or this is not a table",
                file=file,
                place=f"line {max(done, 1)}",
                remedy="Correct that line.",
            ) from None


def csv_rows(path: Path, delimiter: str) -> Generator[Row, None, None]:
    return _text_rows(partial(open_text, path), path, delimiter)


def open_table(path: Path, settings: TableSettings, section: str) -> Table:
    """Open a CSV or xlsx file. `section` is where the user writes `settings`, for remedies."""
    check_readable(path, MAX_TABLE_BYTES)
    if is_workbook(path):
        sheet = sheets.choose_sheet(path, settings.sheet, section)
        return _table_of(partial(sheets.sheet_rows, path, sheet), path, settings, section)
    with open_text(path) as stream:
        delimiter = header.find_delimiter(list(islice(_lines(stream, path), HEAD_ROWS)))
    return _table_of(partial(csv_rows, path, delimiter), path, settings, section, delimiter)


def frame_table(
    frame: pd.DataFrame, file: Path | str, settings: TableSettings, section: str
) -> Table:
    """Read a data frame as the CSV file that it would make, so that both get the same checks."""
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    timed = not pd.api.types.is_numeric_dtype(frame.index) or frame.index.name is not None
    text = frame.to_csv(
        index=timed, index_label=str(frame.index.name or "time"), lineterminator="\n"
    )
    rows = partial(_text_rows, partial(io.StringIO, text), file, ",")
    return _table_of(rows, file, settings, section)


def _split_again(rows: RowSource, delimiter: str) -> Generator[Row, None, None]:
    """Split rows that a spreadsheet, expecting another delimiter, put in one cell each."""
    with closing(rows()) as source:
        for row in source:
            line = delimiter.join(row)[:100_000].replace("\n", " ").replace("\r", " ")
            yield next(csv.reader([line], delimiter=delimiter))


def _table_of(
    rows: RowSource, file: Path | str, settings: TableSettings, section: str, delimiter: str = ","
) -> Table:
    """Find the header and the first row of data among the first rows."""
    with closing(rows()) as source:
        head = list(islice(source, HEAD_ROWS))
    widest = max(map(width_of, head), default=0)
    if widest > MAX_COLUMNS:
        cause = f"is past the limit of {MAX_COLUMNS:,} columns"
        raise InputError(cause, file=file, remedy="Give a table with a row for each time.")
    first = header.find_data(head)
    if first is None and widest == 1:
        inner = header.find_delimiter([" ".join(row[0].splitlines()) for row in head if row])
        if inner in ",;\t":
            return _table_of(partial(_split_again, rows, inner), file, settings, section, inner)
    if first is None:
        cause = "holds no rows of figures" if widest else "is empty"
        raise InputError(cause, file=file, remedy="Give a table with a row for each time.")
    sample = [row for row in head[first:] if width_of(row)]
    above = [row for row in head[:first] if width_of(row)]
    width = max(map(width_of, sample[:3]))
    names, preamble_rows = header.find_names(above, width)
    count = width_of(names) or max(map(width_of, sample))
    padded = names + [""] * count
    return Table(
        file=file,
        settings=settings,
        section=section,
        rows=rows,
        names=tuple(padded[n] or f"column {n + 1}" for n in range(count)),
        has_header=bool(names),
        preamble=tuple(above[:preamble_rows]),
        sample=tuple(sample),
        first_row=first,
        delimiter=delimiter,
    )
