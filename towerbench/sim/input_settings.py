"""The settings that say where input files are, how to read them and how weather becomes power.

`sim.site` builds the site file's tables from them, and the `inputs` package obeys them.
"""

from datetime import date
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from towerbench.base.settings import Model
from towerbench.base.time_zones import zone_named

TimeLabel = Literal["start", "end", "middle"]
Use = Literal["pv", "wind", "load", "temperature", "grid"]


def _as_text(value: object) -> object:
    return str(value) if type(value) in (int, float) else value


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str | int | float) else value


def _known_zone(name: str) -> str:
    zone_named(name)
    return name


Text = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
"""A name, or a number that stands for one: a column or a sheet can be given by its position."""
Texts = Annotated[tuple[Text, ...], BeforeValidator(_as_list)]
Zone = Annotated[Text, AfterValidator(_known_zone)]


class TableSettings(Model):
    """How to read the times and numbers of a table. What is left out is found from its content."""

    time_column: Texts = ()
    time_format: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: Zone | None = None
    decimal: Literal[".", ","] | None = None
    sheet: Text | None = None


class SocLogSettings(TableSettings):
    """Which columns and series of a log hold a battery's SoC and its other signals."""

    soc_column: Text | None = None
    soc_unit: Literal["percent", "fraction"] | None = None
    series: str | None = None
    current_column: Text | None = None
    voltage_column: Text | None = None
    temperature_column: Text | None = None


class PerQuantity(Model):
    """A column, or a unit, for each quantity that a history can hold."""

    ghi: Text | None = None
    dni: Text | None = None
    dhi: Text | None = None
    poa: Text | None = None
    pv: Text | None = None
    wind_speed: Text | None = None
    wind: Text | None = None
    load: Text | None = None
    temperature: Text | None = None


class ColumnNames(PerQuantity):
    """The column of each quantity, and that of the grid's state, which has no unit."""

    grid_on: Text | None = None


class SeriesSettings(TableSettings):
    """The files of a time series, what their timestamps label, and their codes for no value."""

    files: Texts = ()
    time_label: TimeLabel | None = None
    missing: Annotated[tuple[float, ...], BeforeValidator(_as_list)] = ()


class SourceSettings(SeriesSettings):
    """A group of weather files that are read in one way: one [[history.sources]] table."""

    columns: ColumnNames = ColumnNames()
    units: PerQuantity = PerQuantity()
    use: Annotated[tuple[Use, ...], BeforeValidator(_as_list)] = ()
    wind_height_m: float | None = Field(None, ge=0.5, le=300)
    pv_rating_kw: float | None = Field(None, gt=0)
    wind_rating_kw: float | None = Field(None, gt=0)


