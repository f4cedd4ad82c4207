"""The `backtest` command: size a site on some of its years, and test it on the others."""

from pathlib import Path
from typing import Annotated

import typer

from towerbench.cli.output import JsonFlag, print_json, progress_bars, say, show_rows, warn
from towerbench.cli.size import BatteryOption, MethodName, MethodOption, read_and_show_site


def command(
    site_file: Annotated[Path, typer.Argument(metavar="SITE.toml")],
    years: Annotated[
        int | None,
        typer.Option(min=1, help="Size on runs of this many years. Default: 3, or all but one."),
    ] = None,
    method: MethodOption = MethodName.search,
    battery: BatteryOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Size on some of a site's years, and run each design through the years it never saw.

    \b
    Examples:
      towerbench backtest site.toml
      towerbench backtest site.toml --years 1 --method paper --battery vrla
    """
    loaded = read_and_show_site(site_file, battery, as_json)

    from towerbench.reports import backtest as report
    from towerbench.sizing.backtest import backtest

    site = loaded.settings
    with progress_bars() as progress:
        result = backtest(
            site,
            loaded.history,
            run_years=years,
            method="paper" if method is MethodName.paper else "search",
            battery=battery,
            progress=progress,
        )
    if as_json:
        print_json(result)
    else:
        say()
        show_rows(report.rows(site, result))
        say(f"\n{report.headline(site, result)}", style="bold")
        for sentence in report.findings(site, result):
            say(sentence)
    warn(report.warnings(site, result))
