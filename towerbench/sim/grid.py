"""The utility grid: what it costs, what it can give, and when it is out."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from towerbench.sim.input_settings import GridLogSettings


def _whole_hour(value: object) -> object:
    if not isinstance(value, int | float) or value % 1:
        raise ValueError("give whole hours, from and until, as daily_outages = [[5, 9], [18, 22]].")
    return value


Hour = Annotated[int, BeforeValidator(_whole_hour), Field(ge=0, le=24)]


class Grid(GridLogSettings):
    """The [grid] table of site.toml.

    Outages are random, or follow a timetable, or come from a log: its `files`, or else a grid_on
    column of the history. With none of those the grid never fails.
    """

    price_per_kwh: float = Field(ge=0)
    standing_charge_per_year: float = Field(0, ge=0)
    max_kw: float | None = Field(None, gt=0)
    # India's grid, as its telecom regulator put it.
    co2_kg_per_kwh: float = Field(0.84, ge=0)
    outage_h_per_day: float | None = Field(None, ge=0, le=24)
    mean_outage_h: float | None = Field(None, ge=0.1, le=2000)
    # Pairs of hours of the day, from and until.
    daily_outages: tuple[tuple[Hour, Hour], ...] = Field((), max_length=24)
    reserve_pct: float | None = Field(None, ge=0, le=100)

    @property
    def _ways_given(self) -> list[str]:
        ways = {
            "outage_h_per_day": self.outage_h_per_day is not None,
            "daily_outages": self.daily_outages,
            "files": self.files,
        }
        return [key for key, used in ways.items() if used]

    @property
    def outages_key(self) -> str | None:
        """The key that gives the outages. With none, they are the history's, if it has any."""
        return next(iter(self._ways_given), None)

    @model_validator(mode="after")
    def _outages_are_given_one_way(self) -> Self:
        if len(given := self._ways_given) > 1:
            raise ValueError(f"{' and '.join(given)} both give the outages. Keep one.")
        if self.outage_h_per_day and self.mean_outage_h is None:
            raise ValueError(
                "outage_h_per_day needs mean_outage_h: one long outage asks far more of a battery "
                "than many short ones. Add it, or give a timetable as daily_outages = [[18, 22]]."
            )
        if self.mean_outage_h and self.outage_h_per_day is None:
            raise ValueError("mean_outage_h needs outage_h_per_day. Add it.")
        if any(start == stop or (start, stop) == (24, 0) for start, stop in self.daily_outages):
            raise ValueError("each of daily_outages needs two different hours, as in [18, 22].")
        return self

    @property
    def hours_off(self) -> set[int]:
        """The hours of the day that the timetable covers. An outage may run past midnight."""
        return {
            hour % 24
            for start, stop in self.daily_outages
            for hour in range(start, stop if stop > start else stop + 24)
        }
