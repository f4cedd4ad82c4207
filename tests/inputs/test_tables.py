"""The table reader: what it settles, what it asks about, and what it refuses."""

import gzip
import random
import zipfile
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.histories import FLAT_LOAD, read, series, weather
from tests.support.needs import ROOT
from towerbench.base.errors import InputError
from towerbench.inputs.soc_log import read_soc_log
from towerbench.inputs.tables import sheets
from towerbench.inputs.tables.numbers import NumberColumn
from towerbench.inputs.tables.table import MAX_TABLE_BYTES
from towerbench.inputs.tables.timestamps import read_stamps
from towerbench.sim import input_settings as keys

SPELLINGS = [
    "%Y-%m-%dT%H:%M:%S", "%Y/%m/%d %H%M%S UTC", "%Y%m%d:%H%M%S", "%d %B %Y, %I:%M:%S %p",
    "%a, %d %b %Y %H:%M:%S GMT", "%b %d %Y %H:%M:%S.000", "%Y年%m月%d日 %H:%M:%S",
]  # fmt: skip
GOOD = series(end="2021-01-20")[["wind_pu"]].mul(100).round(1).set_axis(["soc"], axis=1).to_csv()


@given(st.lists(st.tuples(st.integers(0, 4 * 10**9), st.sampled_from(SPELLINGS)), min_size=1))
def test_times_in_mixed_spellings(rows):
    stamps = read_stamps([datetime.fromtimestamp(s, UTC).strftime(form) for s, form in rows])
    assert stamps.wall_s[0].tolist() == [s for s, _ in rows]


@given(st.integers(-(10**10), 10**10), st.sampled_from([",.", ".,", " ,", "\u00a0,", "'."]))
def test_numbers_in_any_country(hundredths, marks):
    cell = f"{hundredths / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert NumberColumn(None, point_is_usual=False).read([cell]) == hundredths / 100


@pytest.fixture
def log_of(tmp_path):
    def log(content, **settings):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_soc_log([path], keys.SocLogSettings(**settings))

    return log


def first_day(log):
    return str(np.datetime64(int(log.time_s[0]), "s"))[:10]


def test_day_or_month_first_is_asked(log_of):
    text = "time,soc\n01/02/2024 10:00,50\n01/02/2024 11:00,60\n"
    expected = r"line 2: .*2024-02-01 \(day first\) or 2024-01-02 .*--date-order dmy or mdy"
    with pytest.raises(InputError, match=expected):
        log_of(text)
    assert first_day(log_of(text, date_order="dmy")) == "2024-02-01"
    assert first_day(log_of(text, date_order="mdy")) == "2024-01-02"


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%y-%m-%d %H:%M"])
def test_an_unbroken_record_settles_it(form, log_of):
    frame = pd.DataFrame({"soc": 50}, pd.date_range("2024-03-05", periods=72, freq="h"))
    assert first_day(log_of(frame.to_csv(date_format=form))) == "2024-03-05"


def test_decimals_or_thousands_is_asked(log_of):
    text = "time;soc\n2024-01-20 10:00;51,250\n2024-01-20 11:00;60\n"
    with pytest.raises(InputError, match=r'line 2: "51,250" could have decimals or .*--decimal'):
        log_of(text)
    assert log_of(text, decimal=",").soc_pct[0] == 51.25


def test_an_unusual_time_takes_a_format(log_of):
    text = "yr,doy,hm,soc\n2024,032,0930,50\n2024,032,1030,60\n"
    with pytest.raises(InputError, match=r"no column holds dates .*--time-format"):
        log_of(text)
    assert (
        first_day(log_of(text, time_column=["yr", "doy", "hm"], time_format="%Y %j %H%M"))
        == "2024-02-01"
    )


def test_two_sheets_need_a_choice(tmp_path):
    frame = pd.DataFrame({"soc": 50}, pd.date_range("2024-03-05", periods=3, freq="h", name="time"))
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        frame.to_excel(book, sheet_name="North")
        (frame + 10).to_excel(book, sheet_name="South")
    with pytest.raises(InputError, match=r'"North", "South". Choose one with --sheet'):
        read_soc_log([tmp_path / "log.xlsx"])
    assert (
        read_soc_log([tmp_path / "log.xlsx"], keys.SocLogSettings(sheet="south")).soc_pct[0] == 60
    )


def with_line(number, line):
    lines = GOOD.splitlines()
    lines[number - 1] = line
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (with_line(50, "2021-02-31 00:00,5"), 'line 50: "2021-02-31 00:00" is not a date'),
        (with_line(2, "2O21-01-01 00:00,5"), 'line 2: "2O21-01-01 00:00" is not a date'),
        (with_line(50, "2021-01-03 00:00,5O"), 'line 50: "5O" in "soc" is not a number'),
        (with_line(50, "2021-01-01 00:00,99"), "two different SoC values"),
    ],
    ids=["no such day", "damaged first row", "letter for a digit", "a time twice"],
)
def test_one_damaged_row_is_left_out_aloud(content, warning, log_of):
    log = log_of(content)
    assert len(log.time_s) == GOOD.count("\n") - 2
    assert warning in log.warnings[0]


