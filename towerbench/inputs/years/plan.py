"""Choose the whole years that a history holds, and fill each quantity's gaps in them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from towerbench.base.arrays import Bools, Floats
from towerbench.base.errors import InputError
from towerbench.inputs.formats.dataset import Dataset
from towerbench.inputs.messages import Messages, counted
from towerbench.inputs.years import gaps
from towerbench.inputs.years.hourly import Years
from towerbench.sim.history import HOURS_PER_YEAR

MAX_YEARS = 100
MIN_COVERAGE = 0.75  # of a year's hours, for it to count
MIN_SPAN_H = 358 * 24


@dataclass(frozen=True)
class Splice:
    """The hours that a year at one end of the record takes from the part year at the other."""

    year: int
    donor: int
    hours: slice


@dataclass(frozen=True)
class YearPlan:
    """The calendar years that a history is made of."""

    years: tuple[int, ...]
    splice: Splice | None = None

    def align(self, data: Years) -> Floats:
        """Return the data of these years as [year, hour], with NaN where there is none."""
        nothing = np.full(HOURS_PER_YEAR, np.nan)
        hours = np.array([data.get(year, nothing) for year in self.years])
        if splice := self.splice:
            lacking = hours[self.years.index(splice.year), splice.hours]
            donated = data.get(splice.donor, nothing)[splice.hours]
            np.copyto(lacking, donated, where=np.isnan(lacking))
        return hours


def known_hours(needed: Sequence[Years]) -> dict[int, Bools]:
    """Mark, for each year, the hours at which every one of these quantities is known."""
    shared = sorted(set.intersection(*map(set, needed)))
    known = {year: np.isfinite([data[year] for data in needed]).all(axis=0) for year in shared}
    return {year: np.asarray(hours) for year, hours in known.items() if hours.any()}


def show_span(known: Mapping[int, Bools]) -> str:
    if not known:
        return "no data"
    first, last = min(known), max(known)
    start, stop = int(known[first].argmax()), HOURS_PER_YEAR - 1 - int(known[last][::-1].argmax())
    hours = sum(int(mask.sum()) for mask in known.values())
    since, until = gaps.show_hour(first, start), gaps.show_hour(last, stop)
    return f"{counted(hours, 'hour')} from {since} to {until}"


def plan_years(
    known: Mapping[int, Bools], messages: Messages, min_span_h: int = MIN_SPAN_H
) -> YearPlan | None:
    """Keep the years that are mostly there. A record's two part years can make one more."""
    if not known:
        return None
    first, last = min(known), max(known)
    start = int(known[first].argmax())
    stop = HOURS_PER_YEAR - int(known[last][::-1].argmax())
    if (last - first) * HOURS_PER_YEAR + stop - start < min_span_h:
        return None
    shares = {year: float(hours.mean()) for year, hours in known.items()}
    splice = None
    if first < last and min(shares[first], shares[last]) < MIN_COVERAGE:
        if shares[first] > shares[last]:
            splice = Splice(first, last, slice(0, start))
        else:
            splice = Splice(last, first, slice(stop, None))
        gained = int(known[splice.donor][splice.hours].sum())
        shares[splice.year] += gained / HOURS_PER_YEAR
        shares[splice.donor] -= gained / HOURS_PER_YEAR
        if shares[splice.year] < MIN_COVERAGE:
            splice = None
        elif gained > 24:
            messages.note(
                f"{splice.year} is made whole with {gained // 24} days of {splice.donor}."
            )
    years = tuple(year for year, share in shares.items() if share >= MIN_COVERAGE)
    if len(years) > MAX_YEARS:
        raise InputError(
            f"the history has {len(years)} years, past the limit of {MAX_YEARS}",
            remedy="List fewer files under [history].",
        )
    for year, share in shares.items():
        if year not in years and share * 365 > 2:
            messages.warn(
                f"{share * 365:.0f} days of {year} are left out, since a year needs "
                f"{MIN_COVERAGE:.0%} of its hours."
            )
    return YearPlan(years, splice) if years else None


def choose_years(
    needed: dict[str, Years], datasets: Sequence[Dataset], messages: Messages
) -> YearPlan:
    """Plan the years for which every needed quantity is known, or refuse too short a history."""
    shared = known_hours(list(needed.values()))
    spans = {what: known_hours([data]) for what, data in needed.items()}
    # Beside a whole year of sun, wind that starts late has a gap like any other.
    one_is_whole = any(plan_years(known, Messages()) for known in spans.values())
    if plan := plan_years(shared, messages, 0 if one_is_whole else MIN_SPAN_H):
        return plan
    found = show_span(shared)
    if not shared or one_is_whole:
        found = "; ".join(f"{what} has {show_span(known)}" for what, known in spans.items())
    raise InputError(
        f"the history is too short: {found}",
        file=datasets[0].table.file if len(datasets) == 1 else None,
        remedy=f"Sizing needs twelve months in a row, with sun and wind for the same dates and "
        f"for {MIN_COVERAGE:.0%} of the hours.",
    )


def fill_gaps(
    hours: Floats, years: Sequence[int], what: str, longest_h: int, messages: Messages
) -> Bools:
    """Fill the gaps of [year, hour] in place, and say so. Return the hours that were borrowed."""
    interpolated = sum(gaps.interpolate(row, longest_h) for row in hours)
    if interpolated:
        messages.note(f"Gaps in the {what}: {counted(interpolated, 'hour')} interpolated.")
    borrowed = np.isnan(hours)
    if not borrowed.any():
        return borrowed
    try:
        gaps.borrow(hours)
    except gaps.NoDonorError as error:
        row, hour = error.args
        raise InputError(
            f"the {what} is missing at {gaps.show_hour(years[row], hour)}, and no year has it "
            f"within {gaps.MAX_SHIFT_DAYS} days of that date",
            remedy="Add data for that season under [history].",
        ) from None
    found = [
        (stop - start, year, start)
        for year, row in zip(years, borrowed, strict=True)
        for start, stop in gaps.runs(row)
    ]
    length, year, start = max(found)
    report = messages.warn if length > 48 or borrowed.mean() > 0.01 else messages.note
    report(
        f"Gaps in the {what}: {counted(int(borrowed.sum()), 'hour')} in "
        f"{counted(len(found), 'long gap')} filled with measured hours of the same season. The "
        f"longest is {counted(length, 'hour')} from {gaps.show_hour(year, start)}."
    )
    return borrowed


def paired_or_in_turn(
    data: Years, plan: YearPlan, what: str, longest_h: int, messages: Messages
) -> tuple[Floats, Bools] | None:
    """Pair a series with the weather by date if it covers its years, or else take its own in turn.

    Also return the hours that were borrowed. Return None if the series has no whole year.
    """
    hours = plan.align(data)
    if np.isfinite(hours).mean(axis=1).min() >= MIN_COVERAGE:
        return hours, fill_gaps(hours, plan.years, what, longest_h, messages)
    own = plan_years(known_hours([data]), Messages())
    if own is None:
        return None
    whole = own.align(data)
    fill_gaps(whole, own.years, what, longest_h, messages)
    count = counted(len(own.years), "year")
    messages.note(f"The {what}'s {count} went with the weather's by day of the year.")
    turns = [
        own.years.index(y) if y in own.years else n % len(whole) for n, y in enumerate(plan.years)
    ]
    return whole[turns], np.zeros(hours.shape, bool)
