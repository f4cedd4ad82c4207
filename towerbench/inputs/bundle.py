"""Bundle a site's input files, to send them to a Dask worker that cannot see their folders."""

import hashlib
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from towerbench.base.errors import InputError
from towerbench.base.files import MEGABYTE, check_readable
from towerbench.inputs.paths import expand, input_files
from towerbench.sim.site import Site

MAX_BUNDLE_BYTES = 1000 * MEGABYTE


def files_of(site: Site, base_dir: Path) -> list[Path]:
    """List a site's input files, and refuse them if they are unreadable or too large."""
    paths = input_files(site, base_dir)
    for path in paths:
        check_readable(path, MAX_BUNDLE_BYTES)
    if sum(path.stat().st_size for path in paths) > MAX_BUNDLE_BYTES:
        raise InputError(
            f"the input files together pass the limit of {MAX_BUNDLE_BYTES // MEGABYTE:,} MB",
            file=base_dir,
            remedy="Name fewer.",
        )
    return paths


def digest_of(paths: Sequence[Path]) -> str:
    """Return one SHA-256 digest of the contents of these files, in order."""
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


def _with_files(site: Site, change: Callable[[Sequence[str]], tuple[str, ...]]) -> Site:
    """Return the site with `change` applied to each of its lists of files."""
    sources = tuple(s.model_copy(update={"files": change(s.files)}) for s in site.history.sources)
    history = {"files": change(site.history.files), "sources": sources}
    curve, grid = site.wind.curve_file, site.grid
    return site.model_copy(
        update={
            "history": site.history.model_copy(update=history),
            "load": site.load.model_copy(update={"files": change(site.load.files)}),
            "grid": grid and grid.model_copy(update={"files": change(grid.files)}),
            "wind": site.wind.model_copy(update={"curve_file": curve and change([curve])[0]}),
        }
    )


@dataclass(frozen=True)
class InputBundle:
    """A site's settings together with the contents of every file that they name."""

    # Names each file by its key in `contents`.
    site: Site
    # From "<number>/<name>" to the path that the user knows, and the bytes.
    contents: dict[str, tuple[str, bytes]]

    @classmethod
    def of(cls, site: Site, base_dir: Path) -> "InputBundle":
        keys = {path: f"{n:05}/{path.name}" for n, path in enumerate(files_of(site, base_dir))}
        packed = _with_files(site, lambda names: tuple(keys[p] for p in expand(names, base_dir)))
        return cls(packed, {key: (str(path), path.read_bytes()) for path, key in keys.items()})

    @contextmanager
    def opened(self) -> Iterator[Path]:
        """Yield the folder that `site` is relative to. Errors name the user's own files."""
        with tempfile.TemporaryDirectory(prefix="towerbench-") as name:
            folder = Path(name)
            for key, (_, data) in self.contents.items():
                (folder / key).parent.mkdir()
                (folder / key).write_bytes(data)
            try:
                yield folder
            except InputError as error:
                message = str(error)
                for key, (known_as, _) in self.contents.items():
                    message = message.replace(str(folder / key), known_as)
                raise InputError(message) from None
