"""The `report` command: draw a report again from its stored record."""

import importlib
from pathlib import Path
from typing import Annotated

import typer

from towerbench.base.errors import InputError
from towerbench.cli.output import JsonFlag, print_json, say

# Each kind of record, and the module of `towerbench.reports` that draws it.
_DRAWN_BY = {
    "design.json": "sizing",
    "run.json": "replay",
    "age.json": "health",
    "status.json": "fleet",
    "what_if.json": "what_if",
}


def _record_in(folder: Path) -> Path | None:
    """Return the folder's record. If commands have shared the folder, that is the newest."""
    records = [folder / name for name in _DRAWN_BY if (folder / name).is_file()]
    return max(records, key=lambda path: path.stat().st_mtime, default=None)


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of results.")],
    as_json: JsonFlag = False,
) -> None:
    """Draw a result folder's report again, from the record in it.

    \b
    Examples:
      towerbench report design
      towerbench report run

    Given the folder of a demo or of many sites, it draws the report of each folder inside.
    """
    if folder.name in _DRAWN_BY and folder.is_file():
        records = [folder]
    elif not folder.is_dir():
        raise InputError("no such folder", file=folder, remedy="Name one that --out made.")
    elif record := _record_in(folder):
        records = [record]
    else:
        records = list(filter(None, map(_record_in, sorted(folder.iterdir()))))
    if not records:
        raise InputError(
            f"holds none of {', '.join(_DRAWN_BY)}", file=folder, remedy="Name one that --out made."
        )
    reports = []
    for record in records:
        module = importlib.import_module(f"towerbench.reports.{_DRAWN_BY[record.name]}")
        reports.append(module.draw(record.parent))
        if not as_json:
            say(f"Report: {reports[-1]}")
    if as_json:
        print_json({"reports": reports})
