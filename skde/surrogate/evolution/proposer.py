"""The proposer for noisy problems: a distribution that a regression speeds up where it can.

Its state follows from the results alone, so it is rebuilt from a journal that is not replayed.
"""

import math

import numpy as np

from skde._typing import FloatArray
from skde.core import Generation, Offspring, Population, Proposer
from skde.core.offspring import Kind
from skde.core.parts import Breed
from skde.numerics.blas import one_thread
from skde.numerics.regression import least_within, n_terms, rank_correlation
from skde.problem.identity import point_keys
from skde.surrogate.evolution.archive import Archive, Regression
from skde.surrogate.evolution.distribution import FIRST_STEP, TrialDistribution
from skde.surrogate.evolution.noise_level import NoiseLevel
from skde.surrogate.unread import Unread

_GENERATIONS, _MOST_TRIALS = 16, 40  # per dimension: in a budget, and in a generation

# Rank correlations of the model with results that it has not seen. Above these it orders the
# trials, is tested after a few results, and ranks a generation in place of further results.
_HELPFUL, _PROMISING, _TRUSTED = 0.5, 0.6, 0.85
_TESTED = 12  # results, at least

_WIDE = 0.15  # a step from which noise is no reason to widen
_CONVERGED, _FLAT = 1e-11, 1e-6  # steps at which to start again; the latter if all values tie
_ELITE = 3  # results per dimension, from which a late start takes its shape
_MOST_FOLLOWED = 2000  # known results
_ATTEMPTS = 40  # at drawing a trial that meets the cheap constraints


def fewest_trials(n_dims: int) -> int:
    """Return the size of the smallest generation."""
    return int(1.5 * (4 + int(3 * math.log(max(n_dims, 1)))))


