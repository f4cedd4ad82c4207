import json
import signal
import subprocess
import tomllib

import psutil
import pytest
from typer.testing import CliRunner

from tests.support.command import TOWERBENCH, run, run_json
from tests.support.designs import quick_design
from tests.support.influx import wait_for
from towerbench.base.errors import InputError
from towerbench.base.records import save_record
from towerbench.cli.app import build_app
from towerbench.hil.checks.table import CHECKS
from towerbench.hil.record import load_run
from towerbench.hil.samples_file import load_samples


@pytest.fixture(scope="module")
def designs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("designs")
    save_record(folder / "short.json", quick_design(days=10))
    save_record(folder / "long.json", quick_design(days=3650, count=1, battery_kwh=60))
    return folder


def invoke(*arguments):
    arguments = list(map(str, arguments))
    return CliRunner().invoke(build_app(arguments), arguments, catch_exceptions=False)


def test_a_pass_prints_the_fixed_keys_and_leaves_its_files(designs, tmp_path):
    found = run_json("replay", designs / "short.json", "--out", tmp_path)
    assert (found["verdict"], found["steps"]) == ("pass", 480) and found["min_soc_pct"] > 20
    assert found["cycle_loss_pct"] == pytest.approx(found["predicted_cycle_loss_pct"], rel=0.1)
    assert [(c["name"], c["passed"]) for c in found["checks"]] == [
        (c.name, True) for c in CHECKS[:6]
    ]
    assert {"measured", "limit", "cause"} <= set(found["checks"][0])
    names = {"run.json", "samples.sqlite", "report.html", "junit.xml", "scenarios.csv"}
    assert {path.name for path in tmp_path.iterdir()} == names


def test_a_failure_says_when_and_why_and_calibrate_prints_toml(designs, tmp_path):
    flags = ("--scenarios", "worst", "--defect", "faded-battery", "--profile", "epever-tracer")
    done = invoke("replay", designs / "short.json", "--out", tmp_path, *flags)
    assert done.exit_code == 1 and done.stdout.startswith("FAIL")
    assert f"{load_run(tmp_path).checks[0].time}. Faded battery" in done.stdout
    table = tomllib.loads(run("calibrate", tmp_path).stdout)["batteries"]["vrla"]
    assert table["usable_capacity_pct"] == pytest.approx(85, rel=0.01)


@pytest.mark.parametrize(
    ("victim", "number", "exit_code", "verdict"),
    [("emulator", signal.SIGKILL, 3, "error"), ("replay", signal.SIGTERM, 143, "aborted")],
)
def test_a_run_cut_short_has_a_record_and_leaves_no_process(
    designs, tmp_path, victim, number, exit_code, verdict
):
    def sampling():
        try:
            return len(load_samples(tmp_path, 0)) > 1
        except InputError:
            return False

    command = [*TOWERBENCH, "replay", designs / "long.json", "--out", tmp_path, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            wait_for(sampling, "the first samples", 200)
            (emulator,) = psutil.Process(process.pid).children()
            (emulator if victim == "emulator" else process).send_signal(number)
            out, err = process.communicate(timeout=200)
        finally:
            process.kill()
    assert (process.returncode, json.loads(out)["verdict"]) == (exit_code, verdict), err
    assert (b"emulator process died" in err) == (victim == "emulator") and b"Traceback" not in err
    assert not emulator.is_running()
    assert load_run(tmp_path).steps == len(load_samples(tmp_path, 0)) - 1 > 0
    assert verdict.upper() in (tmp_path / "report.html").read_text()


def test_a_dry_run_shows_the_plan_and_writes_nothing(designs, tmp_path):
    done = invoke("replay", designs / "short.json", "--out", tmp_path / "run", "--dry-run")
    assert done.exit_code == 0 and "victron-gx on TCP" in done.stdout
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--defect", "stuck"), "Did you mean soc-stuck"),
        (("--scenarios", "5"), "from 1 to 4"),
        (("--bench", "absent.toml"), "no such file"),
        (("--influx", "localhost"), "http://HOST:8086"),
        (("--window", "best"), "worst or all"),
        (("--speed", "4"), "lockstep"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(designs, tmp_path, flags, words):
    with pytest.raises(InputError, match=words):
        invoke("replay", designs / "short.json", "--out", tmp_path / "run", *flags)
    assert not (tmp_path / "run").exists()


def test_calibrate_needs_a_run(tmp_path):
    with pytest.raises(InputError, match=r"run\.json: no such file"):
        invoke("calibrate", tmp_path)
