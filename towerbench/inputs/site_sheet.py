"""Read a spreadsheet of sites: a column for each dotted key, and a row for each site."""

import math
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from towerbench.base.errors import InputError
from towerbench.base.files import MEGABYTE, check_readable
from towerbench.inputs.messages import quoted
from towerbench.inputs.overrides import Override
from towerbench.inputs.site_keys import SiteKey
from towerbench.inputs.tables import sheets
from towerbench.inputs.tables.header import Row, width_of
from towerbench.inputs.tables.numbers import AmbiguousNumberError, NumberColumn, decimal_mark
from towerbench.inputs.tables.table import HEAD_ROWS, MAX_COLUMNS, csv_rows, is_workbook
from towerbench.inputs.tables.units import key, split_unit

MAX_SHEET_BYTES = 50 * MEGABYTE
MAX_SITES = 50_000
_DELIMITERS = ",;\t|"
_NOT_SITES = ("total", "totals", "grandtotal", "sum", "average")


@dataclass(frozen=True)
class SheetRow:
    """One site of the spreadsheet: what its cells override, or why they cannot be read."""

    line: int
    name: str | None
    overrides: tuple[Override, ...] | InputError


def _key_count(row: Row) -> int:
    count = 0
    for cell in filter(None, row[:MAX_COLUMNS]):
        with suppress(InputError):
            count += bool(SiteKey.named(cell[:200]))
    return count


def _best_header(rows: Sequence[Row]) -> tuple[tuple[int, int], int]:
    """Score the row that names the most keys, or else the widest, and return its index too."""
    scores = [(_key_count(row), width_of(row)) for row in rows[:HEAD_ROWS]]
    most = max(scores, default=(0, 0))
    fitting = (n for n, score in enumerate(scores) if score == most or score[0] == most[0] > 0)
    index = next(fitting, 0)
    return scores[index] if scores else most, index


def _read_cells(path: Path) -> tuple[list[Row], str]:
    """Return a row of cells for each line, and the delimiter that makes the most keys of them."""
    check_readable(path, MAX_SHEET_BYTES)

    def head(delimiter: str, lines: int) -> list[Row]:
        with closing(csv_rows(path, delimiter)) as rows:
            return list(islice(rows, lines))

    def score(delimiter: str) -> tuple[int, int]:
        try:
            return _best_header(head(delimiter, 20))[0]
        except InputError:
            return -1, 0

    most = MAX_SITES + HEAD_ROWS
    if is_workbook(path):
        first_sheet = sheets.choose_sheet(path, "1", "")
        with closing(sheets.sheet_rows(path, first_sheet, percent_signs=True)) as rows:
            return list(islice(rows, most + 1)), ","
    delimiter = max(_DELIMITERS, key=score)
    return head(delimiter, most + 1), delimiter


def _columns(header: Row, path: Path, line: int) -> dict[int, SiteKey]:
    """Return the key of each column, except those that are unnamed or start with #."""
    keys: dict[int, SiteKey] = {}
    for n, cell in enumerate(header):
        if cell and not cell.startswith("#"):
            place = f"line {line}, column {n + 1} ({quoted(cell)})"
            try:
                found = SiteKey.named(cell)
            except InputError as error:
                cause = f"{error} Head a column of notes with #."
                raise InputError(cause, file=path, place=place) from None
            if found in keys.values():
                cause = "another column has this key"
                raise InputError(cause, file=path, place=place, remedy="Keep one.")
            keys[n] = found
    return keys


