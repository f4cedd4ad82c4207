"""Find the column and the unit of each weather or load quantity, and check its values' range."""

import re
from dataclasses import dataclass

import numpy as np

from towerbench.base.arrays import Floats, Ints
from towerbench.inputs.formats.layout import Columns, Layout
from towerbench.inputs.messages import Messages, counted, quoted
from towerbench.inputs.tables.table import Table
from towerbench.inputs.tables.units import Unit, base_name, split_unit, unit_named, unit_names
from towerbench.sim.input_settings import SourceSettings, Use


@dataclass(frozen=True)
class Quantity:
    """A quantity that a weather or load file can hold: its units, range and usual headers."""

    use: Use
    title: str
    kinds: tuple[str, ...]  # of unit
    usual_unit: str | None  # None where the unit has to be stated
    low: float  # the possible range, in the base unit
    high: float
    names: str  # headers that can mean nothing else
    likely: str = "(?!)"  # parts of a header that mean it if the unit fits too


_LIGHT, _OUTPUT = ("irradiance",), ("share", "power")
QUANTITIES = {
    "pv": Quantity("pv", "PV output", _OUTPUT, None, -0.05, 1.5, "(pv|solar)(power|output)?"),
    "poa": Quantity("pv", "irradiance on the array", _LIGHT, "W/m²", -50, 1800, "poa(global)?|gti"),
    "ghi": Quantity(
        "pv", "global irradiance", _LIGHT, "W/m²", -50, 1600,
        "ghi|global(horizontal)?(irradiance|radiation)|solar(radiation|irradiance)",
        "solar|radia|irradi|global|slr",
    ),
    "dni": Quantity("pv", "direct irradiance", _LIGHT, "W/m²", -50, 1400, "dni|directnormal.*"),
    "dhi": Quantity("pv", "diffuse irradiance", _LIGHT, "W/m²", -50, 1200, "dhi|diffusehoriz.*"),
    "wind": Quantity("wind", "turbine output", _OUTPUT, None, -0.1, 1.6, "wind(power|output)?"),
    "wind_speed": Quantity(
        "wind", "wind speed", ("speed",), "m/s", 0, 75, r"(windspeed|ws|wspd)(\d+m)?", "."
    ),
    "load": Quantity(
        "load", "load", ("power",), None, 0, 1e6, "(site|dc)?(load|demand|consumption)(power)?"
    ),
    "temperature": Quantity(
        "temperature", "temperature", ("temperature",), "°C", -75, 65,
        "(air|ambient|outdoor|outside)?temp(erature|eratur|eratura)?(air|2m)?|t2m|tamb|drybulb",
    ),
}  # fmt: skip
_NOT_THE_MEAN = re.compile("gust|max|min(?!ut)|std|direct|diffus|normal|tilt|plane|clear|uv|net")
# What loggers write, with either sign, for a missing value.
_NINES = (99, 99.9, 999, 999.9, 999.99, 6999, 7999, 9900, 9999, 9999.9, 99999)
_REGISTER_LIMITS = (32767, 32768, 65535)


def _named(table: Table, quantity: Quantity, taken: set[int]) -> list[int]:
    """Return the free columns whose headers name this quantity."""
    units = {n: split_unit(name)[1] for n, name in enumerate(table.names) if n not in taken}
    fitting = [n for n, unit in units.items() if unit is None or unit.kind in quantity.kinds]
    exact = [n for n in fitting if re.fullmatch(quantity.names, base_name(table.names[n]))]
    return exact or [
        n
        for n in fitting
        if units[n]
        and re.search(quantity.likely, base_name(table.names[n]))
        and not _NOT_THE_MEAN.search(base_name(table.names[n]))
    ]


