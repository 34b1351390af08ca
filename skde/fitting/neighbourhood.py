"""The results around one point of a fit, and the distance at which they show its slopes best."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.fitting import limits
from skde.fitting.directions import WEAK, Directions
from skde.fitting.limits import NEAR, Limits
from skde.fitting.sample import Sample
from skde.fitting.slopes import SlopeFit, useful_points
from skde.fitting.units import Units, continuous_frame

MAX_PARAMETERS = 200
# By what share errors may be wrong: to be shown, to need no more points, and to look no further.
SHOWN, GOOD, _EXACT = 0.1, 0.01, 1e-3
LONGEST = 0.05  # widths of the box, past which no step is taken for straight
_LEVELS = 10.0 ** -np.arange(1, 11)
_AT_LIMIT = 0.05  # standard errors
_OF_SKETCH = 0.15  # by what share a sketch's squared distance may be wrong
_SETTLED = 1e-5  # of the parameters' sizes


class Estimate:
    """The slopes from the results that lie about `reach` away, and what follows from them.

    Attributes
    ----------
    reach : ndarray of shape (n,)
        The unit of each coordinate, in widths of the box.
    rows : ndarray
        The results that were used, as rows of the sample. The first is the point's own.
    limits : Limits
    held : ndarray
        Which of those hold the point.
    directions : Directions
        Among the moves that they leave free.
    """

    def __init__(self, around: "Neighbourhood", rows: IntArray, reach: FloatArray, bend: float):
        # A reference to `around` would form a cycle, and keep large samples in memory.
        self.rows, self.reach, self._sizes = rows, reach, around.sizes
        self._variance, self._value = around.variance, around.value
        self.regression = SlopeFit(around.steps(rows) / reach, bend)
        sample, own = around.sample, around.sample.limits[rows]
        slopes = (self.regression.weights @ (own - own[0])).T / reach
        is_equality = np.arange(own.shape[1]) < sample.n_equalities
        self.limits = around.bounds.joined(around.cheap, Limits.of(slopes, own[0], is_equality))
        changes, products = sample.changes(rows)
        self.slopes, self.misses = self.regression.fit(changes)
        self._pull = self.regression.weights @ products
        self._product_errors = sample.is_sketched * _OF_SKETCH * np.square(changes).sum(axis=1) / 2
        self.held = self.limits.is_equality
        self.directions = self._directions()
        self._hold_at_near_limits()

    def _hold_at_near_limits(self) -> None:
        limits, free = self.limits, self.directions
        errors = np.linalg.norm(limits.normals * self.reach @ free.root, axis=1)
        errors *= np.sqrt(self._variance)
        near = limits.slack <= np.clip(_AT_LIMIT * errors, 1e-10, NEAR)
        # A point that has drifted to a limit along a flat direction is not fixed by it.
        flat = free.axes[:, free.flat] * free.unfixed[:, None]
        scaled = limits.normals * self.reach
        near &= np.linalg.norm(scaled @ flat, axis=1) <= 1e-2 * np.linalg.norm(scaled, axis=1)
        if (near & ~self.held).any():
            self.held = self.held | near
            self.directions = self._directions()

    def _directions(self) -> Directions:
        basis = limits.free_moves(self.limits.normals[self.held], self.reach)
        sizes = np.array([self._sizes, np.ones(len(self.reach))]) / self.reach
        misfit = np.sqrt([self._variance, self._value])
        return Directions(self.regression, self.slopes, self.misses, basis, sizes, misfit)

    @property
    def doubt(self) -> float:
        """By what share the least certain error may be wrong."""
        return float(self.directions.doubts.max(initial=0.0))

    @cached_property
    def gains(self) -> FloatArray:
        """By how much a Gauss-Newton step would lower the loss, at least and at most."""
        root = self.directions.root
        slack = self._product_errors @ np.linalg.norm(self.regression.weights.T @ root, axis=1)
        return np.square((np.linalg.norm(self._pull @ root) + np.array([-slack, slack])).clip(0))

    def has_converged(self, tolerance: float, surely: bool = False) -> bool:
        """Whether that step would gain no more than `tolerance`, or would hardly move."""
        root = self.directions.root
        step = root @ (self._pull @ root) * self.reach / self._sizes
        return bool(self.gains[int(surely)] <= tolerance or np.abs(step).max() < _SETTLED)

    @property
    def rank(self) -> tuple[bool, int, float, float]:
        """Less is better. A direction that one estimate has measured is not flat."""
        found = self.directions
        vagueness = float(np.log(found.vagueness.clip(0.01, 10)).sum())
        blur = min(np.ptp(np.sqrt(self.gains / max(self._variance, 1e-300))) / 2, 1)
        return self.doubt > SHOWN, int(found.flat.sum()), self.doubt + GOOD / 2 * blur, vagueness

    @cached_property
    def column_doubts(self) -> FloatArray:
        """How far each parameter's slopes may be wrong."""
        weights, spread = self.regression.weights, self.regression.covariance.diagonal()
        doubts = np.sqrt(weights**2 @ np.square(self.misses).sum(axis=1))
        return np.where(spread < 1e4, doubts, np.inf)


