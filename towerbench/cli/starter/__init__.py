"""The starter files, which `init` writes and `demo` runs."""

from enum import StrEnum
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

from towerbench.base.files import atomic_write, make_folder


class Starter(StrEnum):
    """The sites to start from."""

    diesel = "diesel"
    sun_and_wind = "sun-and-wind"


# What each site file calls its weather, and the sample of pvlib's that this is.
_WEATHER = {
    Starter.diesel: ("weather/miami.tm2", "12839.tm2"),
    Starter.sun_and_wind: ("weather/sand-point-tmy3.csv", "703165TY.csv"),
}


def weather_of(starter: Starter) -> str:
    return _WEATHER[starter][0]


def names_of(starter: Starter) -> tuple[str, ...]:
    return "site.toml", "bench.toml", "monitor.toml", weather_of(starter)


def content_of(name: str, starter: Starter) -> bytes:
    if name != weather_of(starter):
        return (
            files(__name__)
            .joinpath(f"{starter}.toml" if name == "site.toml" else name)
            .read_bytes()
        )
    pvlib = find_spec("pvlib")
    assert pvlib and pvlib.origin
    return (Path(pvlib.origin).parent / "data" / _WEATHER[starter][1]).read_bytes()


def write_starter(folder: Path, name: str, starter: Starter) -> None:
    make_folder((folder / name).parent)
    with atomic_write(folder / name) as scratch:
        scratch.write_bytes(content_of(name, starter))