class Evolution(Proposer):
    """Draws trials from a distribution, and updates it after each generation.

    Attributes
    ----------
    distribution : TrialDistribution or None
        None until the starting points have their results.
    agreement : float
        The model's latest rank correlation with results that it had not seen.
    """

    def __init__(self, population: Population, size: int | None) -> None:
        self.archive = Archive(population)
        self.distribution: TrialDistribution | None = None
        self.n_restarts = self._n_steps = 0
        self._fixed_size, self._least_size = size, 0
        self._slice = population.slice  # for which the waiting trials were drawn
        self._unread, self._noise = Unread(), NoiseLevel()
        self._begin()
        self.max_pending = max(self._size(population) // 4, 4)
        self._due: float = population.size

    def _begin(self) -> None:
        self.agreement = 0.0
        self._model: Regression | None = None
        self._waiting: list[FloatArray] = []
        self._n_new = self._n_late = 0
        self._noise.medians.clear()

    def _size(self, population: Population) -> int:
        """Return a generation's size. The larger it is, the more noise and ruggedness cancel."""
        d = max(population.space.n_dims, 1)
        planned = min(population.budget, max(4 * population.n_evals, 100 * d))
        planned = population.budget if population.budget < 10_000 * d else planned
        size = max(min(int(planned / (_GENERATIONS * d)), _MOST_TRIALS * d), fewest_trials(d))
        return self._fixed_size or max(size, self._least_size)

    # Handing out

    def propose(self, population: Population, breed: Breed) -> Offspring | None:
        self.read_known(population)
        if self.distribution is None:
            return None
        filtered = population.space.discrete or population.constraints is not None
        if population.slice is not self._slice:
            self._slice, self._waiting = population.slice, []
        for _ in range(_ATTEMPTS):
            if not self._waiting:
                with one_thread():
                    self._waiting = list(self._draw(population, self.distribution)[::-1])
            while self._waiting:
                x = self._waiting.pop()[None]
                if not filtered or population.admits(x)[0]:
                    return Offspring(x, notes={"step": self._n_steps})
            self._make_room(population, self.distribution)
        whole = population.n_filled == population.size
        offspring = breed(population, population.members) if whole else None
        return offspring and offspring.subset(np.flatnonzero(population.admits(offspring.x))[:1])

    def _make_room(self, population: Population, distribution: TrialDistribution) -> None:
        """Move towards the cheap constraints if next to no draw meets them, or else widen."""
        points = distribution.draw(population.rng, self._size(population))
        x, cheap = self.archive.to_box(points), population.constraints
        if self._slice is not None or population.admits(x).any():
            return
        if cheap is None or not (missed := cheap.violations(x)).all():
            distribution.widen()
        else:
            with one_thread():
                distribution.update(points[np.argsort(missed, kind="stable")])

    def _draw(self, population: Population, distribution: TrialDistribution) -> FloatArray:
        """Return a generation's coordinates, the most promising first."""
        points, model = distribution.draw(population.rng, self._size(population)), self._model
        points = self._given(distribution, self.archive.mirrored_in(points))
        if model is not None and self.agreement > _HELPFUL:
            if not self._n_new:
                points[-1:] = self._given(distribution, self._model_optimum(model)[None])
            points = points[np.argsort(self.archive.merit(model.predict(points)), kind="stable")]
        x = self.archive.to_box(points)
        return x if self._slice is None else population.folded(x)

    def _given(self, distribution: TrialDistribution, points: FloatArray) -> FloatArray:
        """Return the points with the values that the user has fixed, if there are any."""
        if (space := self._slice) is None:
            return points
        moved = self.archive.to_cube(space.moved_in(self.archive.to_box(points)))
        return distribution.given(points, moved, space.low == space.high)

    def _model_optimum(self, model: Regression) -> FloatArray:
        fit = model.fit
        z = least_within(fit.slopes()[0], fit.curvatures()[0], 1.5 * math.sqrt(fit.n_dims))
        return self.archive.clipped_in(model.locate(z))

    # Taking in

    def observe(self, population: Population, outcomes: Generation) -> None:
        late = outcomes.spans[0][0].notes.get("step", math.inf) < self._n_steps  # one to a span
        self.archive.expect(outcomes.constraints.shape[1], outcomes.equalities.shape[1])
        if outcomes.kind is Kind.GIVEN or (self._unread and outcomes.kind is Kind.DESIGN):
            self._unread.add(population, outcomes)
            return
        self.read_known(population)
        rows = outcomes.outputs(population.equality_tol)
        self._take(population, outcomes.x, rows, late, outcomes.kind is Kind.REPEAT)

    def read_known(self, population: Population) -> None:
        """Follow the results that came from elsewhere, as if they were its own.

        Those from a narrower box, and the earliest of very many, only say where to start.
        """
        if not self._unread:
            return
        x, rows, _, order, n_narrow = self._unread.take(population)
        n_old = max(n_narrow, len(x) - _MOST_FOLLOWED)
        if n_old > 2 * population.size and self.distribution is None:
            old, due = np.sort(order[order < n_old][:_MOST_FOLLOWED]), self._due
            self.put_off_start()
            self._take(population, x[old], rows[old])
            self._due, x, rows = due, x[n_old:], rows[n_old:]
            self.start_from_best(population, narrow=n_old > n_narrow)
        self._take(population, x, rows)

    def _take(
        self, population: Population, x: FloatArray, rows: FloatArray, late: bool = False,
        repeats: bool = False,
    ) -> None:  # fmt: skip
        for key, point, row in zip(point_keys(population.space, x), x, rows, strict=True):
            if not (self._noise.is_repeat(key, row) or repeats):
                self.archive.add(point, row)
                self._n_new += 1
                self._n_late += late
                if self._n_new >= self._due:
                    with one_thread():
                        self._advance(population)

    def _advance(self, population: Population) -> None:
        """Update the distribution if the results so far, or the model, can rank a generation."""
        archive, size, n = self.archive, self._size(population), self._n_new
        if self.distribution is None:
            self._start(population)
            return
        distribution, points, converged = self.distribution, archive.points(n), False
        if n >= size:
            archive.merit.rescale(archive.outputs(n))
        self._model, self.agreement = self._test_model(distribution, size)
        if n >= size:
            order, spread = archive.order(n), archive.spread(n)
            archive.merit.learn(archive.outputs(n))
            hidden = self._noise.hides(archive.outputs(n), spread, archive.merit)
            too_narrow = hidden and distribution.step < _WIDE
            converged = spread == 0 and distribution.step < _FLAT
            if spread > 0:
                distribution.update(points[order])
            if too_narrow:
                distribution.widen()
            if self._n_late > 0.6 * n:  # too many trials are in flight for so small a generation
                self._least_size = min(round(1.3 * size), max(population.horizon // 8, size))
        elif self._model is not None and self.agreement > _TRUSTED:
            self._step_on_model(population, distribution, self._model, size)
        else:
            self._due = min(2 * n, size)
            return
        self._n_steps += 1
        self._waiting, self._n_new, self._n_late = [], 0, 0
        self._due = max(size // 10, 2) if self.agreement > _PROMISING else size
        if (converged or distribution.step < _CONVERGED) and population.may_restart:
            self._restart(population)

    def _start(self, population: Population) -> None:
        """Centre the distribution on the better starting points, or on one that stands out."""
        archive, n = self.archive, self._n_new
        if not len(outputs := archive.outputs(n)):
            self._due += 1
            return
        archive.merit.rescale(outputs)
        order = archive.order(n)[: max(len(outputs) // 2, 1)]
        points, merits = archive.points(n)[order], archive.merits(n)[order]
        stands_out = len(order) > 3 and merits[1] - merits[0] > 2 * (merits[-1] - merits[1])
        centre = points[0] if stands_out else _centre(points)
        self._begin_at(population, centre)

    def _begin_at(self, population: Population, centre: FloatArray) -> TrialDistribution:
        self._n_new, self._due = 0, self._size(population)
        self.distribution = TrialDistribution(population, centre, FIRST_STEP)
        return self.distribution

    def put_off_start(self) -> None:
        """Only gather results, until `start_from_best` is called."""
        self._due = math.inf

    def start_from_best(self, population: Population, narrow: bool = True) -> None:
        """Centre the distribution on the best results. With `narrow`, it takes their spread."""
        archive, n = self.archive, self._n_new
        if len(outputs := archive.outputs(n)) < 2:
            return
        archive.merit.rescale(outputs)
        order = archive.order(n)[: min(_ELITE * population.space.n_dims, len(outputs))]
        points = archive.points(n)[order]
        centre = _centre(points)
        centre[population.space.categorical] = points[0, population.space.categorical]
        distribution = self._begin_at(population, centre)
        if narrow:
            with one_thread():
                distribution.narrow_to(points)

    def _restart(self, population: Population) -> None:
        space, size = population.space, self._size(population)
        if population.budget - population.n_evals >= 20 * size:
            self.n_restarts += 1
            centre = 0.2 + 0.6 * np.random.default_rng(self._n_steps).random(space.n_dims)
            self.archive.clear()
            self._begin()
            self._begin_at(population, centre)

    def _test_model(
        self, distribution: TrialDistribution, size: int
    ) -> tuple[Regression | None, float]:
        """Fit the results near the distribution, and see how well the latest are predicted."""
        archive, d = self.archive, len(distribution.ordered)
        wanted = 3 * n_terms(d) + distribution.n_flags + 10
        rows, distances = archive.nearest(distribution, max(3 * wanted, 2 * size))
        kept = np.argsort(rows[: max(wanted, size)])
        if len(kept) < d + distribution.n_flags + 4:
            return None, 0.0
        rows, merits = rows[kept], archive.merit(archive.outputs_at(rows[kept]))
        # Far results fit a quadratic less well, and bad ones tend to be noisier.
        gaps = merits - merits.min()
        weights = 1 / (1 + distances[kept]) / (1 + gaps / (0.3 * np.median(gaps) or np.inf))
        model, n = archive.model(distribution, rows, weights), max(_TESTED, self._n_new)
        if not archive.is_plain(n):  # the model knows nothing of failures
            return None, 0.0
        return model, _agreement(archive.merit(model.fit.unseen[-n:]), merits[-n:])

    def _step_on_model(
        self, population: Population, distribution: TrialDistribution, model: Regression, size: int
    ) -> None:
        archive = self.archive
        points = archive.mirrored_in(distribution.draw(np.random.default_rng(self._n_steps), size))
        archive.merit.rescale(outputs := model.predict(points))
        archive.merit.learn(outputs)
        points[-1] = self._model_optimum(model)
        missed = np.zeros(size)
        if population.constraints is not None:
            missed = population.constraints.violations(archive.to_box(points))
        distribution.update(points[np.lexsort([archive.merit(model.predict(points)), missed])])


def _centre(points: FloatArray) -> FloatArray:
    """Return a mean of points that are sorted, in which the first count most."""
    weights = np.log(len(points) + 0.5) - np.log(np.arange(1, len(points) + 1))
    return weights @ points / weights.sum()


def _agreement(a: FloatArray, b: FloatArray) -> float:
    if a.min() == a.max() or b.min() == b.max():
        return 0.0
    return rank_correlation(a, b)
