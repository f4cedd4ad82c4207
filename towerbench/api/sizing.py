"""The Python functions `size` and `check`, and the steps that their commands share with them."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from towerbench.api import AnyPath
from towerbench.base.errors import InputError
from towerbench.base.progress import Progress, silent
from towerbench.base.settings import validate
from towerbench.sim import design as design_files
from towerbench.sim.history import History
from towerbench.sim.site import Site, load_site
from towerbench.sim.study import RecordedYear

log = logging.getLogger(__name__)

SiteSource = AnyPath | Mapping[str, Any] | None


@dataclass(frozen=True)
class SizeOptions:
    """How to size a site, beyond what its site file says: the keywords of `size_site`."""

    method: Literal["search", "paper"] = "search"
    battery: str | None = None
    budget: tuple[float, float, float] | None = None  # of the load, PV and wind
    solver: Literal["fast", "pyomo"] = "fast"


@dataclass(frozen=True)
class LoadedSite:
    """A site's settings and its history, read and ready to be sized."""

    settings: Site
    history: History

    def size(self, options: SizeOptions, progress: Progress) -> design_files.DesignFile:
        from towerbench.sizing.study import size_site

        return size_site(self.settings, self.history, progress=progress, **vars(options))

    def check(
        self, battery: str, sizes: Mapping[str, float | None], progress: Progress
    ) -> design_files.DesignFile:
        from towerbench.sizing.study import check_site

        return check_site(self.settings, self.history, battery, sizes, progress)


class Sizing:
    """The result of `size` or `check`: the designs and scenarios that design.json holds."""

    def __init__(self, record: design_files.DesignFile) -> None:
        self._record = record

    def __repr__(self) -> str:
        best = self._record.recommended
        return (
            f"<Sizing {self._record.name!r}: {best.pv_kw:.2f} kW PV, {best.wind_kw:.2f} kW wind, "
            f"{best.battery_kwh:.1f} kWh {best.battery}, {best.backup_kw:.2f} kW backup>"
        )

    @property
    def recommended(self) -> dict[str, Any]:
        """The design to build, with the keys that `size --json` gives it."""
        return self._record.recommended.model_dump(mode="json")

    @property
    def design(self) -> dict[str, Any]:
        """The same, under the name that `check --json` gives it."""
        return self.recommended

    @property
    def meets_requirement(self) -> bool:
        return self._record.recommended.holds_floor

    @property
    def baseline(self) -> dict[str, Any] | None:
        """The site on its backup and grid alone, as a design. None if it has neither."""
        study = self._record.study
        return study.baseline.model_dump(mode="json") if study and study.baseline else None

    @property
    def recorded_years(self) -> pd.DataFrame:
        """A row for each year of the history: the design's fuel, grid energy and downtime."""
        years = self._record.study.recorded_years if self._record.study else ()
        columns = list(RecordedYear.model_fields)
        return pd.DataFrame([each.model_dump() for each in years], columns=columns).set_index(
            "year"
        )

    @property
    def designs(self) -> pd.DataFrame:
        """A row for each battery. Nested keys are joined, as in ``risk.estimate_pct``."""
        rows = [design.model_dump(mode="json") for design in self._record.designs]
        return pd.json_normalize(rows).set_index("battery")

    @property
    def history(self) -> dict[str, Any]:
        """What was understood of the input."""
        return self._record.history.model_dump(mode="json")

    @property
    def warnings(self) -> list[str]:
        study = self._record.study
        return [*self._record.history.warnings, *(study.warnings if study else ())]

    def scenario(self, which: int | Literal["worst", "typical"] = "worst") -> pd.DataFrame:
        """A stored scenario by hour, with the SoC predicted for the end of each."""
        from towerbench.sim.event_dispatch import predicted_soc_pct

        prediction, stored = self._record.prediction, design_files.scenarios_of(self._record)
        named = {"worst": prediction.worst_scenario, "typical": prediction.typical_scenario}
        number = named.get(which, -1) if isinstance(which, str) else which
        if not 0 <= number < len(stored):
            raise InputError(
                f"there is no scenario {which!r}",
                remedy=f"Give worst, typical, or a number from 0 to {len(stored) - 1}.",
            )
        year = stored[number]
        soc_pct = predicted_soc_pct(self._record.system, year)[1:]
        return pd.DataFrame(year.columns() | {"soc_pct": soc_pct}).rename_axis("hour")

    def save(self, folder: AnyPath) -> Path:
        """Write design.json and report.html, and return the report's path."""
        from towerbench.reports.sizing import write_folder

        return write_folder(self._record, Path(folder))


def record_of(design: Sizing | AnyPath) -> design_files.DesignFile:
    """Return the contents of design.json, given a `Sizing` or a path."""
    return design._record if isinstance(design, Sizing) else design_files.load_design(Path(design))


def load_design(path: AnyPath) -> Sizing:
    """Open design.json, given the file or its folder."""
    return Sizing(record_of(path))


def read_site(
    site: SiteSource, battery: str | None, progress: Progress, frame: pd.DataFrame | None = None
) -> LoadedSite:
    """Read a site's settings, and its history from `frame` or else from the files they name."""
    from towerbench.inputs.loading import history_from_frame, history_of

    if isinstance(site, pd.DataFrame):
        raise InputError("the first argument is the site", remedy="Write history=frame.")
    if site is None or isinstance(site, Mapping):
        settings, folder = validate({"history": {}, **(site or {})}, Site, "site"), Path()
    else:
        settings, folder = load_site(Path(site)), Path(site).parent
    settings.studied_batteries(battery)  # Refuses an unknown battery before the slow reading.
    if frame is None:
        return LoadedSite(settings, history_of(settings, folder, progress))
    return LoadedSite(settings, history_from_frame(frame, settings, folder))


def _budget_of(budget: Mapping[str, float]) -> tuple[float, float, float]:
    if set(budget) != {"load", "pv", "wind"} or not all(0 <= b <= 1 for b in budget.values()):
        raise InputError(f"cannot use {budget!r}", remedy="Give load, pv and wind, from 0 to 1.")
    return budget["load"], budget["pv"], budget["wind"]


def size(
    site: SiteSource = None,
    *,
    history: pd.DataFrame | None = None,
    method: Literal["search", "paper"] = "search",
    battery: str | None = None,
    budget: Mapping[str, float] | None = None,
    progress: Progress = silent,
) -> Sizing:
    """Size a site, given its site file or the same keys in a dictionary.

    `history` takes the place of the files of [history]. It has times in its index, and columns
    such as pv_pu, wind_pu, load_kw and temperature_c. Raises InfeasibleError if nothing holds.
    """
    options = SizeOptions(method, battery, None if budget is None else _budget_of(budget))
    return _logged(read_site(site, battery, progress, history).size(options, progress))


def check(
    site: SiteSource = None,
    *,
    battery: str,
    battery_kwh: float,
    pv_kw: float | None = None,
    wind_kw: float | None = None,
    backup_kw: float | None = None,
    history: pd.DataFrame | None = None,
    progress: Progress = silent,
) -> Sizing:
    """Judge and price a given design. See `meets_requirement` in the result.

    `site` and `history` are as for `size`. A size that is left out is what the site has installed.
    """
    sizes = {"pv_kw": pv_kw, "wind_kw": wind_kw, "battery_kwh": battery_kwh, "backup_kw": backup_kw}
    return _logged(read_site(site, battery, progress, history).check(battery, sizes, progress))


def _logged(record: design_files.DesignFile) -> Sizing:
    result = Sizing(record)
    for warning in result.warnings:
        log.warning("%s", warning)
    return result
