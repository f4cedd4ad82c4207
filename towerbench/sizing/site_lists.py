"""List the sites to size, each with a folder of its own: from site files, or from a spreadsheet."""

import hashlib
import re
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from towerbench.base.errors import InputError
from towerbench.inputs.overrides import SiteTemplate
from towerbench.inputs.site_sheet import SheetRow, read_site_sheet
from towerbench.sim.site import Site, load_site

_MAX_FOLDER_BYTES = 120
# Windows's devices, and the kinds of file that are written beside the folders.
_TAKEN = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?|.*\.(csv|html|json)", re.IGNORECASE)


@dataclass(frozen=True)
class ListedSite:
    """One of many sites, or why it cannot be sized. Its paths are relative to `site_file`."""

    site_file: Path
    folder: str
    site: Site | InputError
    cautions: tuple[str, ...] = ()


def digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def _told_apart(names: Sequence[str], owners: Sequence[object]) -> list[str]:
    """Where names clash, add to each a short code made from its owner."""
    uses = Counter(name.casefold() for name in names)
    return [
        name if uses[name.casefold()] == 1 else f"{name}-{digest(owner)[:8]}"
        for name, owner in zip(names, owners, strict=True)
    ]


def folder_names(paths: Sequence[Path]) -> list[str]:
    """Name a folder after the file, or after its own folder if the file is site.toml."""
    whole = [path.absolute() for path in paths]
    names = [(p.parent.name if p.stem == "site" else p.stem).strip(". ") or "site" for p in whole]
    return _told_apart(names, [path.resolve() for path in whole])


def _safe(text: str) -> str:
    encoding = sys.getfilesystemencoding()
    text = text.encode(encoding, "replace")[:_MAX_FOLDER_BYTES].decode(encoding, "ignore")
    name = "".join(c if c.isprintable() and c not in '<>:"/\\|?*' else "_" for c in text)
    name = name.strip(". ") or "site"
    return f"_{name}_" if _TAKEN.fullmatch(name) else name


def safe_folder_names(texts: Sequence[str]) -> list[str]:
    """Name a folder after each of these distinct texts, as nearly as any file system allows."""
    return _told_apart(list(map(_safe, texts)), texts)


def from_files(paths: Sequence[Path]) -> list[ListedSite]:
    paths, listed = list(dict.fromkeys(paths)), []
    for path, folder in zip(paths, folder_names(paths), strict=True):
        try:
            listed.append(ListedSite(path, folder, load_site(path)))
        except InputError as error:
            listed.append(ListedSite(path, folder, error))
    return listed


def _of_row(template: SiteTemplate, row: SheetRow, folder: str, battery: str | None) -> ListedSite:
    if isinstance(row.overrides, InputError):
        return ListedSite(template.path, folder, row.overrides)
    try:
        site = template.site(row.overrides)
    except InputError as error:
        return ListedSite(template.path, folder, error)
    return ListedSite(template.path, folder, site, tuple(template.cautions(row.overrides, battery)))


def from_sheet(site_file: Path, sheet: Path, battery: str | None) -> list[ListedSite]:
    """List a site for each row of a spreadsheet, whose cells override the site file's keys."""
    template = SiteTemplate(site_file)
    rows = read_site_sheet(sheet, template.currency)
    labels = [row.name or f"line-{row.line}" for row in rows]
    first_lines = {label: row.line for label, row in zip(labels[::-1], rows[::-1], strict=True)}
    folders = dict(zip(first_lines, safe_folder_names(list(first_lines)), strict=True))
    listed = []
    for row, label in zip(rows, labels, strict=True):
        if first_lines[label] == row.line:
            listed.append(_of_row(template, row, folders[label], battery))
        else:
            cause, place = f"line {first_lines[label]} has the same name", f"line {row.line}"
            error = InputError(cause, file=sheet, place=place, remedy="Rename one.")
            listed.append(ListedSite(site_file, f"line-{row.line}", error))
    return listed
