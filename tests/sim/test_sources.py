import os
import re
import shutil
import subprocess
import sys

from tests.support.manual import worked_example
from tests.support.needs import ROOT
from towerbench.sim.capacities import BATTERY_COLUMN, Capacities
from towerbench.sim.scenarios import SERIES_NAMES
from towerbench.sim.site import Site
from towerbench.sim.sources import SOURCES
from towerbench.sim.study import Design, Units
from towerbench.sim.system import System

HEADING = "Add a source of power"
WITH_HYDRO = """
import sys
from pathlib import Path
import numpy as np, pytest
from towerbench.reports.sizing import write_folder
from towerbench.sim.design import load_design
from towerbench.sizing.paper.rmilp import Problem
from towerbench.reports.sizing_words import equipment
from towerbench.sim.battery import BUILT_IN
from towerbench.sim.capacities import Capacities
from towerbench.sim.dispatch import simulate
from towerbench.sim.reference_dispatch import simulate_reference
from towerbench.sim.scenarios import Scenario
from towerbench.sim.site import Site
from towerbench.sim.system import System
from towerbench.sizing.economics import Economics, Usage
from towerbench.sizing.search.design_space import DesignSpace

hydro = {"unit_kw": 0.5, "max_kw": 1, "upkeep_per_kw_year": 10}
site, battery = Site.model_validate({"history": {}, "hydro": hydro}), BUILT_IN["vrla"]
space = DesignSpace(site, battery, mean_load_kw=1)
assert set(space.capacities(space.starting_mixes())[:, -1]) == {0, 0.5, 1}

sizes = Capacities(pv_kw=0, wind_kw=0, battery_kwh=10, backup_kw=0, hydro_kw=1)
design = Economics(site, battery).design("vrla", sizes, Usage(*np.zeros((6, 1, 15))))
assert (design.investment, design.costs.upkeep) == (4000 + 2800, 15 * 10)
assert equipment(design) == "1.00 kW of hydro (2 to buy) and 10.00 kWh of vrla"

system = System(**sizes._asdict(), battery=battery, start_soc_pct=100)
night = Scenario(np.zeros(10), np.zeros(10), np.full(10, 0.75), np.full(10, 20.0))
run = simulate_reference(system, night)
assert (min(run.soc_pct), run.supplied_kwh["hydro"]) == (100, 7.5)
with pytest.raises(ValueError, match="no term for hydro_kw"):
    simulate(system, night)

# What has no hydro goes on as before.
without = system.model_copy(update={"hydro_kw": 0})
assert simulate(without, night).soc_pct[-1] < 30
assert Problem.of(site, battery).solution(None, [1, 0, 10, 0, 0]).capacities.hydro_kw == 0
assert write_folder(load_design(Path(sys.argv[1])), Path("report")).is_file()
"""


def test_every_source_has_its_key_in_each_file_format():
    columns = [BATTERY_COLUMN, *(source.column for source in SOURCES)]
    assert sorted(columns) == list(range(len(Capacities._fields)))
    for model in (Design, System):
        assert set(Capacities._fields) <= set(model.model_fields)
    for source in SOURCES:
        assert source.name in Site.model_fields and source.name in Units.model_fields
        assert source.dispatchable or source.output_series in SERIES_NAMES


def test_the_sources_load_no_numpy():
    script = "import sys, towerbench.sim.sources; assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)


def test_the_manuals_source_works_in_a_copy_of_the_package_with_the_edits_that_it_lists(tmp_path):
    caches = shutil.ignore_patterns("__pycache__")
    sim = shutil.copytree(ROOT / "towerbench", tmp_path / "towerbench", ignore=caches) / "sim"
    (sim / "sources/hydro.py").write_text(worked_example(HEADING), encoding="utf-8")
    pages = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/*.md"))
    section = re.split(r"\n#+ ", pages.partition(f"# {HEADING}\n")[2])[0].replace(r"\|", "|")
    for name, after, added in re.findall(r"(?m)^\| `(.+?)` \| `(.+?)` \| `(.+?)` \|$", section):
        text = (sim / name).read_text(encoding="utf-8")
        text, found = re.subn(rf"(?m)^( *){re.escape(after)}$", rf"\g<0>\n\1{added}", text)
        assert found == 1, (name, after)
        (sim / name).write_text(text, encoding="utf-8")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    command = [sys.executable, "-c", WITH_HYDRO, ROOT / "tests/released/f65007b/designs/hilltop"]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
