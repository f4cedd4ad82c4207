"""The sun-and-wind starter, sized from the real year of weather that pvlib ships."""

import tempfile
from functools import cache
from pathlib import Path

from towerbench.cli import starter
from towerbench.inputs.loading import history_of
from towerbench.sim.site import load_site
from towerbench.sizing.study import size_site


@cache
def design(battery):
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("site.toml", starter.weather_of(starter.Starter.sun_and_wind)):
            starter.write_starter(Path(scratch), name, starter.Starter.sun_and_wind)
        site = load_site(Path(scratch, "site.toml"))
        return size_site(site, history_of(site, Path(scratch)), battery=battery)
