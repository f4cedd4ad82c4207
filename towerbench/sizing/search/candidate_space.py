"""The designs and controls that a site allows, as points of a unit cube for the evolution."""

from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from towerbench.base.arrays import Floats
from towerbench.sim.capacities import BATTERY_COLUMN, Capacities
from towerbench.sim.controls import Controls
from towerbench.sim.sources import SOURCES, backup
from towerbench.sim.system import RECONNECT_ABOVE_PCT
from towerbench.sizing.search.design_space import DesignSpace
from towerbench.sizing.training import TrainingYears

_SIZES = len(Capacities._fields)
_BACKUP = backup.SOURCE.column
_FOLLOWS, _START, _STOP, _RESERVE = range(_SIZES, _SIZES + len(Controls._fields))

# Searched levels are whole points. The backup runs for at least this many, so that it does not
# chatter, and stops before the taper would keep it idling.
_LEAST_BAND_PCT, _HIGHEST_STOP_PCT = 5, 95
# Cost against battery size has a valley on each side of a night's load.
_NIGHT_H, _LONG_H = 14, 96
# The first guesses reach this many times the load's energy from sun or wind, and its peak from
# the backup.
_MOST_ENERGY, _MOST_PEAKS = 4, 3
_WORTH_OF_PLAIN_SIZES = 0.001


class Region(NamedTuple):
    """A box of the cube that is searched apart, and the part of it where the search begins."""

    low: Floats
    high: Floats
    first_low: Floats
    first_high: Floats