def choose_columns(table: Table, layout: Layout, settings: SourceSettings) -> Columns:
    """Take the user's mapping, then the format's, then headers. Keep the best for each use."""
    mapping = {name: text for name, text in settings.columns if text and name in QUANTITIES}
    chosen: Columns = {
        name: (table.column(text, f"columns.{name}"),)
        for name, text in mapping.items()
        if text.lower() != "none"
    }
    mapped = {QUANTITIES[name].use for name in chosen}
    for name, quantity in QUANTITIES.items():
        served = any(QUANTITIES[other].use == quantity.use for other in chosen)
        wanted = "ghi" in chosen if name in ("dni", "dhi") else not served
        if name in mapping or not wanted or quantity.use in mapped:
            continue
        if settings.use and quantity.use not in settings.use:
            continue
        if layout.columns is not None:
            if name in layout.columns:
                chosen[name] = layout.columns[name]
        elif found := _named(table, quantity, {n for taken in chosen.values() for n in taken}):
            chosen[name] = (table.only(found, f"the {quantity.title}", f"columns.{name}"),)
    return {
        n: c for n, c in chosen.items() if not settings.use or QUANTITIES[n].use in settings.use
    }


def _unit_choices(table: Table, name: str) -> str:
    return table.setting(f"units.{name}", *unit_names(*QUANTITIES[name].kinds))


def choose_unit(
    table: Table, name: str, header: str, given: str | None, implied: str | None, messages: Messages
) -> Unit:
    """Take the user's unit, then the header's, then the one that the cells or the format imply."""
    quantity = QUANTITIES[name]
    choices = _unit_choices(table, name)
    unit = unit_named(given) if given else split_unit(header)[1] or unit_named(implied or "")
    if given and (unit is None or unit.kind not in quantity.kinds):
        raise table.error(f"{quoted(given)} is not a unit of {quantity.title}", f"Use {choices}.")
    if unit and unit.kind in quantity.kinds:
        return unit
    usual = unit_named(quantity.usual_unit or "")
    if unit or not usual:
        remedy = f"Decide with {choices}."
        if name == "wind":
            remedy += f" If it is a speed, use {table.setting('columns.wind_speed', header)}."
        cause = f"{quoted(header)} does not say which unit the {quantity.title} is in"
        raise table.error(cause, remedy)
    if name == "wind_speed":
        messages.warn(f"{quoted(header)} has no unit and was taken as m/s. Confirm with {choices}.")
    return usual


def in_base_unit(
    table: Table,
    name: str,
    raw: Floats,
    scale: Floats | float,
    unit: Unit,
    lines: Ints,
    messages: Messages,
) -> Floats:
    """Convert, and turn sentinels and impossible values into gaps."""
    quantity = QUANTITIES[name]
    values = raw * unit.factor * scale + unit.shift
    impossible = (values < quantity.low) | (values > quantity.high)
    coded = np.isin(abs(raw), _NINES + _REGISTER_LIMITS)
    if name == "load" and (np.isfinite(raw) & ~coded).any():
        impossible |= coded & (raw > 10 * np.nanmedian(raw[~coded]))
    sentinels = coded & (impossible | (raw < 0))
    if sentinels.any():
        code = raw[sentinels.argmax()]
        messages.note(f"Values such as {code:g} mark missing {quantity.title}.")
    impossible &= ~sentinels
    if impossible.any():
        row = int(impossible.argmax())
        cause = f"{raw[row]:g} {unit.name} is not a possible {quantity.title}"
        count = counted(int(impossible.sum()), "such value")
        if impossible.sum() > max(1, np.isfinite(raw).sum() // 20):
            remedy = f"Check the column and its sign, or give {_unit_choices(table, name)}."
            if np.ptp(raw[impossible]) == 0 and not impossible.all():
                remedy = f"If that marks a missing value, add missing = [{raw[row]:g}]."
            raise table.error(f"{cause} ({count})", remedy, int(lines[row]))
        messages.warn(f"{table.label}, line {lines[row]}: {cause}. Took {count} as missing.")
    values[impossible | sentinels] = np.nan
    # Pyranometers and idle turbines read slightly under zero.
    return values if name == "temperature" else np.maximum(values, 0)
