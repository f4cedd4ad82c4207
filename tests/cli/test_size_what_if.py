"""`size --vary` and `size --sites`, against sites that are sized alone."""

import csv
from urllib.parse import unquote

import pytest

import towerbench
from tests.support.browser import chromium, opened
from tests.support.command import run, run_json
from tests.support.sites import write_site

BUDGET = {"load": 1, "pv": 0.5, "wind": 0.5}
QUICKLY = ("--budget", "load=1,pv=0.5,wind=0.5", "--workers", 1)
NO_WIND = "[wind]\nmax_kw = 0\n"


@pytest.fixture(scope="module")
def what_if(tmp_path_factory):
    home = tmp_path_factory.mktemp("what_if")
    site = write_site(home / "site", "<b>hill</b>", extra=NO_WIND)
    command = ("size", site, *QUICKLY, "--out", home / "out")
    command += ("--vary", "pv.cost_per_kw=500,900", "--vary", "pv.max_kw=none,0.1")
    return home, command, run_json(*command, expect=1)


def test_each_value_gives_what_its_own_file_would(what_if):
    home, _, answer = what_if
    cheap, dear, *impossible = answer["studies"]
    alone = write_site(home / "alone", extra=f"{NO_WIND}[pv]\ncost_per_kw = 900\n")
    assert dear["values"] == {"pv.cost_per_kw": 900, "pv.max_kw": None}
    assert dear["recommended"] == towerbench.size(alone, budget=BUDGET).recommended
    assert towerbench.load_design(dear["design_file"]).recommended == dear["recommended"]
    rise = dear["recommended"]["lifetime_cost"] - cheap["recommended"]["lifetime_cost"]
    assert [each["status"] for each in impossible] == ["infeasible"] * 2
    with (home / "out/summary.csv").open(encoding="utf-8", newline="") as stream:
        rows = [
            (r["vary.pv.cost_per_kw"], r["lifetime_cost_change"]) for r in csv.DictReader(stream)
        ]
    assert rise > 0 and rows == [("500", ""), ("900", str(rise)), ("500", ""), ("900", "")]


def test_the_table_keeps_rows_with_no_design_and_drops_empty_columns(what_if):
    home, command, answer = what_if
    design_file = home / "out" / answer["studies"][0]["folder"] / "design.json"
    written = design_file.stat().st_mtime_ns
    table = run(*command, expect=1).stdout
    assert table.count("no design holds") == 2
    assert "PV kW" in table and "Wind" not in table and "Litres" not in table
    assert f"{answer['studies'][1]['lifetime_cost_change']:+,.0f}" in table
    assert design_file.stat().st_mtime_ns == written


def test_the_page_shows_every_figure_on_a_phone(what_if):
    home, _, answer = what_if
    (home / "out/report.html").unlink()
    run("report", home / "out")
    costs = [each["recommended"]["lifetime_cost"] for each in answer["studies"][:2]]
    with chromium() as browser, opened(browser, answer["report"], width=390) as page:
        assert page.locator("h1").inner_text() == "<b>hill</b>"
        assert page.evaluate("document.querySelector('.chart').data[0].y") == pytest.approx(costs)
        assert page.evaluate("document.querySelector('.scroll').scrollWidth") <= 390
        link = page.locator("td a").first.evaluate("link => link.href")
    assert unquote(link) == f"file://{answer['studies'][0]['report']}"


def test_a_bad_value_stops_the_command_before_any_work(tmp_path):
    site, out = write_site(tmp_path), tmp_path / "out"
    result = run("size", site, "--out", out, "--vary", "risk_pct=3,300", expect=2)
    assert "--vary risk_pct=300" in result.stderr and not out.exists()


def test_a_fleet_from_a_spreadsheet(tmp_path):
    site, other = write_site(tmp_path / "site"), write_site(tmp_path / "other", seed=5)
    sheet = tmp_path / "sites.csv"
    sheet.write_text("name;history.files;load.mean_kw\nbad;;-1\nKN/12;../other/series.csv;\n")
    command = ("size", site, *QUICKLY, "--out", tmp_path / "out", "--sites", sheet)
    bad, good = run_json(*command, expect=2)["sites"]
    assert "line 2, column 3" in bad["message"]
    assert (good["name"], good["folder"]) == ("KN/12", "KN_12")
    alone = towerbench.size(other, budget=BUDGET).recommended
    shared = good.keys() & alone.keys()
    assert {"lifetime_cost", "lcoe"} < shared and all(good[key] == alone[key] for key in shared)