@dataclass(frozen=True)
class _Sheet:
    """What the header and the whole of a spreadsheet say about how to read each row."""

    path: Path
    header: Row
    keys: dict[int, SiteKey]
    decimal: str | None
    point_is_usual: bool
    most_cells: int
    currency: str  # The site file's.

    def row(self, line: int, cells: Row) -> SheetRow:
        given = {n: cell for n, cell in enumerate(cells) if cell}
        by_key = {str(self.keys[n]): cell for n, cell in given.items() if n in self.keys}
        name, currency = by_key.get("name"), by_key.get("currency", self.currency)
        for n, each in self.keys.items():
            if each.is_number and n in given:
                given[n] = (
                    given[n].removeprefix(currency).removesuffix(currency).strip() or given[n]
                )
        try:
            self._check_shape(line, cells, name)
            overrides = tuple(self._override(line, n, given[n]) for n in given if n in self.keys)
        except InputError as error:
            return SheetRow(line, name, error)
        return SheetRow(line, name, overrides)

    def _check_shape(self, line: int, cells: Row, name: str | None) -> None:
        unnamed = [n for n, cell in enumerate(cells) if cell and not any(self.header[n : n + 1])]
        if unnamed or len(cells) > self.most_cells:
            raise InputError(
                "this cell has no key above it",
                file=self.path,
                place=f"line {line}, column {unnamed[0] + 1 if unnamed else len(cells)}",
                remedy="Name every column. Decimal commas need semicolons between the cells.",
            )
        if key(name or "") in _NOT_SITES:
            cause, remedy = "this looks like a row of totals", "Delete it, or rename the site."
            raise InputError(cause, file=self.path, place=f"line {line}", remedy=remedy)

    def _override(self, line: int, column: int, cell: str) -> Override:
        site_key = self.keys[column]
        place = f"{self.path}, line {line}, column {column + 1} ({site_key})"
        try:
            return Override(site_key, self._value(site_key, cell), place)
        except InputError as error:
            raise InputError(str(error), place=place) from None

    def _value(self, site_key: SiteKey, cell: str) -> Any:
        if site_key.kind is str:
            return cell
        if not site_key.is_number or cell.lower() in ("inf", "none"):
            return site_key.value_of(cell)
        unit = split_unit(str(site_key).replace("_per_year", ""))[1]
        reader = NumberColumn(self.decimal, unit, point_is_usual=self.point_is_usual)
        try:
            number = float(reader.read([cell])[0])
        except AmbiguousNumberError:
            raise InputError(
                f"{quoted(cell)} could have decimals or thousands",
                remedy="Write it with no thousands separator, or with more or fewer decimals.",
            ) from None
        if reader.unit or not math.isfinite(number):
            raise InputError(
                f"{quoted(cell)} is not a number in this key's unit or the site's currency",
                remedy="Correct it, or empty the cell to keep the site file's value.",
            )
        return number


def read_site_sheet(path: Path, currency: str) -> list[SheetRow]:
    """Read the sites. A fault of the header refuses the file, and one of a row only that row."""
    raw, delimiter = _read_cells(path)
    rows = [[cell.strip() for cell in row] for row in raw]
    _, at = _best_header(rows)
    header = rows[at] if rows else []
    keys = _columns(header, path, at + 1)
    body = {
        line: row
        for line, row in enumerate(rows[at + 1 :], at + 2)
        if any(map(key, row)) and row != header and not row[0].startswith("# ")
    }
    if not (keys and body):
        remedy = "Give a header of keys, such as name and load.mean_kw, and a row for each site."
        raise InputError("holds no sites", file=path, remedy=remedy)
    if len(body) > MAX_SITES or len(rows) > MAX_SITES + HEAD_ROWS:
        raise InputError(f"is past the limit of {MAX_SITES:,} rows", file=path, remedy="Split it.")
    numbers = [n for n, each in keys.items() if each.is_number]
    decimal = decimal_mark(
        row[n].strip(currency) for row in body.values() for n in numbers if n < len(row)
    )
    # A decimal comma among commas shows as a row with more cells than the others, if only blanks.
    most_cells = max(len(header), min(map(len, body.values())))
    if is_workbook(path):
        decimal, most_cells = ".", max(map(len, rows))
    sheet = _Sheet(path, header, keys, decimal, delimiter != ";", most_cells, currency)
    return [sheet.row(line, row) for line, row in body.items()]
