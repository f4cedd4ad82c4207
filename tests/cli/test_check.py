import pytest

import towerbench
from tests.support.command import run_json
from tests.support.sites import write_site

GENERATOR = """
[backup]
fuel_price = 1.2
fuel_points = [[1.5, 0.7], [3, 1.15]]
unit_kw = 3
control = "cycle-charging"
start_pct = 30
stop_pct = 70
"""
QUOTE = {"battery": "vrla", "battery_kwh": 20, "pv_kw": 3, "backup_kw": 3}
FLAGS = [word for key, size in QUOTE.items() for word in (f"--{key.replace('_', '-')}", size)]


@pytest.mark.parametrize(("availability_pct", "code"), [(99, 0), (99.99, 1)])
def test_a_quote_is_judged_priced_and_replayed(tmp_path, availability_pct, code):
    site = write_site(tmp_path / "site", extra=GENERATOR)
    site.write_text(f"availability_pct = {availability_pct}\n{site.read_text()}")
    answer = run_json("check", site, "--out", tmp_path / "quote", *FLAGS, expect=code)
    design, (year,) = answer["design"], answer["recorded_years"]
    assert design["investment"] == 3 * 750 + 20 * 280 + 3 * 1000
    assert year["fuel_l"] == pytest.approx(0.25 * year["backup_h"] + 0.3 * year["backup_kwh"])
    assert (year["downtime_h"], year["min_soc_pct"]) == (0, pytest.approx(30))
    assert design["fuel_l_per_year"] == pytest.approx(year["fuel_l"], rel=0.02)
    assert answer["baseline"]["fuel_l_per_year"] == pytest.approx(8760 * (0.25 + 0.3 * 0.65))

    quote = towerbench.check(site, **QUOTE)
    assert (quote.design, quote.meets_requirement) == (design, code == 0)
    assert quote.recorded_years.loc[2021, "fuel_l"] == year["fuel_l"]
    run = towerbench.replay(tmp_path / "quote", tmp_path / "run", scenarios="worst", window="worst")
    assert run.verdict == "pass" and bool(run.summary["cautions"]) == bool(code)
