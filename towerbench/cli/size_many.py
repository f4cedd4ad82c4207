"""The `size` command for many sites or a what-if: a folder for each study, and one table of all."""

import shutil
import sys
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from towerbench.api.sizing import SizeOptions
from towerbench.base.csv_text import write_csv
from towerbench.base.errors import InputError, TowerbenchError
from towerbench.cli.output import finish, print_json, progress_bars, say, show_table, warn
from towerbench.reports import many_sites, what_if
from towerbench.reports.many_sites import SUMMARY_NAME
from towerbench.reports.page import REPORT_NAME
from towerbench.reports.sizing import DESIGN_NAME, write_folder
from towerbench.sizing import site_lists
from towerbench.sizing.many_sites import SiteOutcome, size_sites
from towerbench.sizing.what_if import Variation, WhatIf

_SHOWN_ROWS = 50


@dataclass(frozen=True)
class Batch:
    """Where many studies are run and written, and how their result is shown."""

    out: Path
    workers: int | None
    scheduler: str | None
    as_json: bool

    def run(
        self, sites: Sequence[site_lists.ListedSite], options: Mapping[str, Any]
    ) -> list[SiteOutcome]:
        """Size the sites, and return their outcomes in the same order."""
        warn(dict.fromkeys(text for site in sites for text in site.cautions))
        found: dict[int, SiteOutcome] = {}
        outcomes = size_sites(
            sites, self.out, options, write_folder, workers=self.workers, scheduler=self.scheduler
        )
        with progress_bars() as progress, closing(outcomes):
            progress("Sizing sites", 0, len(sites))
            for position, outcome in outcomes:
                found[position] = outcome
                progress("Sizing sites", len(found), len(sites))
        return [found[position] for position in range(len(sites))]


def size_many(
    paths: Sequence[Path],
    vary: Sequence[str],
    sheet: Path | None,
    options: SizeOptions,
    batch: Batch,
) -> NoReturn:
    if vary and sheet:
        raise InputError("--vary and --sites do not go together", remedy="Give one of them.")
    if (vary or sheet) and len(paths) > 1:
        raise InputError(
            f"this starts from one site file, and {len(paths)} are given",
            place="--vary" if vary else "--sites",
            remedy="Name one, and put no space after a comma." if vary else "Name one.",
        )
    # Sizing each row again for its higher nines would multiply the time.
    keywords = vars(options) | ({"nines": False} if vary or sheet else {})
    if vary:
        variation = Variation.of(paths[0], vary, options.battery)
        outcomes = batch.run(variation.sites, keywords)
        said = {text for site in variation.sites for text in site.cautions}
        _answer_what_if(variation.record(outcomes), said, batch)
    else:
        sites = (
            site_lists.from_sheet(paths[0], sheet, options.battery)
            if sheet
            else site_lists.from_files(paths)
        )
        outcomes = batch.run(sites, keywords)
        _answer_fleet(outcomes, batch)
    errors = [each.result for each in outcomes if isinstance(each.result, TowerbenchError)]
    finish(max((error.exit_code for error in errors), default=0))


def _answer_fleet(outcomes: Sequence[SiteOutcome], batch: Batch) -> None:
    rows, summary = list(map(many_sites.site_row, outcomes)), batch.out / SUMMARY_NAME
    write_csv(summary, list(rows[0]), [list(row.values()) for row in rows])
    if batch.as_json:
        print_json({"sites": rows, "summary": summary})
        return
    sized = [row for row in rows if row["status"] == "sized"]
    if sized:
        show_table(many_sites.COLUMNS, map(many_sites.cells, sized[:_SHOWN_ROWS]))
    for row in rows:
        if row["status"] != "sized":
            say(f"{row['folder']}: {row['status']}: {row['message']}", style="red", err=True)
    say(many_sites.totals(sized, len(rows)))
    say(f"Table of all: {summary}")


def _show_to_fit(header: list[str], rows: list[list[str]]) -> None:
    """Show a table, or on its side if the terminal is so narrow that figures would be broken."""
    room = shutil.get_terminal_size().columns
    widths = [max(map(len, column)) + 2 for column in zip(header, *rows, strict=True)]
    if not sys.stdout.isatty() or sum(widths) <= room:
        show_table(header, rows)
        return
    widest = max(len(cell) for row in rows for cell in row) + 2
    at_once = max(1, (room - max(map(len, header))) // widest)
    for first in range(0, len(rows), at_once):
        top, *rest = zip(header, *rows[first : first + at_once], strict=True)
        say()
        show_table(top, rest)


def _answer_what_if(record: WhatIf, already_said: set[str], batch: Batch) -> None:
    report, summary = what_if.write(batch.out, record), batch.out / SUMMARY_NAME
    warn(text for text in record.warnings if text not in already_said)
    for failure in what_if.failures(record):
        say(failure, style="red", err=True)
    if batch.as_json:
        document = record.model_dump(mode="json", exclude={"format", "format_version"})
        for study in document["studies"]:
            for key, name in (("design_file", DESIGN_NAME), ("report", REPORT_NAME)):
                study[key] = batch.out / study["folder"] / name if study["recommended"] else None
        print_json(document | {"summary": summary, "report": report})
        return
    _show_to_fit(*what_if.table(record))
    say()
    say(what_if.headline(record), style="bold")
    for sentence in what_if.findings(record):
        say(sentence)
    say(f"\nTable: {summary}\nReport: {report}")
