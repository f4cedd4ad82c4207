"""Every kind of report, in headless Chromium with no network."""

import numpy as np
import pandas as pd
import pytest

import towerbench
from tests.support.browser import chromium, opened
from tests.support.command import run
from tests.support.sites import QUICK, series_frame
from towerbench.emulator.serving import EmulatedDevice, serve
from towerbench.reports.charts import extremes

NAME = '</script><script>alert(1)</script><b>=1+1 a,b "c"'
BATTERY = '<a href="x">b</a>'


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def reports(tmp_path_factory, browser):
    home = tmp_path_factory.mktemp("reports")
    own = {"chemistry": "lead-acid", "cost_per_kwh": 100, "cycle_life": [[50, 1500]]}
    site = QUICK | {"name": NAME, "batteries": {BATTERY: own, "li-ion": {}}}
    sizing = towerbench.size(site, history=series_frame())
    sizing.save(home / "sizing")
    towerbench.replay(sizing, home / "replay", window="worst", defects=["faded-battery"])

    time = pd.date_range("2025-01-01", periods=8760, freq="h", name="time")
    log = home / '<b>=1+1 a,b "c".csv'
    sizing.scenario("typical").set_index(time).soc_pct.to_csv(log)
    run("age", log, "--design", home / "sizing", "--out", home / "age")

    values = {"soc_pct": 55.0, "voltage_v": 49.0, "current_a": -3.0, "temperature_c": 21.0}
    with serve([EmulatedDevice("victron-gx", lambda: values)], "tcp://127.0.0.1:0") as server:
        (home / "monitor.toml").write_text(
            f"state_dir = 'state'\n[[devices]]\nsite = '{NAME}'\nprofile = 'victron-gx'\n"
            f"link = '{server.link}?timeout=10'\nbattery = 'vrla'\npoll_s = 0.1\n"
        )
        run("monitor", home / "monitor.toml", "--for", "2s")
    run("status", home / "monitor.toml", "--out", home / "fleet")
    return home


@pytest.mark.parametrize("kind", ["sizing", "replay", "age", "fleet"])
def test_a_report_opens_on_a_phone_and_names_stay_text(browser, reports, kind):
    with opened(browser, reports / kind / "report.html", width=375) as page:
        assert '<b>=1+1 a,b "c"' in page.inner_text("body")
        assert page.locator("main b, header b, main a[*|href='x']").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        assert page.locator("main > :first-child").evaluate("e => e.classList.contains('answer')")
        if kind == "sizing":
            page.click("summary")
            page.wait_for_selector(".deferred-chart", state="detached")
            assert page.locator("main b, main a[*|href='x']").count() == 0
            assert page.evaluate("document.documentElement.scrollWidth") <= 375
            assert any(BATTERY in text for text in page.locator(".legendtext").all_text_contents())
        if kind == "replay":
            assert page.pdf().startswith(b"%PDF")


def test_a_thinned_line_keeps_its_lowest_point_and_its_gaps():
    soc = np.random.default_rng(0).uniform(40, 90, 100_000)
    soc[31_415], soc[70_000] = 12, np.nan
    kept = extremes(soc, 1000)
    assert len(kept) < 1010 and {31_415, 70_000} <= set(kept)
