"""Read a sheet of an xlsx workbook as rows of text, as a CSV file would give them."""

import re
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from towerbench.base.errors import InputError
from towerbench.base.files import MEGABYTE
from towerbench.inputs.messages import quoted, quoted_list, setting_text
from towerbench.inputs.tables.units import key

MAX_UNPACKED_BYTES = 300 * MEGABYTE


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    """Open a workbook within the size limit, and report any fault in it as an `InputError`."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > MAX_UNPACKED_BYTES:
            raise InputError(
                f"unpacks to {size / MEGABYTE:,.0f} MB, past the limit of "
                f"{MAX_UNPACKED_BYTES / MEGABYTE:g} MB for a workbook",
                file=path,
                remedy="Save it as CSV.",
            )
        with path.open("rb") as stream:
            with warnings.catch_warnings(action="ignore"):
                book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            with closing(book):
                yield book
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            f"is not a readable xlsx workbook ({error})",
            file=path,
            remedy="Unpack it if it is an archive, or save it as xlsx or CSV.",
        ) from None


def _cells(sheet: Any, values_only: bool = True) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some writers state a wrong size, which would cut the table short
    yield from sheet.iter_rows(values_only=values_only)


def _text(value: object) -> str:
    # A spreadsheet keeps time as a fraction of a day, and drifts when a column is filled down.
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, time):
        return _text(datetime.combine(datetime.min, value))[11:]
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)


def choose_sheet(path: Path, wanted: str | None, section: str) -> str:
    """Return the sheet that is asked for, or the only one that holds a table of figures."""
    with _workbook(path) as book:
        names: list[str] = [sheet.title for sheet in book.worksheets]
        if wanted:
            found = [name for name in names if key(name) == key(wanted)]
            found = found or [name for n, name in enumerate(names, 1) if str(n) == wanted]
        else:
            figures = {
                sheet.title: sum(
                    any(_text(cell)[:1].isdigit() for cell in row)
                    for row in islice(_cells(sheet), 100)
                )
                for sheet in book.worksheets
                if sheet.sheet_state == "visible"
            }
            most = max(figures.values())
            found = [name for name, rows in figures.items() if rows * 2 >= most]
    if len(found) == 1:
        return found[0]
    cause = (
        f"has no sheet {quoted(wanted)}, only" if wanted else "has several tables, on the sheets"
    )
    raise InputError(
        f"{cause} {quoted_list(found or names)}",
        file=path,
        remedy=f"Choose one with {setting_text(section, 'sheet', (found or names)[0])}.",
    )


def _as_shown(cell: Any) -> str:
    if type(cell.value) in (int, float) and re.search(r"[0#] ?%", cell.number_format):
        return f"{100 * cell.value:.12g}%"
    return _text(cell.value)


def sheet_rows(
    path: Path, name: str, percent_signs: bool = False
) -> Generator[list[str], None, None]:
    """With `percent_signs`, a cell that shows 10% reads so, and not as the 0.1 that it stores."""
    with _workbook(path) as book:
        for row in _cells(book[name], values_only=not percent_signs):
            yield list(map(_as_shown if percent_signs else _text, row))
