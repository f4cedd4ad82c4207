"""The sizing report's layout in headless Chromium: on a phone, on a desktop and in print."""

import re

import pytest

from tests.support.browser import chromium, opened
from tests.support.quotes import altered, quote
from towerbench.reports.sizing import write_folder
from towerbench.sim.study import Nine

# What a phone of 390 by 844 px has left between its browser's bars.
FIRST_SCREEN_PX = 660
WARNING = "A long warning, of the kind that a history of one year gives. " * 3


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """With every section that a manager's report can have."""
    record = quote("hybrid")
    nines = tuple(Nine(availability_pct=x, design=record.recommended) for x in (99, 99.9, 99.99))
    study = {"method": "search", "nines": nines, "warnings": (WARNING, WARNING.upper())}
    record = altered(record, study)
    other = record.recommended.model_copy(update={"battery": "vrla"})
    record = record.model_copy(update={"designs": (record.recommended, other)})
    return write_folder(record, tmp_path_factory.mktemp("report"))


def test_a_phones_first_screen_has_the_decision_and_nothing_is_off_its_side(browser, report):
    with opened(browser, report, width=390) as page:
        seen = " ".join(
            each.inner_text()
            for each in page.locator(".answer, .key div").all()
            if (box := each.bounding_box())["y"] + box["height"] <= FIRST_SCREEN_PX
        )
        for words in ("buy PV and a battery", "13 panels", "5 modules", "2 warnings"):
            assert words in seen
        for label in ("First cost", "Lifetime cost", "Saving", "Payback", "Availability"):
            assert re.search(rf"{label}\s+\d", seen)
        assert WARNING[:20] not in seen and page.locator("#warnings").is_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        boxes = page.locator(".scroll, .key div")
        assert boxes.evaluate_all("all => all.every(e => e.scrollWidth <= e.clientWidth)")


def test_it_prints_on_three_pages_and_draws_the_engineers_charts_when_asked(browser, report):
    with opened(browser, report) as page:
        assert page.locator(".chart").count() == 3
        for chart in page.locator(".chart").all():
            legend, toolbar = (chart.locator(x).bounding_box() for x in (".legend", ".modebar"))
            assert legend["x"] + legend["width"] <= toolbar["x"]
        for paper in ("A4", "Letter"):
            assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) == 3

        page.click("summary")
        page.wait_for_selector(".deferred-chart", state="detached")
        widths = [x.bounding_box()["width"] for x in page.locator("details .svg-container").all()]
        assert len(widths) >= 3 and min(widths) > 400
