"""Settle what says when a site's grid is out: its [grid] table, a log, or the history."""

import re
from collections.abc import Sequence

from towerbench.inputs.formats.dataset import Dataset
from towerbench.inputs.formats.grid_column import GridColumn, history_columns, one_is_up
from towerbench.inputs.messages import Messages, quoted
from towerbench.inputs.tables.table import Table
from towerbench.inputs.tables.units import key
from towerbench.sim.grid import Grid
from towerbench.sim.input_settings import SourceSettings


def history_column(
    table: Table, source: SourceSettings, grid: Grid | None, messages: Messages
) -> GridColumn | None:
    """Return the grid_on column of a history's file, if it has one and the site uses it."""
    if not (found := history_columns(table, source)):
        return None
    if grid and not grid.outages_key:
        return one_is_up(table, found, "columns.grid_on")
    cause = "the site has no grid. Add a [grid] table with price_per_kwh"
    if grid:
        cause = f"{grid.outages_key} under [grid] gives the outages. Remove that"
    messages.warn(
        f"The history's column {quoted(table.names[found[0]])} is not used, since {cause} to use "
        f"it, or set {table.setting('columns.grid_on', 'none')}."
    )
    return None


def say_if_never_out(grid: Grid, datasets: Sequence[Dataset], messages: Messages) -> None:
    """For a grid with no log: note that it never fails, unless its table gives outages."""
    if grid.outages_key:
        return
    messages.note(
        "The grid never fails. If it does, give outage_h_per_day, daily_outages or files under "
        "[grid], or a grid_on column in the history."
    )
    for table in (dataset.table for dataset in datasets):
        for name in table.names:
            if re.search("^grid(?!on)|mains|outage|blackout", key(name)):
                messages.warn(
                    f"The grid never fails, since the history's column {quoted(name)} is not read. "
                    f"If 1 there means up, give {table.setting('columns.grid_on', name)}. If it "
                    "means out, list the file under [grid], with outage_column."
                )
