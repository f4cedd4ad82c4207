"""Turn logs of the grid into whole hours up or out, and align them with the weather's years."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from towerbench.base.arrays import Bools, Floats
from towerbench.inputs.formats.dataset import Dataset
from towerbench.inputs.formats.grid_column import GRID_ON
from towerbench.inputs.formats.grid_log import CHANGES
from towerbench.inputs.formats.outage_list import OUTAGES
from towerbench.inputs.messages import Messages, counted
from towerbench.inputs.tables.timestamps import DAY_S, show_time
from towerbench.inputs.years import gaps
from towerbench.inputs.years.hourly import HourlyAverager, by_year, first_hour, hour_sums, year_of
from towerbench.inputs.years.plan import MIN_SPAN_H, YearPlan, paired_or_in_turn
from towerbench.sim.history import DAYS_PER_YEAR

_WHAT = "grid log"
Period = tuple[date, date] | None


class Stretches(NamedTuple):
    """Spans of site time, in seconds, in which the grid is up (1), out (0) or unknown (NaN)."""

    start_s: Floats
    end_s: Floats
    on: Floats

    @classmethod
    def joined(cls, parts: Sequence["Stretches"]) -> "Stretches":
        every = np.concatenate([np.zeros((3, 0)), *map(np.array, parts)], axis=1)
        return cls(*every[:, np.argsort(every[0], kind="stable")])

    def cover(self, state: float, seconds: Floats) -> Bools:
        """Mark the times that lie within a stretch of this state."""
        starts, ends = (
            np.sort(self.start_s[self.on == state]),
            np.sort(self.end_s[self.on == state]),
        )
        return np.searchsorted(starts, seconds, "right") > np.searchsorted(ends, seconds, "right")


def _stretches(logs: Sequence[Dataset], offset_s: float) -> Stretches:
    parts = []
    for log in logs:
        start_s = log.start_s + (0 if log.offset_s is None else offset_s)
        parts.append(Stretches(start_s, start_s + log.length_s, log.values[GRID_ON]))
    return Stretches.joined(parts)


def _changes_of(outages: Stretches) -> Stretches:
    """Write outages, which may overlap, as the changes of state that they make."""
    edges = np.unique([outages.start_s, outages.end_s])
    return Stretches(edges, edges, np.where(outages.cover(0, edges), 0.0, 1.0))


def _midnights_s(period: tuple[date, date]) -> tuple[float, float]:
    first, last = (float(np.datetime64(day, "s").astype(np.int64)) for day in period)
    return first, last + DAY_S


def _watched_s(changes: Stretches) -> tuple[float, float]:
    """Say what time a log of events covers, which it does not say itself.

    That is its whole days; or its whole years, if it has such quiet spells as that would add.
    """
    first, last = changes.start_s[0], changes.start_s[-1]
    start, end = first // DAY_S * DAY_S, np.ceil(last / DAY_S) * DAY_S
    quiet_s = 2 * np.diff(changes.start_s)[changes.on[:-1] == 1].max(initial=0)
    new_year, next_year = first_hour(year_of(first)) * 3600, first_hour(year_of(end - 1) + 1) * 3600
    wider_start = new_year if changes.on[0] == 0 and first - new_year <= quiet_s else start
    wider_end = next_year if changes.on[-1] == 1 and next_year - last <= quiet_s else end
    if wider_end - wider_start >= MIN_SPAN_H * 3600:
        return wider_start, wider_end
    return start, end


def _held(changes: Stretches, period: Period, messages: Messages) -> Stretches:
    """Let each state stand until the next. Before a first outage, the grid was up."""
    times_s, on = changes.start_s, changes.on
    apart_s = np.diff(times_s)
    if len(apart_s) and apart_s.max() > max(7 * DAY_S, 20 * apart_s.mean()):
        row = int(apart_s.argmax())
        if not np.isnan(on[row]):
            messages.warn(
                f"The {_WHAT} has nothing for {apart_s[row] / DAY_S:,.0f} days from "
                f"{show_time(times_s[row])}, so the grid is taken to be "
                f"{'up' if on[row] else 'out'} throughout. Check that no rows are missing."
            )
    start_s, end_s = _midnights_s(period) if period else _watched_s(changes)
    edges = np.concatenate([[min(start_s, times_s[0])], times_s, [max(end_s, times_s[-1])]])
    return Stretches(edges[:-1], edges[1:], np.append(1 if on[0] == 0 else np.nan, on))


def _timeline(
    logs: Sequence[Dataset], offset_s: float, period: Period, messages: Messages
) -> Stretches:
    """Join the files into stretches that follow each other. Where they differ, an outage wins."""
    changes = _stretches([log for log in logs if log.layout is CHANGES], offset_s)
    listed = _stretches([log for log in logs if log.layout is OUTAGES], offset_s)
    sampled = _stretches([log for log in logs if log.layout not in (CHANGES, OUTAGES)], offset_s)
    events = [_held(e, period, messages) for e in (changes, _changes_of(listed)) if len(e.on)]
    every = Stretches.joined([sampled, *events])
    edges = np.unique([every.start_s, every.end_s])
    up, out = every.cover(1, edges[:-1]), every.cover(0, edges[:-1])
    if (differ_h := np.diff(edges)[up & out].sum() / 3600) > 24:
        raise logs[-1].table.error(
            f"the grid is both up and out for {differ_h:,.0f} hours, first at "
            f"{show_time(edges[(up & out).argmax()])}",
            "Give one log of one site.",
        )
    if period:
        edges = np.clip(edges, *_midnights_s(period))
    return Stretches(edges[:-1], edges[1:], np.where(out, 0, np.where(up, 1, np.nan)))


def _whole_hours(timeline: Stretches) -> tuple[int, Floats]:
    """Return the first hour, and 1, 0 or NaN for each.

    Rounding the running total of time out keeps that total, and any hour that is wholly up or out.
    """
    origin, out, known = hour_sums(
        timeline.start_s, timeline.end_s - timeline.start_s, 1 - timeline.on
    )
    out_s = np.round(3600 * np.where(known > 0.49, out / np.maximum(known, 0.49), 0))
    whole = np.diff((np.cumsum(out_s) + 1800) // 3600, prepend=0)
    return origin, np.where(known > 0.49, 1 - whole, np.nan)


def _hold_over_short_gaps(hours: Floats, longest_h: int, messages: Messages) -> None:
    short = [
        (start, stop)
        for start, stop in gaps.runs(np.isnan(hours))
        if start > 0 and stop < len(hours) and stop - start <= longest_h
    ]
    for start, stop in short:
        hours[start:stop] = hours[start - 1]
    if held := sum(stop - start for start, stop in short):
        messages.note(f"Gaps in the {_WHAT}: {counted(held, 'hour')} kept the state before them.")


def _repeated_days(origin: int, hours: Floats, log: Dataset, messages: Messages) -> Floats:
    """Make a year of a short log's whole days, in their order and from their own date."""
    before = origin % 24
    days = np.pad(hours, (before, -(before + len(hours)) % 24), constant_values=np.nan)
    whole = np.asarray(np.isfinite(days.reshape(-1, 24)).all(axis=1))
    if not whole.any():
        raise log.table.error(
            f"the {_WHAT} has no whole day",
            "Give a longer one, or outage_h_per_day and mean_outage_h under [grid].",
        )
    kept = days.reshape(-1, 24)[whole]
    first_s = (origin // 24 + int(whole.argmax())) * DAY_S
    text = (
        f"The {_WHAT} covers only {counted(len(kept), 'whole day')} from "
        f"{show_time(first_s)[:10]}. It is repeated through the year, so it shows nothing of other "
        "seasons or of rarer, longer outages."
    )
    if broken := int((~whole[whole.argmax() : len(whole) - whole[::-1].argmax()]).sum()):
        text += f" Left out {counted(broken, 'day')} with gaps."
    if log.layout in (CHANGES, OUTAGES) and log.table.section == "[grid]":
        text += " If it is the log of a longer time, give that as log_period under [grid]."
    messages.warn(text)
    day_of_year = (first_s // 3600 - first_hour(year_of(first_s))) // 24
    turns = (np.arange(DAYS_PER_YEAR) - day_of_year) % DAYS_PER_YEAR % len(kept)
    return np.asarray(kept[turns].ravel())


def _describe(on: Bools, logged: Floats, messages: Messages) -> None:
    lengths_h = [stop - start for start, stop in gaps.runs(~on.ravel())]
    if lengths_h:
        messages.note(
            f"The grid is out for {24 * (~on).mean():.3g} h a day: "
            f"{counted(len(lengths_h), 'outage')} in {counted(len(on), 'year')}, of "
            f"{np.mean(lengths_h):,.1f} h on average. The longest is {max(lengths_h):,} h."
        )
    else:
        messages.note("By its log, the grid is never out in these years.")
    if (longest_h := gaps.longest_run(logged == 0)[0]) > max(lengths_h, default=0):
        messages.warn(
            f"The log's longest outage, of {longest_h:,} h, is not in the part that goes with the "
            f"history's {counted(len(on), 'year')}. Add years of weather, or give only the "
            "log's worst year."
        )


def grid_on(
    logs: Sequence[Dataset],
    period: Period,
    plan: YearPlan,
    averager: HourlyAverager,
    longest_h: int,
) -> Bools:
    """Return [year, hour], True while the grid is up."""
    messages = averager.messages
    timeline = _timeline(logs, averager.offset_s, period, messages)
    if not (np.isfinite(timeline.on) & (timeline.end_s > timeline.start_s)).any():
        within = " within log_period" if period else ""
        raise logs[0].table.error(
            f"the {_WHAT} covers no time{within}", "Give its state for a day or more."
        )
    origin, hours = _whole_hours(timeline)
    _hold_over_short_gaps(hours, longest_h, messages)
    years = {y: h for y, h in by_year(origin, hours).items() if y not in averager.exclude_years}
    # With no straight line across a gap, every hour stays up or out.
    if aligned := paired_or_in_turn(years, plan, _WHAT, 0, messages):
        on = aligned[0] == 1
    else:
        on = np.tile(_repeated_days(origin, hours, logs[0], messages) == 1, (len(plan.years), 1))
    _describe(on, hours, messages)
    return np.asarray(on)
