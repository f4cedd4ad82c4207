"""The `demo` command: size the starter site, then replay its design on the emulator."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from towerbench.base.files import make_folder
from towerbench.cli.output import JsonFlag, finish, print_json, progress_bars, say, warn

_FOLDER = Path("towerbench-demo")


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the results.")] = _FOLDER,
    as_json: JsonFlag = False,
) -> None:
    """Size a site from real weather, replay it on emulated hardware, and judge it.

    \b
    Examples:
      towerbench demo
      towerbench demo --out first-try

    The site is a 2 kW tower in Miami that runs on a diesel set. Writes the replay's record and
    report.html in DIR, and the design with its own report in DIR/design.
    """
    from towerbench.api.replay_steps import run_plan
    from towerbench.api.sizing import SizeOptions
    from towerbench.cli import size, starter
    from towerbench.cli.replay import show_run
    from towerbench.hil.record import EXIT_CODES
    from towerbench.hil.replay.plan import ReplayPlan
    from towerbench.reports.page import REPORT_NAME
    from towerbench.reports.sizing import json_summary, write_folder

    make_folder(out)
    say("1. Size PV and a battery for a 2 kW diesel site", style="bold cyan", err=as_json)
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("site.toml", starter.weather_of(starter.Starter.diesel)):
            starter.write_starter(Path(scratch), name, starter.Starter.diesel)
        site = size.read_and_show_site(Path(scratch, "site.toml"), None, as_json)
    with progress_bars() as progress:
        design = site.size(SizeOptions(), progress)
    sizing_report = write_folder(design, out / "design")
    warn(design.study.warnings if design.study else ())
    if not as_json:
        size.show_design(design)

    say("\n2. Replay its worst and a typical year over Modbus TCP", style="bold cyan", err=as_json)
    with progress_bars() as progress:
        run = run_plan(ReplayPlan(design), out, progress)
    report = out / REPORT_NAME
    if as_json:
        files = {"report": report, "sizing_report": sizing_report}
        print_json(run.summary() | {"size": json_summary(design)} | files)
    else:
        show_run(run)
        say(f"\nSizing report: {sizing_report}\nReplay report: {report}")
        say("For a site of your own, start with: towerbench init DIR")
    for problem in run.problems:
        say(f"error: {problem}", style="red", err=True)
    finish(EXIT_CODES[run.verdict])
