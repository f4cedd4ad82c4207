"""A log of the grid: a column of the history, a series, changes of state or a list of outages."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support.histories import read, read_frame, saved, series
from towerbench.base.errors import InputError
from towerbench.inputs.bundle import InputBundle
from towerbench.inputs.loading import history_of
from towerbench.sim.site import Site

GRID = {"price_per_kwh": 0.15}
YEAR = series()
HOURS = YEAR.index
# Runs of 1 to 14 hours, up and out by turns, and up at both ends.
ON = np.repeat(np.arange(2000) % 2 == 0, np.random.default_rng(4).integers(1, 15, 2000))[:8760]
ON[-3:] = True
STATES = pd.Series(ON.astype(int), HOURS, name="grid_on")
CHANGES = STATES[STATES.diff() != 0]
OUTAGES = pd.DataFrame({"start": CHANGES.index[1::2], "end": CHANGES.index[2::2]})


@pytest.fixture(scope="module")
def weather_file(tmp_path_factory):
    return saved(series(step="3h"), tmp_path_factory.mktemp("weather") / "weather.csv")


@pytest.fixture
def log_of(weather_file, tmp_path):
    def log(*texts, history=None, **settings):
        files = [tmp_path / f"log{n}.csv" for n in range(len(texts))]
        for file, text in zip(files, texts, strict=True):
            file.write_text(text)
        grid = GRID | settings | {"files": list(map(str, files))}
        return read(weather_file, grid=grid, **history or {})

    return log


def listed(frame, **options):
    return frame.to_csv(index=False, **options)


def said(messages, text):
    return any(text in message for message in messages)


@pytest.mark.parametrize(
    "words", [(0, 1), (0.0, 1.0), (False, True), ("OFF", "On"), ("down", "up")]
)
def test_a_column_of_the_history(words):
    history = read_frame(YEAR.assign(grid_on=np.array(words)[STATES]), grid=GRID)
    np.testing.assert_array_equal(history.grid_on, [ON])
    lengths_h = (OUTAGES.end - OUTAGES.start) / pd.Timedelta("1h")
    assert (
        f"The grid is out for {lengths_h.sum() / 365:.3g} h a day: {len(OUTAGES)} outages in 1 "
        f"year, of {lengths_h.mean():.1f} h on average. The longest is 14 h."
    ) in history.notes
    assert not history.warnings


def test_a_mapped_column_of_another_source(weather_file, tmp_path):
    log = saved(CHANGES.rename("EB supply"), tmp_path / "eb.csv")
    sources = [{"files": str(log), "columns": {"grid_on": "EB"}}]
    np.testing.assert_array_equal(read(weather_file, sources=sources, grid=GRID).grid_on, [ON])
    assert said(read(weather_file, sources=sources).warnings, "Add a [grid] table")


def test_a_column_that_is_not_used_may_hold_anything():
    frame = YEAR.assign(grid_on="sometimes")
    for grid, remedy in [
        (None, "Add a [grid] table"),
        (GRID | {"daily_outages": [[18, 22]]}, "daily_outages under [grid]"),
        (GRID | {"outage_h_per_day": 0}, "outage_h_per_day under [grid]"),
    ]:
        history = read_frame(frame, grid=grid)
        assert history.grid_on is None and said(history.warnings, remedy)
    assert not read_frame(frame, columns={"grid_on": "none"}).warnings


def test_a_grid_with_no_outages_is_said_never_to_fail():
    history = read_frame(YEAR.assign(outage=1 - STATES), grid=GRID)
    assert history.grid_on is None
    assert said(history.notes, "never fails") and said(history.warnings, '"outage" is not read')
    with pytest.raises(InputError, match="sounds as if 1 means an outage"):
        read_frame(YEAR.assign(outage=1 - STATES), grid=GRID, columns={"grid_on": "outage"})


FLEET = pd.concat(
    [
        OUTAGES.assign(Site="KN-12", Alarm="Mains fail"),
        OUTAGES.add(pd.Timedelta("5h")).assign(Site="KN-12", Alarm="Door open"),
        OUTAGES.add(pd.Timedelta("9h")).assign(Site="KN-120", Alarm="Mains fail"),
    ]
).rename(columns={"start": "Occurred On", "end": "Cleared On"})
DIARY = pd.DataFrame(
    {"Date": OUTAGES.start.dt.date, "From": OUTAGES.start.dt.time, "To": OUTAGES.end.dt.time}
)
FORMS = {
    "series": ([STATES.to_csv()], {}),
    "quarters": ([STATES.resample("15min").ffill().to_csv()], {}),
    "no times": ([listed(STATES)], {}),
    "ends of hours": ([STATES.shift(freq="1h").to_csv()], {"time_label": "end"}),
    "changes": ([CHANGES.map({0: "off", 1: "on"}).to_csv()], {}),
    "changes, newest first": ([CHANGES[::-1].to_csv()], {}),
    "changes in two files": ([CHANGES[:301].to_csv(), CHANGES[301:].to_csv()], {}),
    "an alarm": ([(1 - CHANGES).rename("mains_fail").to_csv()], {"outage_column": "mains_fail"}),
    "outages": ([listed(OUTAGES, sep=";", date_format="%d/%m/%Y %H:%M")], {}),
    "outages in files that overlap": ([listed(OUTAGES[:300]), listed(OUTAGES[250:])], {}),
    "outages with a state": ([listed(OUTAGES.assign(grid_on=0))], {}),
    "a spreadsheet's day numbers": (
        [listed((OUTAGES - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D"))],
        {},
    ),
    "a diary": ([listed(DIARY)], {}),
    "other headers": (
        [listed(OUTAGES, header=["Ausfall", "Wiederkehr"])],
        {"start_column": "Ausfall", "end_column": 2},
    ),
    "a fleet": ([listed(FLEET)], {"where": {"Site": "KN-12", "Alarm": "mains fail"}}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_log_gives_the_same_hours(form, log_of):
    texts, settings = FORMS[form]
    history = log_of(*texts, **settings)
    np.testing.assert_array_equal(history.grid_on, [ON])
    assert not history.warnings


def test_a_log_in_utc_is_moved_to_site_time(log_of):
    text = listed(OUTAGES - pd.Timedelta("3h"), date_format="%Y-%m-%dT%H:%MZ")
    np.testing.assert_array_equal(log_of(text, history={"utc_offset_h": 3}).grid_on, [ON])


def test_minutes_become_hours_that_keep_the_total_and_each_long_outage(log_of):
    rng = np.random.default_rng(2)
    spells = 1 + (rng.weibull(0.6, 6000) * np.tile([200, 60], 3000)).astype(int)
    minutes = np.repeat(np.arange(6000) % 2 == 0, spells)[: 8760 * 60]
    states = pd.Series(minutes, pd.date_range("2021", periods=len(minutes), freq="min"))
    changes = states[states != states.shift()].rename("grid_on")
    (on,) = log_of(changes.to_csv(index_label="time")).grid_on
    share = minutes.reshape(-1, 60).mean(axis=1)
    assert abs(np.cumsum(on - share)).max() <= 0.5 + 1e-6
    assert on[share == 1].all() and not on[share == 0].any()


def test_a_log_of_other_years_goes_by_day_of_the_year(log_of):
    history = log_of(STATES.set_axis(HOURS - pd.DateOffset(years=2)).to_csv())
    np.testing.assert_array_equal(history.grid_on, [ON])
    assert said(history.notes, "by day of the year")


def test_a_long_outage_that_the_weathers_years_leave_out_is_said(log_of):
    history = log_of(listed(OUTAGES) + "2022-01-02 00:00,2022-01-05 00:00\n")
    assert said(history.warnings, "longest outage, of 72 h, is not in the part")


def test_a_short_log_is_repeated_in_whole_days(log_of):
    history = log_of(STATES["2021-03-01 07:00":"2021-03-12 09:00"].to_csv())
    days = STATES["2021-03-02":"2021-03-11"]
    np.testing.assert_array_equal(history.grid_on[0, 60 * 24 : 360 * 24], np.tile(days, 30))
    assert said(history.warnings, "only 10 whole days from 2021-03-02")


def test_a_list_of_few_outages_can_say_what_time_it_covers(log_of):
    text = "start,end\n2021-06-01 10:00,2021-06-01 15:00\n"
    assert said(log_of(text).warnings, "log_period")
    history = log_of(text, log_period=["2021-01-01", "2021-12-31"])
    assert list(HOURS[~history.grid_on[0]].strftime("%j %H")) == [f"152 {h}" for h in range(10, 15)]


def test_gaps_are_filled_with_states_and_said(log_of):
    missing = np.r_[100:102, 3000:3100]
    history = log_of(STATES.drop(HOURS[missing]).to_csv())
    np.testing.assert_array_equal(np.delete(history.grid_on, missing), np.delete(ON, missing))
    assert (history.grid_on[0, 100:102] == ON[99]).all()
    assert 0.2 < history.grid_on[0, 3000:3100].mean() < 0.8
    assert said(history.notes, "2 hours kept the state") and said(history.warnings, "100 hours")


def test_a_month_that_is_missing_from_a_list_is_pointed_out(log_of):
    history = log_of(listed(OUTAGES[OUTAGES.start.dt.month != 5]))
    assert said(history.warnings, "taken to be up throughout")


ROWS = "2021-01-01 00:00,0\n2021-01-02 05:00,1\n"
TWO = "2021-01-01 03:00,2021-01-01 04:00\n2021-01-03 03:00,2021-01-03 04:00\n"


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("time,outage\n" + ROWS, {}, "if 1 means up, or outage_column"),
        ("time,status\n" + ROWS, {}, 'column = "status"'),
        ("time,MainsFail\n" + ROWS, {"column": 2}, 'outage_column = "MainsFail"'),
        ("time,grid_off\n" + ROWS, {"column": "grid"}, "sounds as if"),
        ("time,state,entity_id\n2021-01-01,on,mains_fail\n", {"column": "state"}, "sounds as if"),
        ("time,grid_on\n" + ROWS + "2021-01-03 00:00,0.5\n", {}, 'line 4: "0.5"'),
        ("time,grid_on\n" + ROWS + "2021-01-03 00:00,yes\n", {}, 'line 4: "yes"'),
        ("time,alarm\n2021-01-01 00:00,up\n", {"outage_column": "alarm"}, 'line 2: "up"'),
        ("time,grid_on\n2021-01-01 05:00,1\n2021-01-01 06:00,0\n", {}, "no whole day"),
        ("time,grid_on\n2021-01-01 05:00,\n", {}, "covers no time"),
        ("supply from,supply until\n" + TWO, {}, "does not say when the grid was up"),
        ("start,end\n2020-12-01 03:00,\n" + TWO, {}, "line 2: this outage has no end"),
        ("start,end\n" + TWO + "2021-02-02 03:00,2021-02-01 03:00\n", {}, "line 4: .* before it"),
        (listed(pd.DataFrame({"start": HOURS[:9], "end": HOURS[1:10]})), {}, "not all outages"),
        (listed(FLEET), {}, 'mixes the rows of "KN-12", "KN-120".*where."Site"'),
        (listed(FLEET), {"where": {"Site": "KN-12"}}, 'mixes .*"Door open"'),
        (listed(FLEET), {"where": {"Site": "KN-1"}}, 'no row fits: "Site" holds "KN-12"'),
    ],
    ids=range(17),
)
def test_what_could_be_misread_is_refused(text, settings, message, log_of):
    with pytest.raises(InputError, match=message):
        log_of(text, **settings)


def test_the_log_travels_with_its_site(weather_file, tmp_path):
    log = saved(OUTAGES, tmp_path / "outages.csv", index=False)
    site = Site(history={"files": str(weather_file)}, grid=GRID | {"files": "out*.csv"})
    bundle = InputBundle.of(site, Path(tmp_path))
    log.unlink()
    with bundle.opened() as folder:
        np.testing.assert_array_equal(history_of(bundle.site, folder).grid_on, [ON])
