"""The `init` command: write starter files for a new site."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from towerbench.cli.output import JsonFlag, print_json, say
from towerbench.cli.starter import Starter, names_of, weather_of, write_starter


def command(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write them.")] = Path(),
    starter: Annotated[
        Starter,
        typer.Option(help="diesel: a 2 kW tower with a generator. sun-and-wind: a 650 W mast."),
    ] = Starter.diesel,
    as_json: JsonFlag = False,
) -> None:
    """Write commented site, bench and monitor files, and a year of weather. They run as they are.

    \b
    Examples:
      towerbench init hilltop
      towerbench size hilltop/site.toml --out hilltop/design
      towerbench init mast --starter sun-and-wind

    A file that is already there is never overwritten.
    """
    names = names_of(starter)
    kept = [name for name in names if (folder / name).exists() or (folder / name).is_symlink()]
    # The starter's year must not slip in among the weather of a site that is already described.
    skipped = [*kept, weather_of(starter)] if "site.toml" in kept else kept
    written = [name for name in names if name not in skipped]
    for name in written:
        write_starter(folder, name, starter)
    if as_json:
        print_json({"written": [folder / n for n in written], "kept": [folder / n for n in kept]})
        return
    for name in written:
        say(f"Wrote {folder / name}")
    for name in kept:
        say(f"Kept {folder / name}, which was already there")
    site, bench, design, run = (
        shlex.quote(str(folder / name)) for name in ("site.toml", "bench.toml", "design", "run")
    )
    say(f"\nNext:\n  towerbench size {site} --out {design}")
    say(f"  towerbench replay {design}/design.json --bench {bench} --out {run}")
