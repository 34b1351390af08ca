"""The point that a noisy run believes best, with an estimate that luck has not flattered.

A result that helped to choose a point flatters it. So a run first chooses, and then measures its
choice in successive trials. A result counts as a measurement if the one before it, in the order
asked, had the same point. Between two measurements, a clearly better new point takes over.
A short run measures nothing, and takes its answer from a `Belief`.
"""

import hashlib
import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from skde._typing import FloatArray, IntArray
from skde.numerics.outputs import output_rows
from skde.numerics.pareto import non_dominated
from skde.problem import noise
from skde.problem.definition import Problem
from skde.problem.few_results import FEW, FEWEST, Belief, ranking
from skde.problem.identity import point_keys
from skde.results import Results
from skde.results.batch import failed
from skde.results.table import row_limit
from skde.results.trials import Trials
from skde.results.vectors import VECTORS

_FEWEST_KEPT, _MOST_KEPT = 2000, 20_000  # the newest results, from which the answer is drawn
_MOST_SERIES = 12  # the latest series of measurements, which are compared
_ENOUGH_MEASURED = 6  # in a series, which then says more than a model
_PER_FREEDOM = 4  # results, which give the error of a model one degree of freedom
_CLEARLY, _CAUTION = 3.0, 1.5  # standard errors
_CHALLENGERS, _NEAREST = 5, 3  # new points that may take over, and the results that vouch for each
# A single result this many deviations below its neighbours is taken for an outlier, unless it lies
# further below than any noise would put it.
_OUTLIER, _NO_NOISE = 6.0, 50.0

# Coordinates, values, errors, violations and ids, as in an `Answer`.
Believed = tuple[FloatArray, FloatArray, FloatArray, FloatArray, list[int]]


class NoisyResults:
    """Keeps the newest results with the keys of their points, in the order asked.

    Attributes
    ----------
    is_clean : bool
        Whether repeats have agreed so well that there seems to be no noise. `believed` sets it.
    """

    def __init__(self, problem: Problem) -> None:
        self.is_clean = False
        self._problem = problem
        self._limit = min(max(row_limit(problem.space.n_dims), _FEWEST_KEPT), _MOST_KEPT)
        self._old: list[Trials] = []
        self._new: list[Trials] = []
        self._keys = np.empty(0, np.int64)
        self._believed: Believed | None = None
        self._is_current = True

    def add(self, trials: Trials) -> None:
        """Take in finished trials."""
        if not len(trials):
            return
        own = trials.results
        limits = {kind: rows for kind, rows in (own.vectors or {}).items() if kind in VECTORS}
        bare = Results(own.values, violations=own.violations, vectors=limits)
        self._new.append(Trials(trials.ids, trials.x, bare))
        self._is_current = False
        if len(self._new) >= _FEWEST_KEPT // 4:
            self._join()

    def _join(self) -> None:
        new = Trials.join(self._new)
        digests = (
            hashlib.blake2b(k, digest_size=8) for k in point_keys(self._problem.space, new.x)
        )
        keys = np.append(self._keys, np.frombuffer(b"".join(d.digest() for d in digests), np.int64))
        trials = Trials.join([*self._old, new])
        kept = np.argsort(trials.ids, kind="stable")[-self._limit :]
        self._old, self._new, self._keys = [trials[kept]], [], keys[kept]

    def believed(self) -> Believed | None:
        """Return the answer, or None where the best results are all that there is to go by."""
        if self._new:
            self._join()
        if not self._is_current:
            points = _Points(self._problem, self._old[0], self._keys)
            self.is_clean = not points.vary and (self.is_clean or points.ties_are_telling())
            several = len(self._problem.signs) > 1
            self._believed = None if self.is_clean else points.front() if several else points.best()
            self._is_current = True
        return self._believed


class _Estimate(NamedTuple):
    """A point, its mean row with the standard errors, the last of its results, and their number."""

    point: int
    mean: FloatArray
    error: FloatArray
    last: int
    n: int


