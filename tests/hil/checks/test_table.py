"""The table of checks, and the manual's worked example of adding to it."""

import csv
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import towerbench
from tests.support.command import run, run_json
from tests.support.designs import quick_design
from tests.support.manual import worked_example
from tests.support.needs import ROOT
from towerbench.base.records import save_record
from towerbench.emulator.conditions import Metered
from towerbench.hil.checks.table import CHECKS
from towerbench.hil.limits import Limits
from towerbench.hil.samples import COLUMNS


def test_no_two_checks_share_a_name_or_a_limit():
    assert len({check.name for check in CHECKS}) == len(CHECKS)
    keys = [key for check in CHECKS if check.limits for key in check.limits.model_fields]
    assert [*keys, "missing_pct", "missing_in_a_row"] == list(Limits.model_fields)


def test_every_signal_that_is_needed_or_metered_is_a_column():
    needed = {name for c in CHECKS if c.needs for name in c.needs.any_of + c.needs.all_of}
    assert needed | set(Metered._fields) <= set(COLUMNS)


@pytest.fixture(scope="module")
def grown(tmp_path_factory):
    """The options that run a copy of the package, with the worked example and a later version."""
    root = tmp_path_factory.mktemp("grown")
    package = shutil.copytree(Path(towerbench.__file__).parent, root / "towerbench")
    (package / "hil/checks/backup_energy.py").write_text(worked_example("Add a check"))
    table = package / "hil/checks/table.py"
    line = worked_example("Add a check", "text")
    text = table.read_text().removesuffix(")\n") + f"{line})\n"
    table.write_text(text.replace("checks import (", "checks import (backup_energy,"))
    (package / "base/version.py").write_text('__version__ = "99.0"\n')
    return {"cwd": root, "env": os.environ | {"PYTHONPATH": str(root)}}


def test_the_manuals_check_is_judged_and_reported_everywhere(grown, tmp_path):
    design, bench, out = tmp_path / "design.json", tmp_path / "bench.toml", tmp_path / "run"
    save_record(design, quick_design(days=10, count=1, backup_kw=1.5, battery_kwh=12))
    bench.write_text("[limits]\nmax_backup_kwh = 1\n")
    terminal = run("replay", design, "--bench", bench, "--out", out, expect=1, **grown).stdout
    assert "backup energy failed in scenario 0" in terminal

    (result,) = json.loads((out / "run.json").read_text())["scenarios"]
    (failed,) = [check for check in result["checks"] if not check["passed"]]
    assert (failed["name"], failed["limit"]) == ("backup energy", 1)
    assert failed["measured"] == pytest.approx(result["backup_kwh"])
    assert "The backup runs too long" in (out / "report.html").read_text()
    cases = ElementTree.parse(out / "junit.xml").findall(".//testcase[failure]")
    assert [case.get("name") for case in cases] == ["backup energy"]
    with (out / "scenarios.csv").open() as stream:
        assert [row["backup_energy"] for row in csv.DictReader(stream)] == ["fail"]
    code = (
        "import pathlib, sys; from towerbench.testing.baseline import save_baseline\n"
        "save_baseline(*map(pathlib.Path, sys.argv[1:]))"
    )
    subprocess.run([sys.executable, "-c", code, out, tmp_path / "kept.json"], check=True, **grown)
    (kept,) = json.loads((tmp_path / "kept.json").read_text())["scenarios"]
    assert kept["checks"]["backup energy"] == "fail"


def test_a_released_run_resumes_in_a_later_version_with_another_check(grown, tmp_path):
    release = shutil.copytree(ROOT / "tests/released/f65007b", tmp_path / "release")
    out, options = release / "runs/interrupted", grown | {"cwd": release}
    then = json.loads((out / "expected.json").read_text())
    command = ("replay", *then["arguments"], "--out", out, "--resume")
    (release / "tight.toml").write_text("[limits]\nmax_backup_kwh = 1\n")
    refused = run(*command, "--bench", "tight.toml", expect=2, **options)
    assert "had another design, bench file or options" in refused.stderr
    now = run_json(*command, **options)
    assert (now["verdict"], now["run"]) == ("pass", then["summary"]["run"])
    assert now["checks"][-1]["name"] == "backup energy"
