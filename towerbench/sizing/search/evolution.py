"""Differential evolution, which chooses a design with its backup's and its grid's controls.

Their cost has several valleys, so each region of the space has a population of its own. Each round
judges on more years than the last, and drops the regions that have fallen behind. A candidate that
meets the requirement beats one that does not (Deb's rule). So the requirement, which takes far more
years than a cost does, is tested only for a candidate that is cheaper than the one it would
replace. SciPy's version has no place for that, nor for the rounds.
"""

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from towerbench.base.arrays import Floats
from towerbench.base.progress import Progress, silent
from towerbench.sizing.appraisal import Appraiser
from towerbench.sizing.event_requirement import EventRequirement
from towerbench.sizing.search.candidate_space import CandidateSpace, Region


class _Round(NamedTuple):
    generations: int
    cost_years: int
    requirement_share: float  # Of its years.
    keep_within: float  # A region goes on if its best costs no more than this times the best.


_ROUNDS = (_Round(8, 2, 0.06, 1.15), _Round(24, 4, 0.12, 1.03), _Round(24, 8, 0.2, 1.015))
_LAST = _Round(0, 16, 1.0, 1.0)
_FIRST_GUESSES, _POPULATION = 32, 18
_CROSSOVER = 0.85
_CONVERGED = 1.001
# The last steps, as shares of a size, and how many of each may be taken.
_POLISH_SHARES, _POLISH_MOVES = (0.03, 0.01), 6
_LEAST_GAIN = 0.0005
_FINALISTS = 2


@dataclass
class _Population:
    region: Region
    points: Floats
    cost: Floats
    excess: Floats

    @property
    def order(self) -> np.typing.NDArray[np.intp]:
        return np.lexsort((self.cost, self.excess))

    @property
    def best_cost(self) -> float:
        return float(self.cost[self.excess == 0].min(initial=np.inf))

    @property
    def converged(self) -> bool:
        return not self.excess.any() and self.cost.max() <= _CONVERGED * self.cost.min()


