"""Dotted keys that override a site file, from `--vary` or from a spreadsheet."""

import math

import openpyxl
import pytest

from towerbench.base.errors import InputError
from towerbench.sim.site import load_site
from towerbench.sizing.site_lists import from_sheet, safe_folder_names
from towerbench.sizing.what_if import Variation

SITE = """\
[history]
files = ["weather.csv"]
[[history.sources]]
files = ["weather.csv"]
[load]
mean_kw = 2
[backup]
fuel_price = 1.2
"""


@pytest.fixture
def site_file(tmp_path):
    (tmp_path / "weather.csv").touch()
    (tmp_path / "site.toml").write_text(SITE)
    return tmp_path / "site.toml"


def varied(site_file, *flags):
    return [each.site for each in Variation.of(site_file, flags, None).sites]


def test_a_varied_site_equals_the_file_edited_by_hand(site_file):
    sites = varied(site_file, "backup.fuel_price=1,1.5", "salvage=true, false")
    edited = site_file.with_name("edited.toml")
    for site, (price, salvage) in zip(
        sites, [("1", "true"), ("1.5", "true"), ("1", "false"), ("1.5", "false")], strict=True
    ):
        edited.write_text(f"salvage = {salvage}\n" + SITE.replace("1.2", price))
        assert site == load_site(edited)


def test_values_of_every_kind(site_file):
    first, second = varied(site_file, "backup.control=cycle-charging,load-following")
    assert (first.backup.control, second.backup.control) == ("cycle-charging", "load-following")
    assert varied(site_file, "backup.life_h=inf")[0].backup.life_h == math.inf
    assert [site.name for site in varied(site_file, "name=007,Anne's,'a,b'")] == [
        "007",
        "Anne's",
        "a,b",
    ]
    assert varied(site_file, "backup=none")[0].backup is None
    (site,) = varied(site_file, "history.sources.1.wind_height_m=30")
    assert site.history.sources[0].wind_height_m == 30
    grids = varied(site_file, "grid.daily_outages=[[18,22]],[[1,2],[3,4]]", "grid.price_per_kwh=1")
    assert [site.grid.hours_off for site in grids] == [{18, 19, 20, 21}, {1, 3}]


def test_a_batterys_key_drops_no_other_battery(site_file):
    (listed,) = Variation.of(site_file, ["batteries.vrla.cost_per_kwh=99"], None).sites
    assert list(listed.site.studied_batteries()) == ["vrla", "li-ion"] and not listed.cautions
    (listed,) = Variation.of(site_file, ["batteries.lfp.cost_per_kwh=99"], None).sites
    assert list(listed.site.studied_batteries()) == ["vrla", "li-ion", "lfp"]
    assert "added to vrla, li-ion" in listed.cautions[0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("backup.fuel_prise=1,2", "^--vary backup.fuel_prise=1,2: .*Did you mean fuel_price"),
        ("fuel_price=1,2", "Did you mean backup.fuel_price"),
        ("batteries.lpf.cost_per_kwh=1", "^--vary batteries.lpf.*Did you mean lfp"),
        ("seed=1 backup.fuel_price=1,-2", "^--vary backup.fuel_price=-2: should be greater"),
        ("backup.fuel_price=1,2,1,5", "decimals with a point"),
        ("fixed_cost=1,000", '"000" is not a number'),
        ("seed=1,", "a value is missing"),
        ("seed=1 seed=2", "in one flag"),
        (
            "seed=1 floor_pct=20,60 start_soc_pct=50",
            "^--vary floor_pct=60 with --vary start_soc_pct=50: floor_pct plus",
        ),
        ("history.files=weather.csv,other.csv", "^--vary history.files=other.csv: .*no such file"),
        ("history.sources.2.files=a", "no such table"),
        ("seed=1,2,3,4,5,6 fixed_cost=1,2,3,4,5,6 risk_pct=1,2,3,4,5,6", "216 studies, past"),
    ],
)
def test_an_error_names_the_flag_and_its_value(flags, message, site_file):
    with pytest.raises(InputError, match=message):
        varied(site_file, *flags.split())


