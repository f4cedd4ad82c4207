"""The sizing report: an HTML page and a JSON summary, drawn from design.json alone."""

from functools import partial
from pathlib import Path
from typing import Any

from towerbench.base.errors import InputError
from towerbench.base.files import make_folder
from towerbench.base.records import save_record
from towerbench.reports import (
    sizing_charts,
    sizing_controller,
    sizing_method,
    sizing_method_charts,
    sizing_requirement,
    sizing_tables,
    sizing_words,
)
from towerbench.reports.page import REPORT_NAME, write_page
from towerbench.reports.sizing_numbers import unbroken
from towerbench.reports.sizing_proposal import Proposal
from towerbench.sim.design import DesignFile, load_design

DESIGN_NAME = "design.json"
_BUDGETS_DRAWN = 2  # For so many of the cheapest batteries.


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
    study = record.study
    if study is None:
        raise InputError(
            "this design does not say how it was sized",
            file=folder / DESIGN_NAME,
            remedy="Make it with towerbench size.",
        )
    proposal = Proposal(record)
    return write_page(
        folder / REPORT_NAME,
        "sizing.html",
        record=record,
        proposal=proposal,
        unbroken=partial(unbroken, currency=study.currency),
        warnings=[*study.warnings, *record.history.warnings],
        **_for_the_manager(proposal),
        **_for_the_engineer(proposal),
    )


def _for_the_manager(proposal: Proposal) -> dict[str, object]:
    return {
        "tone": sizing_requirement.tone(proposal),
        "headline": sizing_words.headline(proposal.record),
        "purchases": sizing_words.purchases(proposal),
        "key_figures": list(sizing_words.key_figures(proposal)),
        "conditions": sizing_requirement.conditions(proposal, proposal.design),
        "findings": list(sizing_words.findings(proposal)),
        "against_baseline": sizing_tables.against_baseline(proposal),
        "priced_list": sizing_tables.priced_list(proposal),
        "instructions": sizing_controller.instructions(proposal),
        "lifetime_costs": sizing_tables.lifetime_costs(proposal),
        "cash_flow": sizing_charts.cash_flow(proposal),
        "energy_by_month": sizing_charts.energy_by_month(proposal),
        "week": sizing_charts.week(proposal),
        "options": [sizing_tables.nines(proposal), sizing_tables.batteries(proposal)],
        "assumptions": list(sizing_method.assumptions(proposal)),
        "not_checked": list(sizing_method.not_checked(proposal)),
    }


def _for_the_engineer(proposal: Proposal) -> dict[str, object]:
    record, study, charts = proposal.record, proposal.study, sizing_method_charts
    costs = {each.battery: each.lifetime_cost for each in record.designs}
    cheapest = sorted(study.batteries, key=lambda each: costs[each.battery])[:_BUDGETS_DRAWN]
    budget_charts = list(charts.against_investment(record, study))
    for each in cheapest:
        budget_charts += (
            charts.over_the_budgets(proposal, each.battery, each.grid) if each.grid else ()
        )
    return {
        "about_the_scenarios": list(sizing_method.about_the_scenarios(proposal)),
        "method_tables": [sizing_method.wear(proposal), sizing_method.recorded_years(proposal)],
        "battery_charts": [charts.worst_year(record, study), charts.cumulative_wear(study)],
        "history_line": sizing_words.history_line(record.name, record.history),
        "duration_charts": list(charts.duration_curves(study)),
        "beside_the_budgets": list(sizing_method.beside_the_budgets(proposal)),
        "budget_charts": budget_charts,
        "settings": sizing_method.settings_by_table(study.settings),
    }