REFUSED = {
    "is empty": "",
    "holds no rows of figures": "time,soc\n",
    "no rows of figures": '"time,soc"\n"noon\n5 sharp,x"\n',
    "line 2: the row has 3 cells and the header 2": GOOD.replace(".", ","),
    "line 9: a quotation mark is not closed": with_line(9, '2021-01-01 07:00,"5'),
    "line 9: a second header": with_line(9, "time,voltage"),
    "this is a gzip archive": gzip.compress(GOOD.encode()),
    "an old Excel workbook": b"\xd0\xcf\x11\xe0" + bytes(100),
    "not a readable xlsx workbook": b"PK\x03\x04" + bytes(100),
    "a line is longer than 1 MB": "1" * 3_000_000,
    "some dates have the day first": "time,soc\n" + "13/01/2024 10:00,5\n01/20/2024 10:00,5\n" * 2,
    "line 3: this time has no offset": "time,soc\n2024-01-20 10:00Z,5\n2024-01-20 11:00,5\n",
    "numbers that are not Unix time": "time,soc\n1,50\n2,60\n",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals(cause, log_of):
    with pytest.raises(InputError, match=cause):
        log_of(REFUSED[cause])


def test_a_time_that_the_zone_skips(log_of):
    with pytest.raises(InputError, match=r'does not exist in Europe/Berlin.*--timezone "UTC\+1"'):
        log_of("time,soc\n2024-03-31 01:30,5\n2024-03-31 02:30,6\n", timezone="Europe/Berlin")


def test_limits_refuse_before_reading(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(MAX_TABLE_BYTES + 1)
    for reader in (read, lambda path: read_soc_log([path])):
        with pytest.raises(InputError, match="past the limit"):
            reader(tmp_path / "huge.csv")
    monkeypatch.setattr(sheets, "MAX_UNPACKED_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("sheet.xml", " " * 2000)
    with pytest.raises(InputError, match="unpacks to"):
        read(tmp_path / "book.xlsx")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, r'could be the wind speed: "A \(m/s\)" .*"B \(m/s\)" .*columns.wind_speed'),
        ({"columns": {"wind_speed": "C"}}, 'has no column "C". Its columns are "time", "ghi"'),
        ({"columns": {"wind_speed": 3}, "units": {"ghi": "m/s"}}, "not a unit of global irr"),
        ({"columns": {"wind_speed": 3}, "units": {"ghi": "kW/m2"}}, r"line \d+: .* not a possible"),
    ],
)
def test_a_mapping_that_is_needed_or_wrong(settings, message, tmp_path):
    frame = weather(end="2021-01-05").set_axis(["ghi", "A (m/s)", "B (m/s)"], axis=1)
    frame.to_csv(tmp_path / "mast.csv")
    with pytest.raises(InputError, match=message):
        read(tmp_path / "mast.csv", **settings)


def mangled(text, rng):
    data = bytearray(text.encode())
    for _ in range(rng.randint(1, 6)):
        at = rng.randrange(len(data) + 1)
        scrap = rng.choice(
            [b"", b",", b";", b"\n", b'"', b" ", b"#", b"-", b"99", b"\0", b"\xff", b"e9"]
        )
        data[at : at + rng.choice([0, 1, 1, 5, 30, 500])] = scrap
    return bytes(data)


MANGLED = [
    "time,soc,pv_pu,load_kw\n" + "".join(f"2024-01-20 {h}:00,5{h},0.{h},1\n" for h in range(6)),
    "date;hour;soc;ghi;wind (m/s)\n" + "".join(f"20/01/24;{h};5,{h};{h};2,5\n" for h in range(6)),
    "entity_id,state,last_changed\n" + "".join(f"soc,5{h},170000{h}000\n" for h in range(6)),
    "Source,Latitude,Longitude,Time Zone\nNSRDB,45,8,1\nYear,Month,Day,Hour,Minute,GHI,soc\n"
    + "".join(f"2024,1,20,{h},30,{h},5\n" for h in range(6)),
]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(len(MANGLED)))
def test_a_mangled_file_is_read_or_refused_but_never_crashes(seed, tmp_path):
    rng, path, refused = random.Random(seed), tmp_path / "file.csv", 0
    for _ in range(60):
        path.write_bytes(mangled(MANGLED[seed], rng))
        with pytest.raises(InputError):  # too short, if nothing else
            read(path, load=FLAT_LOAD)
        try:
            assert (np.diff(read_soc_log([path]).time_s) > 0).all()
        except InputError:
            refused += 1
    assert 0 < refused < 60


def test_every_key_is_in_the_manual():
    manual = (ROOT / "docs" / "inputs.md").read_text(encoding="utf-8")
    models = (keys.HistorySettings, keys.LoadSettings, keys.GridLogSettings, keys.ColumnNames)
    names = [f"`{name}`" for model in models for name in model.model_fields]
    names += [f"--{name.replace('_', '-')}" for name in keys.SocLogSettings.model_fields]
    for table, model in (("pv", keys.ArraySettings), ("wind", keys.TurbineSettings)):
        names += [f"`{table}.{name}`" for name in model.model_fields if name != "max_kw"]
    assert [name for name in names if name not in manual] == []
