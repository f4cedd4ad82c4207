"""Size many sites, each into its own folder, and skip those that are already done."""

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import cache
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
from towerbench.sim.site import Site
from towerbench.sizing.site_lists import ListedSite, digest

DONE_NAME = "sized.json"
_STATUS_BY_EXIT_CODE = {1: "infeasible", 2: "bad input", 3: "error"}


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

    @property
    def design(self) -> Design | None:
        return self.result.recommended if isinstance(self.result, SizedSite) else None

    @property
    def status(self) -> str:
        result = self.result
        return "sized" if isinstance(result, SizedSite) else _STATUS_BY_EXIT_CODE[result.exit_code]

    @property
    def message(self) -> str:
        """Its warnings, or its error."""
        if isinstance(self.result, SizedSite):
            return " ".join(self.result.warnings)
        stale = (self.folder / "design.json").exists()
        return str(self.result) + " The design in its folder is from an earlier run." * stale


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


def _finished(folder: Path, inputs_digest: str) -> SizedSite | None:
    with suppress(InputError, OSError):
        done = load_record(folder / DONE_NAME, SizedSite)
        design_digest = digest_of([folder / "design.json"])
        if (done.inputs_digest, done.design_digest) == (inputs_digest, design_digest):
            return done
    return None


def size_sites(
    sites: Sequence[ListedSite],
    out: Path,
    options: Mapping[str, Any],
    write: Callable[[DesignFile, Path], object],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Generator[tuple[int, SiteOutcome], None, None]:
    """Yield each site's position and its outcome, as it ends.

    `options` go to `size_site`, and `write` fills a folder.
    """
    make_folder(out)
    digest_once = cache(digest_of)  # The sites of a what-if or a spreadsheet share files.
    pending: list[tuple[int, _Job]] = []
    for position, listed in enumerate(sites):
        path, folder, site = listed.site_file, out / listed.folder, listed.site
        try:
            if isinstance(site, InputError):
                raise site
            files = digest_once(tuple(files_of(site, path.parent)))
        except InputError as error:
            yield position, SiteOutcome(path, folder, error)
            continue
        inputs = digest(__version__, site.model_dump_json(), sorted(options.items()), files)
        if done := _finished(folder, inputs):
            yield position, SiteOutcome(path, folder, done, reused=True)
        else:
            pending.append((position, _Job(path, folder, site, inputs, options)))
    if not pending:
        return
    jobs = (_bundled(job) if scheduler else job for _, job in pending)
    workers = min(workers or core_count(), len(pending))
    with closing(run_jobs(_size, jobs, workers=workers, scheduler=scheduler)) as results:
        for number, design in results:
            position, job = pending[number]
            try:
                result = _stored(design, job, write)
            except InputError as error:
                result = error
            yield position, SiteOutcome(job.site_file, job.folder, result)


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
