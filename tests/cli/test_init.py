import re

import pytest

from tests.support.command import run, run_json
from towerbench.base.settings import load_settings, parse_toml, validate
from towerbench.field.monitor.settings import MonitorSettings
from towerbench.hil.bench import Bench
from towerbench.sim.site import Site

MODELS = {"site.toml": Site, "bench.toml": Bench, "monitor.toml": MonitorSettings}


@pytest.mark.parametrize("starter", ["diesel", "sun-and-wind"])
def test_the_commented_keys_are_real_ones(tmp_path, starter):
    run("init", tmp_path, "--starter", starter)
    assert (tmp_path / load_settings(tmp_path / "site.toml", Site).history.files[0]).is_file()
    for name, model in MODELS.items():
        plain = load_settings(tmp_path / name, model)
        text = re.sub(r"(?m)^# (?=\[[\w.]+\]$|\w+ = )", "", (tmp_path / name).read_text())
        tables = parse_toml(text, name)
        tables.pop("emulator", None)  # It and [controller] exclude each other.
        assert validate(tables, model, name, text) != plain


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "site.toml").write_text("mine")
    answer = run_json("init", cwd=tmp_path)
    assert answer == {"written": ["bench.toml", "monitor.toml"], "kept": ["site.toml"]}
    assert (tmp_path / "site.toml").read_text() == "mine"
