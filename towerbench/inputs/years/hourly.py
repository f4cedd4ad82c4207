"""Average intervals of any length into the hours of calendar years, keeping their energy."""

import calendar
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from towerbench.base.arrays import Floats
from towerbench.inputs.formats.dataset import Dataset
from towerbench.inputs.messages import Messages, counted
from towerbench.inputs.tables.timestamps import show_time
from towerbench.sim.history import HOURS_PER_YEAR

TYPICAL_YEAR = 2001
_LEAP_DAY_H = 59 * 24

Years = dict[int, Floats]
"""8,760 hourly means in site time for each year. NaN where under half of the hour is known."""


@dataclass(frozen=True)
class Channel:
    """One file's values of one quantity: a value for each interval of `dataset`."""

    dataset: Dataset
    values: Floats


def channels_of(datasets: Sequence[Dataset], quantity: str) -> list[Channel]:
    return [Channel(each, each.values[quantity]) for each in datasets if quantity in each.values]


@dataclass(frozen=True)
class HourlyAverager:
    """Averages a site's channels into hours of site time, and drops its excluded years."""

    offset_s: float  # of site time from UTC
    exclude_years: tuple[int, ...]
    messages: Messages

    def years(self, channels: Sequence[Channel], what: str) -> Years:
        years = _to_years(channels, self.offset_s, what, self.messages) if channels else {}
        return {year: hours for year, hours in years.items() if year not in self.exclude_years}


def first_hour(year: int) -> int:
    """Return the hour since 1970 at which a year starts."""
    return int(np.datetime64(f"{year}-01-01", "h").astype(np.int64))


def year_of(seconds: float) -> int:
    return int(show_time(seconds)[:4])


class HourSums(NamedTuple):
    """A series summed by the hour."""

    origin: int  # the first hour, since 1970
    total: Floats  # the integral over the known part of each hour
    share: Floats  # how much of each hour is known


def _site_hour_sums(channel: Channel, offset_s: float) -> HourSums:
    dataset = channel.dataset
    start_s = dataset.start_s if dataset.offset_s is None else dataset.start_s + offset_s
    return hour_sums(start_s, dataset.length_s, channel.values)


def hour_sums(start_s: Floats, length_s: Floats, values: Floats) -> HourSums:
    origin = int(start_s.min() // 3600)
    begin = start_s - origin * 3600
    end = begin + length_s
    first = (begin // 3600).astype(np.int64)
    spans = np.maximum(np.ceil(end / 3600).astype(np.int64) - first, 1)
    # Cut each interval into a piece for each hour that it touches.
    row = np.repeat(np.arange(len(first)), spans)
    hour = first[row] + np.arange(len(row)) - np.repeat(np.cumsum(spans) - spans, spans)
    share = (np.minimum(end[row], (hour + 1) * 3600) - np.maximum(begin[row], hour * 3600)) / 3600
    share[np.isnan(values[row])] = 0
    totals = np.bincount(hour, share * np.nan_to_num(values[row]))
    return HourSums(origin, totals.astype(float), np.bincount(hour, share).astype(float))


def _without_leap_day(hours: Floats) -> Floats:
    if len(hours) == HOURS_PER_YEAR:
        return hours
    # A file that dropped 29 February in another zone has its hole in the days beside ours.
    before, leap, after = hours[_LEAP_DAY_H - 24 : _LEAP_DAY_H + 48].reshape(3, 24)
    for day in (before, after):
        np.copyto(day, leap, where=np.isnan(day))
    return np.delete(hours, slice(_LEAP_DAY_H, _LEAP_DAY_H + 24))


def _wrapped(sums: HourSums, year: int) -> HourSums:
    """Bring the hours that a change of zone pushed out of a typical year in at its other end."""
    size = (365 + calendar.isleap(year)) * 24
    hour = (np.arange(len(sums.total)) + sums.origin - first_hour(year)) % size
    total, share = np.bincount(hour, sums.total, size), np.bincount(hour, sums.share, size)
    return HourSums(first_hour(year), total.astype(float), share.astype(float))


def _refuse_conflict(channel: Channel, other: Channel, what: str, when: str) -> None:
    raise channel.dataset.table.error(
        f"this file and {other.dataset.table.label} both give the {what} {when}",
        "List only one, or put each in a [[history.sources]] table whose use = [...] names what "
        "to take from it: pv, wind, load or temperature.",
    )


def _to_years(channels: Sequence[Channel], offset_s: float, what: str, messages: Messages) -> Years:
    """Join files. They may overlap where they agree; of two temperatures the first is taken."""
    typical = channels[0].dataset.typical
    sums = [_site_hour_sums(channel, offset_s) for channel in channels]
    first = year_of(min(each.origin for each in sums) * 3600)
    last = year_of(max(each.origin + len(each.total) - 1 for each in sums) * 3600)
    if typical:
        first = last = year_of(float(np.median(channels[0].dataset.start_s)))
        sums = [_wrapped(each, first) for each in sums]
    zero = first_hour(first)
    totals, shares = np.zeros((2, first_hour(last + 1) - zero))
    owner = np.zeros(len(totals), int)  # the channel that gave each hour
    for index, (channel, (origin, total, share)) in enumerate(zip(channels, sums, strict=True)):
        window = slice(origin - zero, origin - zero + len(total))
        taken = shares[window] > 0.99
        both = taken & (share > 0.99)
        differ = ~np.isclose(totals[window][both], total[both], rtol=0.01, atol=1e-3)
        if channel.dataset.typical != typical:
            if what == "temperature":
                continue
            _refuse_conflict(channel, channels[0], what, "as a typical year and as dated years")
        if differ.any():
            hour = int(np.flatnonzero(both)[differ.argmax()])
            other, when = channels[owner[window][hour]], show_time((origin + hour) * 3600)
            if differ.sum() > 24 and what != "temperature":
                _refuse_conflict(channel, other, what, f"for {when}, and they differ")
            messages.note(
                f"Where files disagree on the {what}, as at {when}, {other.dataset.table.label} "
                "was used."
            )
        totals[window] += np.where(taken, 0, total)
        shares[window] += np.where(taken, 0, share)
        owner[window][~taken & (share > 0)] = index
    partial = (shares[1:-1] > 0.49) & (shares[1:-1] < 0.99) & (shares[:-2] * shares[2:] > 0)
    if partial.any():
        count = counted(int(partial.sum()), "hour")
        messages.note(f"Gaps in the {what}: {count} averaged over the part that is known.")
    means = np.where(shares > 0.49, totals / np.maximum(shares, 0.49), np.nan)
    return {TYPICAL_YEAR if typical else y: hours for y, hours in by_year(zero, means).items()}


def by_year(origin: int, hours: Floats) -> Years:
    """Cut hours, of which the first is `origin` since 1970, into the years that have any."""
    first, last = year_of(origin * 3600), year_of((origin + len(hours) - 1) * 3600)
    zero = first_hour(first)
    after = first_hour(last + 1) - origin - len(hours)
    hours = np.pad(hours, (origin - zero, after), constant_values=np.nan)
    years = {
        year: _without_leap_day(hours[first_hour(year) - zero : first_hour(year + 1) - zero])
        for year in range(first, last + 1)
    }
    return {year: each for year, each in years.items() if np.isfinite(each).any()}