class _Points:
    """The results, gathered by point. A result is known by its place in `trials`."""

    def __init__(self, problem: Problem, trials: Trials, keys: IntArray) -> None:
        results, signs, n = trials.results, np.array(problem.signs), len(trials)
        self._problem, self._trials, self._k = problem, trials, len(signs)
        self._sound = ~failed(results.values, results.violations, signs)
        violations = np.zeros(n) if results.violations is None else results.violations.clip(0)
        constraints, equalities = (
            (results.vectors or {}).get(kind, np.empty((n, 0)))
            for kind in ("constraints", "equalities")
        )
        self._n_equalities = equalities.shape[1]
        objectives = results.values.reshape(n, -1) * signs
        violations = np.where(self._sound, violations, math.inf)
        rows = output_rows(objectives, violations, constraints, equalities, problem.equality_tol)
        self._rows = noise.finite_rows(rows, self._k)
        _, self._first, self._of = np.unique(keys, return_index=True, return_inverse=True)
        sound = np.flatnonzero(self._sound)
        self._grouped = sound[np.argsort(self._of[sound], kind="stable")]
        self._counts = np.bincount(self._of[sound], minlength=len(self._first))
        self._ends = self._counts.cumsum()
        # A point that fails more often than not is no answer.
        self._usable = 2 * self._counts >= np.bincount(self._of)
        self._repeats = self._grouped[1:][np.diff(self._of[self._grouped]) == 0]
        before = self._grouped[:-1][np.diff(self._of[self._grouped]) == 0]
        self.vary = bool((self._rows[self._repeats] != self._rows[before]).any())

    def ties_are_telling(self) -> bool:
        """Whether the repeats, which all agree, rule noise out."""
        if not 2 <= len(self._repeats) < noise.ENOUGH_TIES:
            return len(self._repeats) >= noise.ENOUGH_TIES
        values, firsts = self._rows[:, 0], self._first[self._sound[self._first]]
        earlier = (
            (float(values[i]), values[firsts[firsts < i]].tolist()) for i in np.sort(self._repeats)
        )
        return any(noise.tie_is_telling(*pair) for pair in earlier)

    def _results_of(self, point: int) -> IntArray:
        return self._grouped[self._ends[point] - self._counts[point] : self._ends[point]]

    def _fresh(self, point: int) -> FloatArray:
        """Return a point's rows without the first, which may have been picked for its luck."""
        own = self._results_of(point)
        return self._rows[own[1:] if len(own) > 2 else own]

    def _noise(self) -> tuple[FloatArray, int]:
        """Return each column's deviation at the latest repeats, and its degrees of freedom."""
        latest = dict.fromkeys(self._of[np.sort(self._repeats)[::-1]].tolist())
        groups = [self._fresh(p)[-noise.POOLED_ROWS :] for p in list(latest)[: noise.POOLED_POINTS]]
        return noise.pooled_deviation(groups), sum(map(len, groups)) - len(groups)

    def _violation(self, means: FloatArray, errors: FloatArray, caution: float = 0.0) -> Any:
        errors, tol = np.nan_to_num(errors), self._problem.equality_tol
        return noise.mean_violation(means, errors, caution, self._k, self._n_equalities, tol)

    def _estimate(self, point: int, results: IntArray) -> _Estimate:
        """Return the mean of some of a point's results. Two of its errors cover about 95%."""
        fresh, mean = self._fresh(point), self._rows[results].mean(axis=0)
        if len(fresh) < 2:
            return _Estimate(point, mean, np.full(len(mean), math.nan), results[-1], len(results))
        deviation = noise.pooled_deviation([fresh])
        if not deviation[: self._k].all():  # coarse values can tie by chance
            deviation = np.where(deviation > 0, deviation, self._noise()[0])
        error = deviation / math.sqrt(len(results)) * _widening(len(fresh) - 1)
        return _Estimate(point, mean, error, results[-1], len(results))

    def _believed(self, estimates: list[_Estimate]) -> Believed:
        points, means, errors, *_ = map(np.array, zip(*estimates, strict=True))
        values, rows = means[:, : self._k], self._first[points]
        values = np.where(np.abs(values) < noise.LARGEST / 2, values, np.copysign(math.inf, values))
        violations, ids = self._violation(means, errors), self._trials.ids[rows].tolist()
        return self._trials.x[rows], values, errors[:, : self._k], violations, ids

    def front(self) -> Believed | None:
        """Return the front of the points that were repeated at least twice, if there are any."""
        points = np.flatnonzero((self._counts > 2) & self._usable).tolist()
        if not points:
            return None
        means = np.array([self._fresh(point).mean(axis=0) for point in points])
        hopeful = np.arange(len(points)) if means.shape[1] > self._k + 1 else _front(means, self._k)
        estimates = [self._estimate(points[i], self._results_of(points[i])[1:]) for i in hopeful]
        x, values, errors, violations, ids = self._believed(estimates)
        feasible = np.flatnonzero(violations == 0)
        kept = feasible[non_dominated(values[feasible])]
        return x[kept], values[kept], errors[kept], violations[kept], [ids[i] for i in kept]

    def best(self) -> Believed | None:
        """Return the point believed best, or None if no point was measured."""
        results = self._measurements()
        is_short = np.count_nonzero(self._trials.ids >= 0) <= FEW
        enough = _ENOUGH_MEASURED if is_short else 2
        if (results is None or len(results) < enough) and (
            modelled := self._modelled()
        ) is not None:
            return self._believed([modelled])
        if results is None:
            return None
        measured = self._estimate(self._of[results[0]], results)
        if not len(self._repeats):
            return self._believed([measured])
        deviation, freedom = self._noise()
        if self._violation(measured.mean, measured.error) > 0 and not deviation[1:].any():
            # Where the constraints have no noise, any feasible result is the better answer.
            rows = self._rows[self._sound]
            if not self._violation(rows, np.zeros_like(rows)).all():
                return None
        return self._believed([self._challenger(measured, deviation, freedom) or measured])

    def _modelled(self) -> _Estimate | None:
        """Return the best point by a model of all the results, if there are enough for one."""
        sound = np.flatnonzero(self._sound & self._usable[self._of])
        is_unclear = len(self._repeats) and not self.vary
        if len(sound) < FEWEST or is_unclear:
            return None
        x = self._trials.x
        belief = Belief(self._problem.space, x[sound], self._rows[sound], self._of[sound])
        tried = sound[belief.used]
        mean, error, _ = belief.at(x[tried])
        best = ranking(mean[:, 0], error[:, 0], self._violation(mean, error, 1.0))[0]
        error *= _widening(max(len(tried) // _PER_FREEDOM, 2))
        return _Estimate(self._of[tried[best]], mean[best], error[best], tried[best], 1)

    def _measurements(self) -> IntArray | None:
        """Return the latest series of measurements, unless an earlier one is to be preferred."""
        follows = np.flatnonzero((np.diff(self._of) == 0) & (self._trials.ids[:-1] >= 0)) + 1
        chosen = None
        for series in np.split(follows, np.flatnonzero(np.diff(follows) > 1) + 1)[-_MOST_SERIES:]:
            new = series[self._sound[series]]
            if len(new) and self._usable[self._of[new[0]]]:
                chosen = new if chosen is None or self._replaces(new, chosen) else chosen
        return chosen

    def _replaces(self, later: IntArray, earlier: IntArray) -> bool:
        """Whether a later series is long enough, and not clearly worse."""
        if len(later) < min(len(earlier), max(len(earlier) // 2, 2)):
            return False
        old, new = self._rows[earlier], self._rows[later]
        means = np.array([old.mean(axis=0), new.mean(axis=0)])
        errors = noise.pooled_deviation([old, new]) / np.sqrt([[len(old)], [len(new)]])
        before, now = self._violation(means, errors)
        if before > 0:
            return bool(now <= 2 * before)
        worse = means[1, 0] - means[0, 0] > _CLEARLY * np.hypot(*errors[:, 0])
        worse = worse and self._is_surely_feasible(means[0], errors[0], 2.0)
        return not (worse or self._violation(means[1], errors[1], -2.0) > 0)

    def _is_surely_feasible(self, means: FloatArray, errors: FloatArray, caution: float) -> Any:
        """Whether a lower value cannot be due to a constraint that only luck has met."""
        exact = ~errors[..., errors.shape[-1] - self._n_equalities :].any(axis=-1)
        return exact & (self._violation(means, errors, caution) == 0)

    def _challenger(
        self, measured: _Estimate, deviation: FloatArray, freedom: int
    ) -> _Estimate | None:
        """Return a point tried or added since the measurement, if it is better beyond doubt.

        Its own result may be luck, so either it is far better, or its neighbours are better too.
        """
        since = self._sound & (self._trials.ids < 0)
        since[measured.last + 1 :] = self._sound[measured.last + 1 :]
        points = np.unique(self._of[since])
        points = points[self._usable[points] & (points != measured.point)]
        if not len(points):
            return None
        levels, counts = self._rows[self._grouped[self._ends[points] - 1]], self._counts[points]
        for i in np.flatnonzero(counts > 2):
            levels[i] = self._fresh(points[i]).mean(axis=0)
        errors = deviation / np.sqrt(np.maximum(counts - 1, 1))[:, None]
        order = np.argsort(levels[:, 0] + errors[:, 0], kind="stable")
        infeasible = self._violation(measured.mean, measured.error, -_CAUTION) > 0
        deviations = 1 + math.sqrt(2 * math.log(len(points) + 1))  # the most that luck explains
        feasible = self._is_surely_feasible(levels, errors, deviations)
        feasible |= infeasible & (self._violation(levels, errors, _CAUTION) == 0)
        order = order[feasible[order]][:_CHALLENGERS]
        sigma, to_beat = deviation[0], math.inf if infeasible else measured.mean[0]
        doubt, wide = sigma / math.sqrt(measured.n), sigma * _widening(freedom)
        luck = deviations * math.hypot(sigma, doubt)
        for i in order[levels[order, 0] < to_beat]:
            level, nearby = levels[i, 0], self._nearby(points[i])
            usual, spread = np.median(nearby[:_NEAREST]), np.ptp(nearby)
            if _OUTLIER * max(wide, spread / 2) < usual - level < _NO_NOISE * wide:
                continue
            margin = _CLEARLY * math.hypot(sigma / math.sqrt(_NEAREST), doubt)
            if level < to_beat - luck or usual < to_beat - margin:
                # The neighbours were not picked for their luck, so they show how much it had.
                error = errors[i] * (_widening(freedom) if sigma > 0 else math.nan)
                levels[i, 0] += np.fmin(max(usual - level, 0.0), _CLEARLY * error[0]) * (sigma > 0)
                error[0] = max(error[0], (levels[i, 0] - level) / 2)
                return _Estimate(points[i], levels[i], error, measured.last, 1)
        return None

    def _nearby(self, point: int) -> FloatArray:
        """Return the values of the nearest results at other points, the nearest first."""
        space, others = self._problem.space, np.flatnonzero(self._sound & (self._of != point))
        x = np.nan_to_num(space.snap(self._trials.x[np.append(others, self._first[point])]), nan=-1)
        with np.errstate(all="ignore"):
            gaps = (x[:-1] - x[-1]) / np.where(space.high > space.low, space.high - space.low, 1)
            gaps = np.where(space.categorical, gaps != 0, gaps)
            # Rounded, so that the last bits of coordinates from a journal change nothing.
            distances = (gaps * gaps).sum(axis=1).astype(np.float32)
        return self._rows[others[np.argsort(distances, kind="stable")[: 2 * _NEAREST]], 0]


def _front(means: FloatArray, k: int) -> IntArray:
    feasible = np.flatnonzero(means[:, k] == 0)
    return feasible[non_dominated(means[feasible, :k])] if len(feasible) else np.arange(1)


def _widening(freedom: int) -> float:
    """Return the factor on a standard error that lets two of them cover 95%."""
    return float(scipy.special.stdtrit(freedom, 0.975)) / 2