class Evolution:
    """One search of a space for the cheapest candidate that meets a requirement."""

    def __init__(
        self,
        requirement: EventRequirement,
        appraiser: Appraiser,
        space: CandidateSpace,
        deadline_s: float,  # On the monotonic clock.
    ) -> None:
        self._requirement, self._appraiser, self._space = requirement, appraiser, space
        self._deadline_s = deadline_s
        self._rng = np.random.default_rng(requirement.site.seed)
        self._round = _ROUNDS[0]

    def out_of_time(self) -> bool:
        return time.monotonic() >= self._deadline_s

    def run(self, known: Floats, progress: Progress = silent) -> Floats:
        """Return the best candidate found, or else the one that comes nearest to the requirement.

        It is never dearer than the best of the `known` candidates that meets the requirement.
        """
        populations = [self._first_population(region) for region in self._space.regions()]
        total, done = sum(each.generations for each in _ROUNDS) + 1, 0
        for current in _ROUNDS:
            self._round = current
            for each in populations:
                each.cost, each.excess = self._cost(each.points), self._excess(each.points)
            for _ in range(self._round.generations):
                progress("Searching", done, total)
                done += 1
                if moving := [each for each in populations if not each.converged]:
                    if self.out_of_time():
                        break
                    self._breed(moving)
            populations = self._leading(populations)
        self._round = _LAST
        starts = [self._first_to_hold(each.points[each.order], each) for each in populations]
        if len(known):
            starts.append(self._first_to_hold(np.array(list(map(self._space.point_of, known)))))
        found = [self._plainest(self._polished(start)) for start in self._best_of(starts)]
        progress("Searching", total, total)
        if not found:
            return self._nearest(populations)
        finalists = self._space.candidates(np.array(found))
        return np.asarray(finalists[self._appraiser.estimate(finalists).argmin()])

    def _cost(self, points: Floats) -> Floats:
        return self._appraiser.estimate(self._space.candidates(points), self._round.cost_years)

    def _excess(self, points: Floats) -> Floats:
        return self._requirement.excess(
            self._space.candidates(points), self._round.requirement_share
        )

    def _first_population(self, region: Region) -> _Population:
        from scipy.stats import qmc  # It is slow to load, and other sites need none of it.

        spread = qmc.LatinHypercube(len(region.low), seed=self._rng).random(_FIRST_GUESSES)
        points = region.first_low + spread * (region.first_high - region.first_low)
        everyone = _Population(region, points, self._cost(points), self._excess(points))
        kept = everyone.order[:_POPULATION]
        return _Population(region, points[kept], everyone.cost[kept], everyone.excess[kept])

    def _breed(self, populations: list[_Population]) -> None:
        """One generation of them all, simulated together so that every core has work."""
        trials = np.vstack([self._trials(each) for each in populations])
        old_cost, old_excess = np.hstack([[each.cost, each.excess] for each in populations])
        cost, excess = self._cost(trials), np.full(len(trials), np.inf)
        if (worth_testing := (cost <= old_cost) | (old_excess > 0)).any():
            excess[worth_testing] = self._excess(trials[worth_testing])
        better = (excess < old_excess) | ((excess == old_excess) & (cost <= old_cost))
        for index, each in enumerate(populations):
            own = slice(index * _POPULATION, (index + 1) * _POPULATION)
            for old, new in ((each.points, trials), (each.cost, cost), (each.excess, excess)):
                old[better[own]] = new[own][better[own]]

    def _trials(self, population: _Population) -> Floats:
        """Move each member towards one of the best, and by the difference of two others."""
        points, rng, count = population.points, self._rng, len(population.points)
        leaders = points[rng.choice(population.order[:3], count)]
        first = rng.integers(count, size=count)
        second = (first + rng.integers(1, count, count)) % count
        weights = rng.uniform(0.5, 1.0, (count, 1))
        moved = points + weights * (leaders - points + points[first] - points[second])
        trials = np.where(rng.random(points.shape) < _CROSSOVER, moved, points)
        return np.asarray(np.clip(trials, population.region.low, population.region.high))

    def _leading(self, populations: list[_Population]) -> list[_Population]:
        best = min(each.best_cost for each in populations)
        return [each for each in populations if each.best_cost <= self._round.keep_within * best]

    def _first_to_hold(
        self, points: Floats, population: _Population | None = None
    ) -> Floats | None:
        """The cheapest of these points that meets the requirement in full.

        If the years so far were kind to a whole population, its best is grown until it does.
        """
        for point in points[self._cost(points).argsort(kind="stable")]:
            if self._excess(point[None])[0] == 0:
                return np.asarray(point)
        if population is None or not np.isfinite(population.best_cost):
            return None
        best, region = points[0], population.region
        for reach in (0.005, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32):
            around = best + reach * self._rng.uniform(-0.3, 1, (_POPULATION, len(best)))
            if (found := self._first_to_hold(np.clip(around, region.low, region.high))) is not None:
                return found
        return None

    def _best_of(self, starts: list[Floats | None]) -> list[Floats]:
        held = [start for start in starts if start is not None]
        if not held:  # The most of everything, started early and kept full.
            safest = self._first_to_hold(np.array([each.high for each in self._space.regions()]))
            return [] if safest is None else [safest]
        cost = self._cost(np.array(held))
        order = cost.argsort(kind="stable")[:_FINALISTS]
        return [held[at] for at in order if cost[at] <= _ROUNDS[-1].keep_within * cost.min()]

    def _polished(self, point: Floats) -> Floats:
        """Step to cheaper neighbours that meet the requirement, until there is none."""
        for share in _POLISH_SHARES:
            for _ in range(_POLISH_MOVES):
                around = self._space.neighbours(point, share)
                if self.out_of_time() or not len(around):
                    return point
                # A few years sort out the many that are dearer.
                few = self._appraiser.estimate(
                    self._space.candidates(np.vstack([point, around])), _ROUNDS[1].cost_years
                )
                around = around[few[1:] < (1 + _LEAST_GAIN) * few[0]]
                cheaper = around[
                    self._cost(around) < self._cost(point[None])[0] * (1 - _LEAST_GAIN)
                ]
                if (found := self._first_to_hold(cheaper)) is None:
                    break
                point = found
        return point

    def _plainest(self, point: Floats) -> Floats:
        """What makes no difference to the cost is left where chance put it. Tidy that."""
        for axis, place, worth in self._space.plainer(point):
            tidy = point.copy()
            tidy[axis] = place
            before, after = self._cost(np.array([point, tidy]))
            if after <= before * (1 + worth + 1e-6) and self._excess(tidy[None])[0] == 0:
                point = tidy
        return point

    def _nearest(self, populations: list[_Population]) -> Floats:
        """The cheapest of those that miss the requirement by nearly the least."""
        points = np.vstack([each.points for each in populations])
        excess = np.hstack([each.excess for each in populations])
        near = points[excess + 1 <= 1.05 * (excess.min() + 1)]
        return np.asarray(self._space.candidates(near)[self._cost(near).argmin()])