class Neighbourhood:
    """The results that differ from one row of a sample in continuous parameters alone.

    Attributes
    ----------
    sizes : ndarray of shape (n,)
        How large each parameter is, in widths of the box.
    estimates : list of Estimate
        One for each distance that was tried.
    best : Estimate or None
    """

    def __init__(self, sample: Sample, row: int) -> None:
        problem, self.x, self.value = sample.problem, sample.x[row], float(sample.values[row])
        self.sample, self.row = sample, row
        self.frame = frame = continuous_frame(problem.space, self.x, problem.bounded)
        self.units = units = Units(problem.space, frame, self.x)
        with np.errstate(all="ignore"):
            self.sizes = np.nan_to_num(abs(units.values[units.places] / units.rates)).clip(1e-4, 1)
        alike = np.delete(sample.cells == sample.cells[row], frame.columns, axis=1).all(axis=1)
        alike &= np.isfinite(sample.limits).all(axis=1)
        self.others = np.flatnonzero(alike)
        self.variance = sample.variance(row, len(frame))
        self.bounds = limits.of_bounds(frame, self.x)
        self.cheap = limits.of_cheap(problem.constraints, frame, self.x)
        self.estimates: list[Estimate] = []
        if 0 < len(frame) <= MAX_PARAMETERS:
            self._scan()
        self.best = min(self.estimates, key=lambda each: each.rank, default=None)

    def steps(self, rows: IntArray) -> FloatArray:
        """Return the steps to some rows, in widths of the box."""
        return self.frame.offsets(self.x, self.sample.x[rows])

    def _scan(self) -> None:
        steps = self.steps(self.others)
        fewest = len(self.frame) + 1 - self.cheap.is_equality.sum() - self.sample.n_equalities
        for reach, level in self._reaches():
            if len(rows := self.others[useful_points(steps / reach)]) >= max(fewest, 1):
                self.estimates.append(Estimate(self, np.append(self.row, rows), reach, level))
                if self.estimates[-1].rank < (False, 0, _EXACT):
                    return

    def _reaches(self) -> Iterator[tuple[FloatArray, float]]:
        """First go by the parameters' sizes, and then by the effects that this has shown."""
        yield from ((np.minimum(level * self.sizes, LONGEST), level) for level in _LEVELS)
        if self.estimates:
            lengths = self.lengths
            yield from ((np.minimum(level * lengths, LONGEST), level) for level in _LEVELS)
        if all(each.doubt > SHOWN for each in self.estimates):  # the box may be very narrow
            yield self.sizes / 2, 0.1

    @cached_property
    def effects(self) -> FloatArray:
        """How much each parameter changes the residuals per width: 0 if nil, NaN if unknown."""
        effects, least = np.full(len(self.frame), np.nan), np.full(len(self.frame), 0.5)
        for each in self.estimates:
            columns, doubts = np.linalg.norm(each.slopes, axis=0), each.column_doubts
            is_nil = (columns + doubts <= WEAK * columns.max()) & np.isnan(effects)
            effects[is_nil & (each.reach >= 1e-4 * self.sizes)] = 0.0
            better = doubts < least * columns
            effects[better] = (columns / each.reach)[better]
            least[better] = doubts[better] / columns[better]
        return effects

    @cached_property
    def signal(self) -> float:
        """How much the residuals change if a typical parameter doubles. NaN if unknown."""
        known = (self.effects * self.sizes)[self.effects > 0]
        return float(np.median(known)) if len(known) else np.nan

    @property
    def lengths(self) -> FloatArray:
        """The step in each coordinate that changes the residuals by `signal`."""
        with np.errstate(all="ignore"):
            lengths = np.where(self.effects > 0, self.signal / self.effects, self.sizes)
        return np.where(self.effects == 0, np.inf, lengths)
