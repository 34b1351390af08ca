"""A distribution of trials that moves towards the better half of each generation.

Its centre and shape average over many results, so no lucky one can hold it in place. The ordered
coordinates follow the rules of CMA-ES with negative weights.
"""

import math

import numpy as np

from skde._typing import BoolArray, FloatArray
from skde.core import Population

FIRST_STEP, _WIDEST = 0.18, 0.35  # standard deviations, as shares of the box
_WIDENING = 1.1
_NARROWEST, _OWN_SHAPE = 0.02, 0.7  # for `narrow_to`: a step, and the weight of the points' shape
_CELL_DEVIATION = 0.3  # the least along a discrete coordinate, in cells
_CHOICE_RATE, _OTHER_CHOICES = 0.25, 0.15  # the latter is the least share of trials with one


class TrialDistribution:
    """Normal in the ordered coordinates, with a probability for each choice in the others.

    It works on points of the unit cube. Fixed coordinates stay where `centre` has them.

    Attributes
    ----------
    ordered : ndarray
        The coordinates that are normal.
    step : float
        The largest standard deviation.
    """

    def __init__(self, population: Population, centre: FloatArray, step: float) -> None:
        space, bounded, cheap = population.space, population.bounded, population.constraints
        free = (space.low < space.high) & (space.levels != 1)
        if cheap is not None and cheap.linear is not None:  # `Archive.to_box` computes these
            free[cheap.linear.dependent] = False
        self.ordered = np.flatnonzero(free & ~space.categorical)
        self.centre, self.step, self.bounded = centre.copy(), step, bounded
        self._chances = {
            int(j): np.full(space.levels[j], 1 / space.levels[j])
            for j in np.flatnonzero(free & space.categorical)
        }
        self.n_flags = sum(len(chances) - 1 for chances in self._chances.values())
        levels, n = space.levels[self.ordered], len(self.ordered)
        self._least = np.where(levels > 0, _CELL_DEVIATION / np.maximum(levels, 1), 0.0)
        self._covariance, self._step_path, self._shape_path = np.eye(n), np.zeros(n), np.zeros(n)
        self._decompose()

    def _decompose(self) -> None:
        covariance = self._covariance
        missing = (self._least / self.step) ** 2 - covariance.diagonal()
        covariance.flat[:: len(covariance) + 1] += missing.clip(0)
        variances, axes = np.linalg.eigh(covariance)
        largest = variances[-1]  # moved into the step, so that neither can drift out of range
        deviations = np.sqrt(np.maximum(variances / largest, 1e-14))
        self.step *= math.sqrt(largest)
        self.step = min(self.step, _WIDEST if self.bounded else 1e100)
        self._covariance = covariance / largest
        self._shape_path /= math.sqrt(largest)
        self._root, self._inverse = (axes * deviations) @ axes.T, (axes / deviations) @ axes.T

    def narrow_to(self, points: FloatArray) -> None:
        """Spread the trials about as these points are spread around the centre."""
        offsets = (points - self.centre)[:, self.ordered]
        spread = math.sqrt(np.mean(offsets * offsets))
        if spread > 0:
            shape = (offsets / spread).T @ (offsets / spread) / len(points)
            self._covariance = _OWN_SHAPE * shape + (1 - _OWN_SHAPE) * np.eye(len(shape))
        self.step = min(max(spread, _NARROWEST), self.step)
        self._decompose()

    def widen(self) -> None:
        """Spread the trials a little further."""
        self.step = min(_WIDENING * self.step, max(self.step, _WIDEST))

    def draw(self, rng: np.random.Generator, n: int) -> FloatArray:
        """Return `n` points, in pairs that mirror each other, which shows slopes through noise."""
        z = rng.standard_normal((n, len(self.ordered)))
        z[1::2] = -z[: n - n % 2 : 2]
        points = self.locate(z)
        for j, chances in self._chances.items():
            cells = np.searchsorted(chances.cumsum()[:-1], rng.random(n))
            points[:, j] = (cells + 0.5) / len(chances)
        return points

    def given(self, points: FloatArray, moved: FloatArray, is_held: BoolArray) -> FloatArray:
        """Return `moved`, whose free coordinates follow the held ones as the covariance says."""
        held, moved = is_held[self.ordered], moved.copy()
        slopes = np.linalg.lstsq(
            self._covariance[held][:, held], self._covariance[held][:, ~held], 1e-12
        )[0]
        moved[:, self.ordered[~held]] += (moved - points)[:, self.ordered[held]] @ slopes
        return moved.clip(0, 1) if self.bounded else moved

    def frame(self, turned: bool = True) -> tuple[FloatArray, FloatArray]:
        """Return the matrices that lead to standard coordinates, and back."""
        if turned:
            return self._inverse / self.step, self._root * self.step
        deviations = self.step * np.sqrt(np.maximum(self._covariance.diagonal(), 1e-14))
        return np.diag(1 / deviations), np.diag(deviations)

    def standardize(self, points: FloatArray, turned: bool = True) -> FloatArray:
        """Return the ordered coordinates in deviations from the centre."""
        return (points - self.centre)[:, self.ordered] @ self.frame(turned)[0]

    def locate(self, z: FloatArray, turned: bool = True) -> FloatArray:
        """Undo `standardize`, with the likeliest choices, and keep to the bounds."""
        points = np.tile(self.centre, (len(z), 1))
        points[:, self.ordered] += z @ self.frame(turned)[1]
        return points.clip(0, 1) if self.bounded else points

    def flags(self, points: FloatArray) -> FloatArray:
        """Return a column for each choice but the first of each coordinate."""
        columns = [
            _cells(points[:, j], len(chances))[:, None] == np.arange(1, len(chances))
            for j, chances in self._chances.items()
        ]
        return np.hstack([np.empty((len(points), 0)), *columns])

    def update(self, points: FloatArray) -> None:
        """Learn from a generation, sorted from best to worst."""
        n, d = len(points), len(self.ordered)
        raw = math.log((n + 1) / 2) - np.log(np.arange(1, n + 1))
        good, bad = raw.clip(0) / raw.clip(0).sum(), -raw.clip(None, 0) / raw.clip(None, 0).sum()
        self._update_choices(points, good)
        # A point from an older distribution, or from the user, must not move this one too far.
        z = self.standardize(points)
        lengths = np.sqrt(np.einsum("ij,ij->i", z, z)) + 1e-6
        longest = math.sqrt(d) + 2 * d / (d + 2)
        z *= np.minimum(longest / lengths, 1)[:, None]
        y, mass = z @ self._root, 1 / (good @ good)
        self.centre[self.ordered] += self.step * (good @ y)
        if self.bounded:
            self.centre.clip(0, 1, out=self.centre)

        rate = (mass + 2) / (d + mass + 5)
        self._step_path += math.sqrt(rate * (2 - rate) * mass) * (good @ z) - rate * self._step_path
        stride = math.hypot(*self._step_path) / (
            math.sqrt(d) * (1 - 1 / (4 * d) + 1 / (21 * d * d))
        )
        damping = 1 + rate + 2 * max(math.sqrt((mass - 1) / (d + 1)) - 1, 0)
        self.step *= math.exp(min(rate / damping * (stride - 1), 1))

        rate = (4 + mass / d) / (d + 4 + 2 * mass / d)
        self._shape_path *= 1 - rate
        if stride < 1.4 + 2 / (d + 1):
            self._shape_path += math.sqrt(rate * (2 - rate) * mass) * (good @ y)
        by_path = 2 / ((d + 1.3) ** 2 + mass)
        by_ranks = min(2 * (mass - 1.75 + 1 / mass) / ((d + 2) ** 2 + mass), 0.9 - by_path)
        bad *= min(
            1 + by_path / by_ranks,
            1 + 2 / (bad @ bad) / (mass + 2),
            (1 - by_path - by_ranks) / (d * by_ranks),
        )
        weights = good + bad * d / np.minimum(lengths, longest) ** 2
        self._covariance *= 1 - by_path - by_ranks * (1 + bad.sum())
        self._covariance += by_path * np.outer(self._shape_path, self._shape_path)
        self._covariance += by_ranks * (y.T * weights) @ y
        self._decompose()

    def _update_choices(self, points: FloatArray, weights: FloatArray) -> None:
        for j, chances in self._chances.items():
            k = len(chances)
            cells = _cells(points[:, j], k)
            # The share that was drawn is subtracted, so that a choice gains nothing by chance.
            gain = np.bincount(cells, weights - 1 / len(points), k)
            chances += _CHOICE_RATE * min(len(points) / (4 * self.n_flags), 1) * gain
            np.maximum(chances, _OTHER_CHOICES / self.n_flags, out=chances)
            chances /= chances.sum()
            self.centre[j] = (chances.argmax() + 0.5) / k


def _cells(coordinates: FloatArray, n: int) -> FloatArray:
    return np.minimum(coordinates * n, n - 1).astype(np.int64)