def test_a_fault_of_the_file_is_not_put_down_to_a_flag(site_file):
    site_file.write_text(SITE.replace("mean_kw = 2", "mean_kw = -2"))
    with pytest.raises(InputError, match=r"site.toml, line 6 \(load.mean_kw\)"):
        varied(site_file, "seed=1,2")
    assert varied(site_file, "load.mean_kw=3")[0].load.mean_kw == 3


def sheet_of(site_file, text, encoding="utf-8"):
    path = site_file.with_name("sites.csv")
    path.write_text(text, encoding=encoding)
    return from_sheet(site_file, path, None)


def figures(listed):
    return [(s.site.name, s.site.load.mean_kw, s.site.discount_rate_pct) for s in listed]


EXPECTED = [("007", 0.65, 8), ("Île", 2, 0.5)]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("name,load.mean_kw,discount_rate_pct,# notes\n007,0.65,8,a\nÎle,,0.5,b\n", "utf-8-sig"),
        ("Fleet\n\nName;Load.Mean_kW;discount_rate_pct\n007;0,65;8\n;;\nÎle;;0,5\n", "cp1252"),
        ("name\tload.mean_kw\tdiscount_rate_pct\n007\t650 W\t8%\nÎle\t\t0.5 %\n", "utf-16"),
    ],
)
def test_a_spreadsheet_however_it_was_saved(text, encoding, site_file):
    assert figures(sheet_of(site_file, text, encoding)) == EXPECTED


def test_a_price_may_carry_the_sites_currency_and_no_other(site_file):
    euro, dollar, own = sheet_of(site_file, "currency;fixed_cost\n;1.200,50 €\n;$900\n$;$900\n")
    assert (euro.site.fixed_cost, own.site.fixed_cost) == (1200.5, 900)
    assert "line 3, column 2" in str(dollar.site)


def test_a_workbooks_percentages_are_read_as_shown(site_file):
    book, path = openpyxl.Workbook(), site_file.with_name("sites.xlsx")
    for row in (
        ["name", "load.mean_kw", "discount_rate_pct"],
        ["007", 0.65, 0.08],
        ["Île", None, 0.5],
    ):
        book.active.append(row)
    book.active["C2"].number_format = "0%"
    book.save(path)
    assert figures(from_sheet(site_file, path, None)) == EXPECTED


def test_a_bad_row_is_placed_and_loses_no_other(site_file):
    rows = [
        "a,1,",
        "b,-1,",
        "c,lots,",
        "d,1,5,",
        "a,2,",
        "e,,gone.csv",
        "f,3 V,",
        "Total,7,",
        ",4,",
    ]
    first, *bad, last = sheet_of(site_file, "\n".join(["name,load.mean_kw,history.files", *rows]))
    assert (first.site.load.mean_kw, last.site.load.mean_kw, last.folder) == (1, 4, "line-10")
    assert [str(each.site).split("sites.csv, ")[1].split(":")[0] for each in bad] == [
        "line 3, column 2 (load.mean_kw)",
        "line 4, column 2 (load.mean_kw)",
        "line 5, column 4",
        "line 6",
        "line 7, column 3 (history.files)",
        "line 8, column 2 (load.mean_kw)",
        "line 9",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,load.mean\na,1\n", r"line 1, column 2 .*Did you mean mean_kw"),
        ("name,seed,Seed\na,1,2\n", "column 3 .*another column"),
        ("name,seed\n", "holds no sites"),
        ("", "holds no sites"),
    ],
)
def test_a_bad_header_refuses_the_file(text, message, site_file):
    with pytest.raises(InputError, match=message):
        sheet_of(site_file, text)


def test_any_name_gets_a_folder_of_its_own_inside_the_results(tmp_path):
    names = [
        "KN-12",
        "kn-12",
        "../up",
        "a/b",
        "a\\b",
        "..",
        "summary.csv",
        "NUL",
        "é" * 300,
        "a\nb",
    ]
    folders = safe_folder_names(names)
    (tmp_path / "summary.csv").touch()
    for folder in folders:
        (tmp_path / folder.casefold()).mkdir()
    assert len(list(tmp_path.iterdir())) == len(names) + 1
    assert safe_folder_names(["Hill top 2"]) == ["Hill top 2"]
