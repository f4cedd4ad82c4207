"""Find and read a column that says whether the grid is up, without ever guessing its sense."""

import re
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from towerbench.base.arrays import Floats
from towerbench.inputs.messages import counted, quoted
from towerbench.inputs.tables.header import Row
from towerbench.inputs.tables.rows import Rows, row_at
from towerbench.inputs.tables.table import Table
from towerbench.inputs.tables.units import base_name, key, words
from towerbench.sim.input_settings import SourceSettings

GRID_ON = "grid_on"
_UP_HEADER = re.compile("(grid|mains)(on|up|ok|available|present)")
_OUT_PART = re.compile(
    "outage|fail|fault|alarm|loss|lost|interrupt|absent|unavail|shed|downtime|offline"
    "|(off|out|down|cut)s?$|^not?(grid|mains|power|supply)"
)
_OUT_WORDS = {"off", "out", "down", "cut", "no", "not"}
_FLAGS = {"true": "1", "on": "1", "false": "0", "off": "0"}
# Under "Mains fail", up could be said of the mains or of the alarm, so there these are refused.
_UP_OR_DOWN = {"up": "1", "down": "0"}


def speaks_of_outages(name: str) -> bool:
    """Tell whether a name suggests that 1 means that the grid is out."""
    name = re.sub(r"on[\W_]*off|up[\W_]*down", "", name, flags=re.IGNORECASE)
    return bool(_OUT_PART.search(key(name)) or _OUT_WORDS & set(words(name)))


def _in_digits(table: Table, column: int, digits: Mapping[str, str]) -> Generator[Row, None, None]:
    with closing(table.rows()) as rows:
        for row in rows:
            if column < len(row) and (digit := digits.get(row[column].strip().lower())):
                row[column] = digit
            yield row


@dataclass(frozen=True)
class GridColumn:
    """A table's column of the grid's state, and which way round it reads."""

    index: int
    one_is_out: bool = False

    def in_digits(self, table: Table) -> Table:
        """Return the table with this column's words, such as on and off, as 1 and 0."""
        digits = _FLAGS if self.one_is_out else _FLAGS | _UP_OR_DOWN
        return replace(table, rows=partial(_in_digits, table, self.index, digits))

    def states(self, table: Table, rows: Rows, missing: Sequence[float]) -> Floats:
        """Return 1 where the grid is up, 0 where it is out and NaN where that is not known."""
        values = rows.values[self.index]
        values = np.where(np.isin(values, missing), np.nan, values)
        if (odd := ~np.isnan(values) & ~np.isin(values, (0, 1))).any():
            line, value = int(rows.lines[odd.argmax()]), values[odd.argmax()]
            remedy = "Write 1, true, on or up while the grid is up, and 0, false, off or down."
            if self.one_is_out:
                remedy = "Write 1, true or on during an outage, and 0, false or off."
            if np.isfinite(value):
                remedy += f" If it marks a missing value, add missing = [{value:g}]."
            raise table.error(
                f"{quoted(row_at(table, line)[self.index])} in {quoted(table.names[self.index])} "
                f"is not a state of the grid ({counted(int(odd.sum()), 'such cell')})",
                remedy,
                line,
            )
        return 1 - values if self.one_is_out else values

    def describe(self, table: Table) -> str:
        sense = "out" if self.one_is_out else "up"
        return f"the grid {quoted(table.names[self.index])}, with 1 for {sense}"


def named_grid_on(table: Table) -> list[int]:
    """Return the columns whose headers can only mean that 1 is up."""
    named = [n for n, name in enumerate(table.names) if _UP_HEADER.fullmatch(base_name(name))]
    return [n for n in named if key(table.names[n]) == key(GRID_ON)] or named


def history_columns(table: Table, settings: SourceSettings) -> list[int]:
    """Return the columns of a history's file that are, or could be, its grid_on."""
    wanted = settings.columns.grid_on
    if (settings.use and "grid" not in settings.use) or (wanted or "").lower() == "none":
        return []
    return [table.column(wanted, "columns.grid_on")] if wanted else named_grid_on(table)


def one_is_up(table: Table, candidates: Sequence[int], setting: str) -> GridColumn:
    """Take the one candidate as 1 for up, unless its header says the opposite."""
    index = table.only(candidates, "the grid's state", setting)
    refuse_other_sense(table, table.names[index], index)
    return GridColumn(index)


def refuse_other_sense(table: Table, name: str, index: int) -> None:
    """Refuse to read a column as 1 for up, if `name`, which describes it, suggests otherwise."""
    if not speaks_of_outages(name):
        return
    remedy = f"give outage_column = {quoted(table.names[index])} under [grid]"
    remedy += " instead" if table.section == "[grid]" else ", and list the file there too"
    raise table.error(
        f"{quoted(name)} sounds as if 1 means an outage, but would be read as 1 for up",
        f"If 1 is an outage, {remedy}. If 1 is up, change that name to grid_on in the file.",
    )
