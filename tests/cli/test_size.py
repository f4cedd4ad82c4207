import json
import re
import shutil

import pytest

from tests.support.climates import climate, write_series
from tests.support.command import run, run_json
from towerbench.base.errors import InputError
from towerbench.cli.size import parse_budget
from towerbench.reports.sizing import draw
from towerbench.sim.design import load_design

SITE = """
name = "<b>hill</b>"
scenarios = 50
risk_pct = 20
[history]
files = ["../history.csv"]
[budgets]
load_step = 1
pv_step = 0.25
wind_step = 0.25
"""


@pytest.fixture(scope="module")
def site_file(tmp_path_factory):
    root = tmp_path_factory.mktemp("size")
    write_series(root / "history.csv", climate(2))

    def write(name, more=""):
        (root / name).mkdir()
        (root / name / "site.toml").write_text(SITE + more)
        return root / name / "site.toml"

    return write


def test_size_writes_a_folder_that_stands_alone(site_file, tmp_path):
    done = run("size", site_file("usual"), "--out", tmp_path / "out", "--json")
    result = json.loads(done.stdout)
    assert "2 years of history" in done.stderr
    assert result["history"]["mean_load_kw"] == pytest.approx(0.65)
    assert [design["battery"] for design in result["designs"]] == ["vrla", "li-ion"]
    assert result["recommended"] == min(result["designs"], key=lambda d: d["lifetime_cost"])

    moved = shutil.move(tmp_path / "out", tmp_path / "moved")
    page = (moved / "report.html").read_text(encoding="utf-8")
    (moved / "report.html").unlink()
    assert draw(moved).read_text(encoding="utf-8") == page
    assert "<b>hill" not in page
    # To a planner the grid is the mains, and this site has none.
    assert "grid" not in re.sub(r"<(script|style).*?</\1>", "", page, flags=re.S)
    for title in (
        "Duration curves of PV and wind",
        "Battery over the budgets, with li-ion",
        "Hours under the floor, with 80 % capacity",
        "Curtailed energy, with a new battery",
        "Capacity lost to cycling",
        "Cash flow",
    ):
        assert f"<h3>{title}" in page


def test_one_budget_is_reported_whatever_its_risk(site_file, tmp_path):
    budget = ["--budget", "wind=0, pv=0, load=0", "--battery", "gel"]
    done = run("size", site_file("budget"), "--out", tmp_path, *budget)
    assert done.stdout.index("2 years of history") < done.stdout.index("The RMILP's design")
    assert "above the 20 % accepted" in done.stderr
    record = load_design(tmp_path)
    assert (record.recommended.battery, record.recommended.holds_floor) == ("gel", False)
    assert record.prediction.min_soc_pct == 20 and record.recommended.downtime_h_per_year > 1
    assert "reaches the floor of 20 %, and the load is dropped" in done.stdout


def test_an_impossible_site_exits_1_and_leaves_no_design(site_file, tmp_path):
    site = site_file("impossible", "[batteries.vrla]\nmax_kwh = 2\n")
    result = run_json("size", site, "--out", tmp_path, expect=1)
    assert "max_kwh" in result["error"]
    assert (result["recommended"], result["nearest"]["battery_kwh"]) == (None, 2)
    assert not (tmp_path / "design.json").exists()
    assert "No design meets" in (tmp_path / "nearest/report.html").read_text(encoding="utf-8")


def test_an_unknown_battery_exits_2(site_file, tmp_path):
    done = run("size", site_file("typo"), "--out", tmp_path, "--battery", "liion", expect=2)
    assert "Did you mean li-ion?" in done.stderr


def test_backtest_tests_each_design_on_the_other_year(site_file):
    done = run("backtest", site_file("backtest"), "--battery", "vrla")
    rows = [line.split() for line in done.stdout.splitlines() if " vrla " in line]
    assert [row[0] for row in rows] == ["2001", "2002"]
    failed = sum(row[-1] != "none" for row in rows)
    assert f"{failed} of 2 unseen years went under the 20 % floor" in done.stdout


@pytest.mark.parametrize(
    "text",
    ["", "load=0,pv=0", "load=0,pv=0,wind=2", "load=0,pv=0,wind=nan", "load=0,1,pv=0,wind=0"],
)
def test_a_bad_budget_is_refused(text):
    with pytest.raises(InputError, match="--budget"):
        parse_budget(text)
