"""The sizing report: an HTML page and a JSON summary, drawn from design.json alone."""

from pathlib import Path
from typing import Any

from towerbench.base.errors import InputError
from towerbench.base.files import make_folder
from towerbench.base.records import save_record
from towerbench.reports import sizing_charts, sizing_words
from towerbench.reports.page import REPORT_NAME, write_page
from towerbench.sim.design import DesignFile, load_design

DESIGN_NAME = "design.json"
_GRIDS_DRAWN = 2  # Those of the cheapest batteries.


def write_folder(record: DesignFile, folder: Path) -> Path:
    """Write design.json and its report, and return the report's path."""
    make_folder(folder)
    save_record(folder / DESIGN_NAME, record)
    return _write_report(record, folder)


def draw(folder: Path) -> Path:
    """Draw the report again from the design.json in a folder, and return its path."""
    try:
        return _write_report(load_design(folder), folder)
    except ValueError as error:
        raise InputError(
            str(error), file=folder / DESIGN_NAME, place="study", remedy="Size the site again."
        ) from None


def json_summary(design: DesignFile) -> dict[str, Any]:
    """Return the document that `size --json` prints."""
    summary: dict[str, Any] = {
        "name": design.name,
        "history": design.history,
        "designs": design.designs,
        "recommended": design.recommended,
        "min_soc_pct": design.prediction.min_soc_pct,
        "above_accepted_risk": design.above_accepted_risk,
    }
    if study := design.study:
        summary |= study.model_dump(include={"method", "crossover_years", "complete", "warnings"})
        summary["best_of_grid"] = [each.best_of_grid for each in study.batteries]
        summary["nearest_of_grid"] = [each.nearest_of_grid for each in study.batteries]
        summary["for_history_alone"] = study.for_history_alone
        summary |= {"baseline": study.baseline, "nines": study.nines}
        summary["recorded_years"] = study.recorded_years
    return summary


def check_summary(design: DesignFile) -> dict[str, Any]:
    """Return the document that `check --json` prints."""
    summary = json_summary(design)
    shared = ("name", "history", "baseline", "recorded_years", "min_soc_pct", "warnings")
    verdict = "pass" if design.recommended.holds_floor else "fail"
    return {"verdict": verdict, "design": design.recommended} | {k: summary[k] for k in shared}


def _write_report(record: DesignFile, folder: Path) -> Path:
    study, design = record.study, record.recommended
    if study is None:
        raise InputError(
            "this design does not say how it was sized",
            file=folder / DESIGN_NAME,
            remedy="Make it with towerbench size.",
        )
    costs = {each.battery: each.lifetime_cost for each in record.designs}
    cheapest = sorted(study.batteries, key=lambda each: costs[each.battery])[:_GRIDS_DRAWN]
    return write_page(
        folder / REPORT_NAME,
        "sizing.html",
        record=record,
        study=study,
        design=design,
        tone="fail" if not design.holds_floor else "warn" if record.above_accepted_risk else "pass",
        headline=sizing_words.headline(record),
        findings=list(sizing_words.findings(record)),
        warnings=[*study.warnings, *record.history.warnings],
        comparison=sizing_words.comparison(record),
        cost_parts=sizing_words.cost_parts(record),
        settings=sizing_words.settings_by_table(study.settings),
        worst_year=sizing_charts.worst_year(record, study),
        cost_charts=[
            sizing_charts.cumulative_wear(study),
        ],
        duration_charts=sizing_charts.duration_curves(study),
        screening_charts=list(sizing_charts.against_investment(record, study)),
        budget_charts=[
            chart
            for each in cheapest
            if each.grid
            for chart in sizing_charts.over_the_budgets(each.battery, each.grid, study.currency)
        ],
    )
