"""Made-up histories, and a short way to read one."""

from pathlib import Path

import numpy as np
import pandas as pd

from towerbench.inputs.loading import history_from_frame, history_of
from towerbench.sim.site import Site

FLAT_LOAD = {"mean_kw": 0.65}


def _site(load=None, pv=None, wind=None, grid=None, **history):
    return Site(history=history, load=load or {}, pv=pv or {}, wind=wind or {}, grid=grid)


def read(*files, **settings):
    return history_of(_site(files=[str(file) for file in files], **settings), Path())


def read_frame(frame, **settings):
    return history_from_frame(frame, _site(**settings), Path())


def series(start="2021-01-01", end="2022-01-01", step="1h", seed=0):
    """Towerbench's own columns, with no two hours alike, so that any shift shows."""
    times = pd.date_range(start, end, freq=step, inclusive="left", name="time")
    rng = np.random.default_rng(seed)
    daylight = np.maximum(np.sin((times.hour + times.minute / 60 - 6) * np.pi / 12), 0)
    columns = {
        "pv_pu": daylight * rng.uniform(0.2, 0.9, len(times)),
        "wind_pu": rng.uniform(0.01, 0.6, len(times)),
        "load_kw": rng.uniform(0.5, 1.4, len(times)),
    }
    return pd.DataFrame(columns, times).round(3)


def sun_cosines(utc, latitude, longitude, tilt=0.0):
    """The cosine of the sun's angle to the vertical, and to a plane that faces the equator.

    Cooper's declination and a textbook equation of time: nothing of pvlib's.
    """
    day = np.asarray(utc.day_of_year)
    b = 2 * np.pi * (day - 81) / 364
    solar_h = np.asarray(utc.hour + utc.minute / 60) + longitude / 15
    solar_h = solar_h + (9.87 * np.sin(2 * b) - 7.53 * np.cos(b) - 1.5 * np.sin(b)) / 60
    declination = np.radians(23.45) * np.sin(2 * np.pi * (284 + day) / 365)
    turn = np.cos(np.radians(15 * (solar_h - 12))) * np.cos(declination)
    angles = np.radians([latitude, latitude - np.sign(latitude) * tilt])
    return [np.sin(a) * np.sin(declination) + np.cos(a) * turn for a in angles]


def weather(latitude=45.0, longitude=8.0, start="2021-01-01", end="2022-01-01", step="1h"):
    """Means of the step that each UTC time starts."""
    times = pd.date_range(start, end, freq=step, inclusive="left", name="time")
    rng = np.random.default_rng(1)
    height, _ = sun_cosines(times + pd.Timedelta(step) / 2, latitude, longitude)
    columns = {
        "ghi": np.maximum(height, 0) * rng.uniform(400, 950, len(times)),
        "wind_speed": 6 * rng.weibull(2, len(times)),
        "temperature": 10 + 10 * height,
    }
    return pd.DataFrame(columns, times).round(1)


def saved(frame, path, **options):
    frame.to_csv(path, **options)
    return path