class HistorySettings(SourceSettings):
    """The [history] table of a site file: its weather files, location and time zone."""

    sources: tuple[SourceSettings, ...] = Field((), max_length=50)
    latitude: float | None = Field(None, ge=-90, le=90)
    longitude: float | None = Field(None, ge=-180, le=180)
    altitude_m: float | None = Field(None, ge=-500, le=7000)
    utc_offset_h: float | None = Field(None, ge=-12, le=14)
    max_interpolated_h: int = Field(3, ge=0, le=24)
    exclude_years: Annotated[tuple[int, ...], BeforeValidator(_as_list)] = ()

    @model_validator(mode="after")
    def _place_is_whole(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither.")
        if not all(source.files for source in self.sources):
            raise ValueError("every [[history.sources]] table needs files = [...].")
        return self


class LoadSettings(SeriesSettings):
    """The [load] table of a site file: a mean, a daily shape, or files of a series.

    `mean_kw` alone is a flat load. Beside a shape or a series, it scales that.
    """

    mean_kw: float | None = Field(None, gt=0, le=1e6)
    daily_shape: tuple[Annotated[float, Field(ge=0)], ...] = ()
    column: Text | None = None
    unit: Text | None = None
    growth_pct_per_year: float = Field(0, ge=0, le=50)
    # This share stays on down to the floor. The rest is dropped at `shed_pct`.
    critical_pct: float = Field(100, ge=1, le=100)
    shed_pct: float | None = Field(None, gt=0, lt=100)

    @model_validator(mode="after")
    def _shape_is_a_day(self) -> Self:
        shape = self.daily_shape
        if shape and (len(shape) not in (24, 48, 96) or not any(shape)):
            raise ValueError(
                f"daily_shape has {len(shape)} values. Give 24, 48 or 96 from midnight, not all 0."
            )
        if shape and self.files:
            raise ValueError("give daily_shape or files, not both.")
        if (self.critical_pct < 100) != (self.shed_pct is not None):
            raise ValueError(
                "give both critical_pct, the share of the load to keep on longer, and shed_pct, "
                "the SoC at which the rest is dropped."
            )
        return self


class GridLogSettings(SeriesSettings):
    """The keys of [grid] that say how to read its log."""

    column: Text | None = None  # 1 while the grid is up.
    outage_column: Text | None = None  # 1 while it is out.
    start_column: Texts = ()
    end_column: Texts = ()
    # In an export of many sites or alarms, what some columns hold in the rows to read.
    where: dict[str, Texts] = Field(default_factory=dict)
    log_period: tuple[date, date] | None = None  # The first and the last day.

    @model_validator(mode="after")
    def _log_is_read_one_way(self) -> Self:
        own = [
            key for key in GridLogSettings.model_fields if key not in SeriesSettings.model_fields
        ]
        if not self.files and (given := [key for key in own if getattr(self, key)]):
            raise ValueError(
                f"{given[0]} is for a log of the grid. Add files = [...], or for a column of the "
                "history use columns.grid_on under [history]."
            )
        if self.column and self.outage_column:
            raise ValueError("give column if 1 means up, or outage_column if it means out.")
        if bool(self.start_column) != bool(self.end_column):
            raise ValueError("give both start_column and end_column, or neither.")
        if self.log_period:
            first, last = self.log_period
            if not (first <= last and first.year >= 1900 and last.year < 2200):
                raise ValueError("give log_period as its first and last day, from 1900 to 2199.")
        return self


class ArraySettings(Model):
    """The physical keys of [pv]. By default the array faces the equator, tilted for winter."""

    max_kw: float | None = Field(None, ge=0)
    tilt_deg: float | None = Field(None, ge=0, le=90)
    azimuth_deg: float | None = Field(None, ge=0, le=360)
    losses_pct: float = Field(14, ge=0, lt=100)
    temperature_coefficient_pct_per_k: float = Field(-0.37, ge=-1, le=0)
    albedo: float = Field(0.2, ge=0, le=1)


class TurbineSettings(Model):
    """The physical keys of [wind]. With no curve, output is cubic from cut-in to rated speed."""

    max_kw: float | None = Field(None, ge=0)
    hub_height_m: float = Field(15, ge=1, le=300)
    shear_exponent: float = Field(0.14, ge=0, le=0.6)
    cut_in_m_s: float = Field(2.5, ge=0)
    rated_m_s: float = Field(11, gt=0)
    cut_out_m_s: float = Field(25, gt=0)
    curve: tuple[tuple[float, float], ...] = ()
    curve_file: str | None = None
    rated_kw: float | None = Field(None, gt=0)
    losses_pct: float = Field(0, ge=0, lt=100)
    correct_air_density: bool = True

    @model_validator(mode="after")
    def _curve_makes_sense(self) -> Self:
        if not self.cut_in_m_s < self.rated_m_s < self.cut_out_m_s:
            raise ValueError("cut_in_m_s, rated_m_s and cut_out_m_s must rise in that order.")
        if self.curve and self.curve_file:
            raise ValueError("give curve or curve_file, not both.")
        rising = len(self.curve) > 1 and all(a[0] < b[0] for a, b in pairwise(self.curve))
        if self.curve and not (rising and any(power_kw > 0 for _, power_kw in self.curve)):
            raise ValueError("curve needs two or more [m/s, kW] pairs, with rising speeds.")
        return self