@dataclass(frozen=True)
class CandidateSpace:
    """Sizes run on a logarithmic scale, since a cost turns on their ratios.

    With `given` capacities, only the controls are left to choose.
    """

    space: DesignSpace
    training: TrainingYears
    given: Capacities | None = None

    def candidates(self, points: Floats) -> Floats:
        """Round points to what can be bought and set."""
        space, site, rows = self.space, self.training.site, np.empty_like(points)
        bought = space.load_kw * np.expm1(points[:, :_SIZES] * self._log_ranges)
        counts = space.clipped(np.rint(bought / space.step).astype(np.int64))
        rows[:, :_SIZES] = space.capacities(counts) if self.given is None else self.given
        rows[:, _SIZES:] = site.default_controls
        with_battery = rows[:, BATTERY_COLUMN] > 0
        lowest_pct = np.floor(site.sizing_floor_pct) + 1
        if (table := site.backup) is not None:
            switched = with_battery & (rows[:, _BACKUP] > 0)
            own, at = rows[switched], points[switched]
            if table.control is None:
                own[:, _FOLLOWS] = at[:, _FOLLOWS] > 0.5
            highest_pct = (table.stop_pct or _HIGHEST_STOP_PCT) - _LEAST_BAND_PCT
            if table.start_pct is None and lowest_pct <= highest_pct:
                own[:, _START] = _level(at[:, _START] ** 2, lowest_pct, np.floor(highest_pct))
            if table.stop_pct is None:
                # A backup that stopped short of the reconnect would leave a dropped load off.
                reconnect_pct = site.sizing_floor_pct + RECONNECT_ABOVE_PCT
                least_pct = np.ceil(np.maximum(own[:, _START] + _LEAST_BAND_PCT, reconnect_pct))
                stop_pct = _level(at[:, _STOP] ** 2, least_pct, _HIGHEST_STOP_PCT)
                near_full_pct = (own[:, _START] + 100) / 2
                own[:, _STOP] = np.where(least_pct > _HIGHEST_STOP_PCT, near_full_pct, stop_pct)
            rows[switched] = own
        if site.grid and site.grid.reserve_pct is None:
            rows[with_battery, _RESERVE] = _level(points[with_battery, _RESERVE], lowest_pct, 100)
        return rows

    def regions(self) -> list[Region]:
        """With and without a new backup, each way to run it, and each valley of battery size.

        No small step leads from one to another.
        """
        space, site = self.space, self.training.site
        low, high = np.zeros(_RESERVE + 1), np.ones(_RESERVE + 1)
        low[:_SIZES] = self._point_of(space.least * space.step)
        one_step = self._point_of(space.step)
        night, long = (
            self._point_of(space.load_kw * h)[BATTERY_COLUMN] for h in (_NIGHT_H, _LONG_H)
        )

        # Each choice is the bounds of the region and then those of its first guesses.
        batteries, backups = [(0.0, 1.0, 0.0, 1.0)], [(0.0, 1.0)]
        if self.given is None:
            least = low[BATTERY_COLUMN]
            batteries = [(0.0, 0.0, 0.0, 0.0)] if least == 0 else []
            if space.most[BATTERY_COLUMN]:
                least = max(least, one_step[BATTERY_COLUMN])
                batteries += [(least, 1, least, night)] if least < night else []
                batteries += [(least, 1, max(least, night), max(least, long))]
            backups = [(0, 0), *[(one_step[_BACKUP], 1)] * bool(space.most[_BACKUP])]

        regions = {}
        for battery, new_backup, follows in product(batteries, backups, (0, 1)):
            box = Region(low.copy(), high.copy(), low.copy(), self._first_high())
            for bounds, value in zip(box, battery, strict=True):
                bounds[BATTERY_COLUMN] = value
            box.low[_BACKUP] = box.first_low[_BACKUP] = new_backup[0]
            box.high[_BACKUP] = new_backup[1]
            box.first_high[_BACKUP] = np.clip(box.first_high[_BACKUP], *new_backup)
            for bounds in box:
                bounds[_FOLLOWS] = follows if site.backup else 0
            # Regions that give the same candidates are one.
            regions[self.candidates(np.array(box)).tobytes()] = box
            if (site.fixed_cost or site.fixed_cost_per_year) and not box.low[:_SIZES].any():
                # To buy nothing spares the fixed costs, which is a valley of one point.
                box = Region(*(np.append(np.zeros(_SIZES), each[_SIZES:]) for each in box))
                regions[self.candidates(np.array(box)).tobytes()] = box
        return list(regions.values())

    def neighbours(self, point: Floats, share: float) -> Floats:
        """The points a small step away along one axis or two: one unit, or a `share` of a size."""
        space, centre = self.space, self.candidates(point[None])[0]
        moves: list[list[tuple[int, float]]] = []
        for axis in range(len(point)):
            if axis < _SIZES:
                bought = centre[axis] - space.capacities(0 * space.least)[axis]
                stride = max(space.step[axis], share * centre[axis])
                places = [self._point_of(max(0, bought + way * stride))[axis] for way in (-1, 1)]
            elif axis == _FOLLOWS:
                places = [1 - point[axis]]
            else:
                places = [self._next_level(point, axis, way * share) for way in (-1, 1)]
            options = [(axis, place) for place in places]
            moves.append([move for move in options if self._differs(point, centre, move)])
        singles = [(move,) for axis in moves for move in axis]
        pairs = [pair for two in combinations(moves, 2) for pair in product(*two)]
        points = np.tile(point, (len(singles) + len(pairs), 1))
        for row, changes in zip(points, [*singles, *pairs], strict=True):
            for axis, place in changes:
                row[axis] = place
        return points

    def plainer(self, point: Floats) -> list[tuple[int, float, float]]:
        """Moves to a design that is easier to run: the axis, the place, and the share it may cost.

        They are a backup that carries the peak load, its shortest runs, a full reserve, and
        none of a source in place of a token amount.
        """
        space, moves = self.space, [(_START, 0.0, 0.0), (_STOP, 0.0, 0.0), (_RESERVE, 1.0, 0.0)]
        row = self.candidates(point[None])[0]
        if point[_BACKUP] and 0 < row[_BACKUP] < self.training.peak_load_kw:
            row[_BACKUP] = self.training.peak_load_kw
            bought = space.round_up(row[:_SIZES]) * space.step
            moves.insert(0, (_BACKUP, self._point_of(bought)[_BACKUP], _WORTH_OF_PLAIN_SIZES))
        tokens = [each.column for each in SOURCES if 0 < row[each.column] < 0.1 * space.load_kw]
        moves += [(column, 0.0, _WORTH_OF_PLAIN_SIZES) for column in tokens]
        return moves

    def point_of(self, row: Floats) -> Floats:
        """The point whose candidate is nearest to this one."""
        point = np.zeros(len(row))
        point[:_SIZES] = self._point_of(row[:_SIZES] - self.space.capacities(0 * self.space.least))
        point[_FOLLOWS] = row[_FOLLOWS]
        for axis in (_START, _STOP, _RESERVE):
            tried = np.tile(point, (401, 1))
            tried[:, axis] = np.linspace(0, 1, len(tried))
            point = tried[np.abs(self.candidates(tried)[:, axis] - row[axis]).argmin()]
        return point

    def _differs(self, point: Floats, centre: Floats, move: tuple[int, float]) -> bool:
        moved = point.copy()
        moved[move[0]] = move[1]
        return bool((self.candidates(moved[None])[0] != centre).any())

    def _next_level(self, point: Floats, axis: int, stride: float) -> float:
        """The nearest place, at least `stride` away, that gives another level."""
        tried = np.tile(point, (40, 1))
        offsets = stride + np.sign(stride) * 0.005 * np.arange(len(tried))
        tried[:, axis] = np.clip(point[axis] + offsets, 0, 1)
        differs = self.candidates(tried)[:, axis] != self.candidates(point[None])[0, axis]
        return float(tried[differs.argmax(), axis])

    def _first_high(self) -> Floats:
        load_kw, high = self.training.load_kw, np.ones(_RESERVE + 1)
        for source in SOURCES:
            most_kw = _MOST_PEAKS * load_kw.max()
            if not source.dispatchable:
                output_pu = float(self.training.output_pu(source).mean())
                most_kw = _MOST_ENERGY * load_kw.mean() / output_pu if output_pu else 0
            high[source.column] = self._point_of(most_kw)[source.column]
        return high

    @property
    def _log_ranges(self) -> Floats:
        return np.asarray(np.log1p(self.space.most * self.space.step / self.space.load_kw))

    def _point_of(self, bought: Floats | float) -> Floats:
        logs = np.log1p(np.maximum(0, bought) / self.space.load_kw)
        return np.asarray(np.minimum(1, logs / np.maximum(self._log_ranges, 1e-12)))


def _level(share: Floats, lowest_pct: float | Floats, highest_pct: float) -> Floats:
    return np.asarray(np.rint(lowest_pct + share * (highest_pct - lowest_pct)))
