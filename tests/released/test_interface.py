"""A program written against a release keeps working. Additions pass here, and removals fail."""

import fnmatch
import os
import re
import socket
import tomllib
from pathlib import Path

import pytest

import towerbench
from tests.released import interface
from tests.released.kept import assert_holds, each, each_of, point_at, read
from tests.released.loopback import inbox
from towerbench.testing import assert_passes

FILES = {
    "site": ["every-key/site/*.toml"],
    "bench": ["every-key/bench/*.toml", "controller/bench.toml"],
    "monitor": ["every-key/monitor/*.toml", "gateway/monitor.toml"],
    "device profile": ["every-key/device-profile/*.toml"],
    "instrument profile": ["profiles/my-supply.toml", "profiles/my-load.toml"],
}


def toml(path):
    return tomllib.loads(Path(path).read_text())


def lost_keys(then, document):
    """A key that was null or empty may now hold something."""
    now = interface.json_keys(document)
    # A battery has one of these two, by whether a design of the paper's meets the requirement.
    now = [*now, *(key.replace("best_of_grid", "nearest_of_grid") for key in now)]
    return [key for key in then if not any(re.match(rf"{re.escape(key)}($|[.[])", k) for k in now)]


def assert_callable_as_before(now, then, name):
    """Parameters keep their kind, default and position, and a new one is optional."""
    for parameter, was in then.items():
        assert parameter in now, f"{name} has lost {parameter}"
        if isinstance(was, dict):
            assert_callable_as_before(now[parameter], was, f"{name}.{parameter}")
        elif was is not None:
            (kind, _, default), (new_kind, _, new_default) = (
                was.partition(" "),
                now[parameter].partition(" "),
            )
            assert new_kind == kind or (kind, new_kind) == ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD")
            assert default in ("required", new_default), f"{name}: the default of {parameter}"

    def positional(parameters):
        return [key for key, value in parameters.items() if str(value).startswith("POSITIONAL")]

    assert positional(now)[: len(positional(then))] == positional(then), name
    added = {key: value for key, value in now.items() if key not in then}
    assert not [k for k, v in added.items() if re.match(r"(POS|KEY)\w+ required", str(v))], name


def test_commands_keep_their_flags_and_arguments(released, command):
    for name, then in released["commands"].items():
        now = interface.usage(command(*name.split(), "--help"))
        assert len(now["arguments"]) >= len(then["arguments"]), name
        for flag, took in then["flags"].items():
            assert flag in now["flags"], f"{name} has lost {flag}"
            takes = now["flags"][flag]
            assert bool(takes) == bool(took), f"{name} {flag}"
            if "|" in took and "|" in takes:
                assert set(re.findall(r"\w+", took)) <= set(re.findall(r"\w+", takes)), flag


@each_of("line", lambda folder: read(folder / "interface.json")["json"])
def test_a_command_keeps_its_json_keys_and_exit_code(
    release, line, released, weather, command, towerbench_device
):
    then, link = released["json"][line], ""
    if line.startswith("demo") and not os.environ.get("CI"):
        pytest.skip("the demo takes as long as all the rest, so it runs only with CI set")
    if line.startswith("backtest") or "fleet" in line:  # A search cut short gives the same keys.
        for site in release.glob("sites/*.toml"):
            site.write_text(f"time_limit_s = 0.01\n{site.read_text()}")
    if line.startswith(("probe", "monitor")):
        link = towerbench_device("profiles/my-bms.toml").link
        interface.write_watch(release, link)
    now = command(*line.replace("LINK", link).split(), "--json", expect=then["exit_code"])
    keys = then["keys"]
    if line.startswith("demo"):
        # Its site now has a generator and an availability, for which these designs are null.
        assert (now["size"]["for_history_alone"], now["size"]["nearest_of_grid"]) == (None, [None])
        keys = [re.sub(r"(for_history_alone|_of_grid\[\])\..*", r"\1", key) for key in keys]
        keys = [key.replace("size.warnings[]", "size.warnings") for key in keys]  # It has none.
    assert not lost_keys(keys, now)


