"""Size many sites, each into its own folder, and skip those that are already done."""

import hashlib
from collections import Counter
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from towerbench.base.errors import InputError, TowerbenchError
from towerbench.base.files import make_folder
from towerbench.base.records import load_record, save_record
from towerbench.base.settings import Model
from towerbench.base.threads import core_count
from towerbench.base.version import __version__
from towerbench.base.workers import run_jobs
from towerbench.inputs.bundle import InputBundle, digest_of, files_of
from towerbench.sim.design import Design, DesignFile
from towerbench.sim.site import Site, load_site

DONE_NAME = "sized.json"


class SizedSite(Model):
    """The file sized.json, written last into a site's folder to show that its work is done."""

    format: Literal["towerbench sized site"] = "towerbench sized site"
    format_version: Literal[1, 2] = 2
    # Of the settings, the input files, the options and the release.
    inputs_digest: str
    design_digest: str
    name: str
    recommended: Design
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class SiteOutcome:
    """How sizing one of many sites ended: with a result, new or `reused`, or with an error."""

    site_file: Path
    folder: Path
    result: SizedSite | TowerbenchError
    reused: bool = False


@dataclass(frozen=True)
class _Job:
    """One site to size. For a worker on another machine, its input files go along in `bundle`."""

    site_file: Path
    folder: Path
    site: Site
    inputs_digest: str
    options: Mapping[str, Any]
    bundle: InputBundle | None = None


def _size(job: _Job) -> DesignFile:
    from towerbench.inputs.loading import history_of
    from towerbench.sizing.study import size_site

    if job.bundle:
        with job.bundle.opened() as folder:
            history = history_of(job.bundle.site, folder)
    else:
        history = history_of(job.site, job.site_file.parent)
    return size_site(job.site, history, **job.options)


def _bundled(job: _Job) -> _Job:
    # A file that has gone since is then reported by the worker, for this site alone.
    with suppress(InputError, OSError):
        return replace(job, bundle=InputBundle.of(job.site, job.site_file.parent))
    return job


def folder_names(paths: Sequence[Path]) -> list[str]:
    """Name a folder after the file, or after its own folder if the file is site.toml."""
    whole = [path.absolute() for path in paths]
    names = [(p.parent.name if p.stem == "site" else p.stem).strip(". ") or "site" for p in whole]
    uses = Counter(name.casefold() for name in names)
    return [
        name if uses[name.casefold()] == 1 else f"{name}-{_digest(path.resolve())[:8]}"
        for name, path in zip(names, whole, strict=True)
    ]


def _digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def _finished(folder: Path, inputs_digest: str) -> SizedSite | None:
    with suppress(InputError, OSError):
        done = load_record(folder / DONE_NAME, SizedSite)
        design_digest = digest_of([folder / "design.json"])
        if (done.inputs_digest, done.design_digest) == (inputs_digest, design_digest):
            return done
    return None


def size_sites(
    paths: Sequence[Path],
    out: Path,
    options: Mapping[str, Any],
    write: Callable[[DesignFile, Path], object],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Generator[SiteOutcome, None, None]:
    """Yield each site as it ends. `options` go to `size_site`, and `write` fills a folder."""
    make_folder(out)
    pending: list[_Job] = []
    for path, name in zip(paths, folder_names(paths), strict=True):
        try:
            site = load_site(path)
            files = digest_of(files_of(site, path.parent))
        except InputError as error:
            yield SiteOutcome(path, out / name, error)
            continue
        digest = _digest(__version__, site.model_dump_json(), sorted(options.items()), files)
        if done := _finished(out / name, digest):
            yield SiteOutcome(path, out / name, done, reused=True)
        else:
            pending.append(_Job(path, out / name, site, digest, options))
    if not pending:
        return
    jobs = map(_bundled, pending) if scheduler else pending
    workers = min(workers or core_count(), len(pending))
    with closing(run_jobs(_size, jobs, workers=workers, scheduler=scheduler)) as results:
        for position, design in results:
            job = pending[position]
            try:
                yield SiteOutcome(job.site_file, job.folder, _stored(design, job, write))
            except InputError as error:
                yield SiteOutcome(job.site_file, job.folder, error)


def _stored(
    design: DesignFile | TowerbenchError, job: _Job, write: Callable[[DesignFile, Path], object]
) -> SizedSite | TowerbenchError:
    if isinstance(design, TowerbenchError):
        return design
    make_folder(job.folder)
    write(design, job.folder)
    done = SizedSite(
        inputs_digest=job.inputs_digest,
        design_digest=digest_of([job.folder / "design.json"]),
        name=design.name,
        recommended=design.recommended,
        warnings=design.history.warnings + (design.study.warnings if design.study else ()),
    )
    save_record(job.folder / DONE_NAME, done)
    return done
