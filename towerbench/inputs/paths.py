"""Expand the paths and wildcards of a site file into a list of input files."""

import re
from collections.abc import Sequence
from pathlib import Path

from towerbench.base.errors import InputError
from towerbench.sim.site import Site

MAX_FILES = 5000


def expand(patterns: Sequence[str], base_dir: Path) -> list[Path]:
    """List the files in the order of the patterns. A folder stands for the files in it."""
    paths = [path for pattern in patterns for path in _matches(pattern, base_dir)]
    if len(paths) > MAX_FILES:
        raise InputError(
            f"{len(paths):,} files match {', '.join(patterns)}, past the limit of {MAX_FILES:,}",
            remedy="Name fewer, or join them.",
        )
    return list(dict.fromkeys(paths))


def _matches(pattern: str, base_dir: Path) -> list[Path]:
    # pathlib takes ** only as a whole folder name, so elsewhere it becomes *.
    given = Path(re.sub(r"(?<=[^/])\*{2,}|\*{2,}(?![/*])", "*", pattern.replace("\\", "/")))
    if given.parts[:1] == ("~",):
        given = given.expanduser()
    path = base_dir / given
    if path.is_file():
        return [path]
    if path.is_dir():
        found = list(path.iterdir())
    else:
        root = Path(given.anchor) if given.anchor else base_dir
        found = list(root.glob(str(given.relative_to(given.anchor))))
    if not found and path.parent.is_dir():
        # Windows ignores letter case, so "*.csv" there also finds "2020.CSV".
        found = [p for p in path.parent.iterdir() if Path(p.name.lower()).match(path.name.lower())]
    # Spreadsheets leave lock files beside an open workbook.
    files = sorted(p for p in found if p.is_file() and not p.name.startswith((".", "~$")))
    if not files:
        cause = "no file matches" if path.is_dir() or "*" in pattern else "no such file"
        raise InputError(cause, file=path, remedy="Paths are relative to the site file.")
    return files


def input_files(site: Site, base_dir: Path) -> list[Path]:
    """List every file that a site's history is made from."""
    sources = (site.history, *site.history.sources, site.load, site.grid)
    patterns = [pattern for source in sources if source for pattern in source.files]
    if site.wind.curve_file:
        patterns.append(site.wind.curve_file)
    return expand(patterns, base_dir)