def test_emulate_keeps_its_json_keys(released):
    with interface.emulated("profiles/my-bms.toml") as ready:
        assert not lost_keys(released["emulate_json"], ready)


def test_a_dead_link_exits_with_3(command):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        link = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        command("probe", "victron-gx", "--link", link, expect=3)


def test_python_names_keep_their_arguments_and_attributes(release, released):
    assert_callable_as_before(interface.python_names(release), released["python"], "")
    for name in released["python"]:
        module, _, attribute = name.rpartition(".")
        assert attribute in (towerbench.testing if "." in module else towerbench).__all__


def test_fixtures_and_pytest_options_remain(released, request):
    del released["fixtures"]["state"]["of"]  # It takes internal types, so no user can call it.
    assert_callable_as_before(interface.pytest_names(request), released["fixtures"], "")
    for option in released["pytest_options"]:
        request.config.getoption(option)


@pytest.mark.parametrize("kind", FILES)
def test_the_kept_files_use_every_released_key(release, released, kind):
    files = [toml(path) for pattern in FILES[kind] for path in release.glob(pattern)]
    used = [f"{key.replace('[]', '')}." for file in files for key in interface.json_keys(file)]
    assert not [key for key in released["files"][kind] if not fnmatch.filter(used, f"{key}.*")]


@each("every-key/site/*.toml")
def test_a_site_file_is_taken_as_written(release, path, weather):
    towerbench.size(path, budget={"load": 0.5, "pv": 0.5, "wind": 0.5}).save("design")
    # A single value may stand for a list of one, and a number for a name.
    assert_holds(
        read("design/design.json")["study"]["settings"], toml(path), ignore="time_column|sheet"
    )


@each("every-key/bench/*.toml")
def test_a_bench_file_is_accepted(release, path, command):
    options = ("--bench", path, "--window", "worst", "--dry-run", "--json")
    assert command("replay", "designs/hilltop/design.json", *options)["plan"]


def test_a_bench_file_sets_the_limits_of_a_run(release, monkeypatch):
    bench = "every-key/bench/emulator.toml"
    monkeypatch.setenv("KEPT_TOKEN", "made-up")
    with inbox() as (url, bodies):
        point_at(bench, {1: url})
        run = towerbench.replay("designs/hilltop", "run", bench=bench, scenarios=1, window="worst")
    assert_passes(run)
    assert bodies
    assert_holds(read("run/run.json")["limits"], toml(bench)["limits"])


def test_a_monitor_file_is_taken_as_written(release, command, monkeypatch, towerbench_device):
    path = "every-key/monitor/monitor.toml"
    with inbox() as (url, bodies):
        monkeypatch.setenv("KEPT_TOKEN", "made-up")
        monkeypatch.setenv("KEPT_WEBHOOK", url)
        point_at(path, {1: url, 3: towerbench_device("profiles/my-bms.toml", soc_pct=21).link})
        (now,) = command("monitor", path, "--for", "0.5s", "--json")["devices"]
    stated = {"battery": "rack", "floor_pct": 24, "gate_pct": 3, "installed": "2025-06-30"}
    assert_holds(now, stated | {"capacity": {"nameplate_ah": 210}})
    assert "floor" in now["alerts"]
    assert any(body.startswith("{") for body in bodies)


@each("every-key/device-profile/*.toml")
def test_a_device_profile_is_served_and_read(release, path, towerbench_device):
    device = towerbench_device(path)
    if toml(path).get("role") == "controller":
        assert device.read()
    else:
        device.pin(voltage_v=52.0)
        assert device.read()["voltage_v"] == pytest.approx(52, abs=0.1)


def test_shipped_profiles_keep_their_names(release, command):
    shipped = {profile["name"] for profile in command("profiles", "--json")["profiles"]}
    kept = {path.stem for path in release.glob("every-key/device-profile/*.toml")}
    assert {name for name in kept if not name.startswith("my-")} <= shipped
