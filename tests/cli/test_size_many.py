import csv
import json
import subprocess

import pytest

import towerbench
from tests.support.cluster import dask_cluster
from tests.support.command import TOWERBENCH, run, run_json
from tests.support.designs import quick_design
from tests.support.influx import wait_for
from tests.support.sites import write_site
from towerbench.base.records import save_record
from towerbench.sizing.site_lists import folder_names

GOOD = {"a": "=1+1", "b": 'a,b "c"', "c": "<script>", "d": "hilltop"}
QUICKLY = ("--budget", "load=1,pv=0.5,wind=0.5")


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """Four good sites, one with a mistyped key, one with a broken file and an impossible one."""
    home = tmp_path_factory.mktemp("fleet")
    for seed, (folder, name) in enumerate(GOOD.items()):
        write_site(home / folder, name, seed)
    write_site(home / "mistyped", extra="[pv]\ncost = 1\n")
    write_site(home / "broken").with_name("series.csv").write_text("time,pv_pu\nnoon,1\n")
    write_site(home / "impossible", extra="[pv]\nmax_kw = 0.1\n[wind]\nmax_kw = 0\n")
    # Relative, so that a worker in another folder could not find them.
    sites = sorted(path.relative_to(home) for path in home.glob("*/site.toml"))
    local = run_json("size", *sites, *QUICKLY, "--out", "local", "--workers", 2, cwd=home, expect=2)
    return home, sites, local["sites"]


def test_bad_sites_stop_no_others_and_names_stay_text(fleet):
    home, _, rows = fleet
    failed = {row["folder"]: row["status"] for row in rows if row["status"] != "sized"}
    assert failed == {"mistyped": "bad input", "broken": "bad input", "impossible": "infeasible"}
    with (home / "local/summary.csv").open(encoding="utf-8", newline="") as stream:
        table = {row["folder"]: row for row in csv.DictReader(stream)}
    assert [table[folder]["name"] for folder in "abc"] == ["'=1+1", 'a,b "c"', "<script>"]
    alone = towerbench.size(
        home / "b/site.toml", budget={"load": 1, "pv": 0.5, "wind": 0.5}
    ).recommended
    assert float(table["b"]["battery_kwh"]) == alone["battery_kwh"]
    assert all((home / "local" / folder / "report.html").is_file() for folder in GOOD)


def test_only_a_site_whose_input_changed_is_sized_again(tmp_path):
    sites = [write_site(tmp_path / name) for name in "ab"]
    command = ("size", *sites, *QUICKLY, "--out", tmp_path / "out", "--workers", 1)
    assert "Sized 2 of 2 sites: 0 already done" in run(*command).stdout
    write_site(tmp_path / "b", seed=9)
    assert [row["reused"] for row in run_json(*command)["sites"]] == [True, False]


def test_sites_of_one_name_get_folders_of_their_own(tmp_path):
    paths = [tmp_path / name for name in ("x/north.toml", "y/North.toml", "south/site.toml")]
    names = folder_names(paths)
    assert len({name.casefold() for name in names}) == 3
    assert names[2] == "south"


def test_a_cluster_that_loses_a_worker_gives_the_local_results(fleet, tmp_path):
    home, sites, local_rows = fleet
    with dask_cluster(tmp_path) as (address, client, workers):
        design = tmp_path / "design.json"
        save_record(design, quick_design(days=10))
        here = towerbench.replay(design, tmp_path / "here", scenarios="all")
        there = towerbench.replay(design, tmp_path / "there", scenarios="all", scheduler=address)
        assert there.verdict == "pass" and there.scenarios.equals(here.scenarios)

        command = [*TOWERBENCH, "size", *sites, *QUICKLY, "--out", "dask", "--json"]
        command += ["--scheduler", address]
        with subprocess.Popen(command, cwd=home, stdout=subprocess.PIPE) as sizing:
            try:
                wait_for(lambda: all(client.processing().values()), "both workers to be busy", 200)
            finally:
                workers[0].kill()
            rows = json.load(sizing.stdout)["sites"]
    assert sizing.returncode == 2
    assert rows == local_rows
    for folder in GOOD:
        local, remote = (home / out / folder / "design.json" for out in ("local", "dask"))
        assert local.read_bytes() == remote.read_bytes()
