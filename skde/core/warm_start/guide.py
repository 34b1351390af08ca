"""Leads a run's first trials by related results, for as long as its own results bear them out."""

import numpy as np

from skde._typing import FloatArray
from skde.core.offspring import Generation, Kind, Offspring
from skde.core.population import Population
from skde.core.warm_start.related import Related
from skde.numerics.acquisition import log_expected_improvement
from skde.numerics.blas import one_thread
from skde.numerics.coverage import spread_out, to_centred
from skde.numerics.pareto import non_dominated
from skde.numerics.transfer import OldObjective, Transfer

_MOST_READ, _MODELLED_BEST, _MODELLED = 2000, 30, 150  # old results
_SCOUTS = 4  # results before the old ones are judged
_SCOUTED = 0.8  # the best share of the old results, from which those points come
_MOST_RESULTS = 80  # after which the run knows its own objective better
_DOUBT, _SURE = -1.0, 5.0  # below the one evidence the guide gives up; above the other it insists
_PATIENCE = 5  # results without a better one
_BATCH = 4  # trials at once, for an algorithm that asks by generations
_CANDIDATES, _ROUNDS = 60, 3


class Guide:
    """Goes before any algorithm, with trials that stand in for its starting points.

    The old best comes first, and then a few good points far from it. From their results a
    `Transfer` learns how the objective has moved, and picks further trials. The guide ends when the
    results are likelier without the old ones, or when its picks stop improving. With several
    objectives it goes along the old front, while that leads to points of the new one.

    Attributes
    ----------
    is_active : bool
    n_standing_in : int
        How many starting points its trials replace.
    """

    def __init__(self, population: Population, breeds: bool) -> None:
        self._space = space = population.space
        self._batch_size = _BATCH if breeds else 1
        self._most_scouts = max(population.size // 2, min(population.size, 10))
        self._x = self._old_x = np.empty((0, space.n_dims))
        self._objectives, self._violation = np.empty((0, population.n_objectives)), np.empty(0)
        self._shift, self._is_trusted = np.zeros(space.n_dims), True
        self.is_active, self._n_scouts, self._n_picks = True, 0, 0

    def follow(self, related: Related) -> None:
        """Take these as the old results. Until it has some, it only looks on."""
        rows = np.arange(len(related.x))
        if len(rows) > _MOST_READ:  # the best, and every so many of the others
            rows = np.union1d(rows[: _MOST_READ // 4], rows[:: 2 * len(rows) // _MOST_READ + 1])
        self._old_x = related.x[rows]
        self._n_best = int((rows < related.n_best).sum())
        self._merit = _Merit(related.objectives[rows], related.violation[rows])
        self._old_values = self._merit(related.objectives[rows], related.violation[rows])
        self._old: OldObjective | None = None
        self._scouts: FloatArray | None = None

    def knows(self, population: Population, x: FloatArray) -> bool:
        """Whether a point has a result, or awaits one."""
        known = np.vstack([self._x, *population.pending_points()])
        return not len(self._new(population, x[None], known))

    @property
    def n_standing_in(self) -> int:
        return self._n_scouts + self._n_picks * self._is_trusted

    def observe(self, outcomes: Generation) -> None:
        """See any result of the run."""
        if len(self._x) + len(outcomes) > _MOST_RESULTS:
            self.is_active = False
        if self.is_active:
            self._x = np.vstack([self._x, outcomes.x])
            self._objectives = np.vstack([self._objectives, outcomes.objectives])
            self._violation = np.append(self._violation, outcomes.violation)

    def propose(self, population: Population) -> Offspring | None:
        """Return the next trials, or None to leave them to the algorithm."""
        if not (self.is_active and len(self._old_x)):
            return None
        if len(pending := population.pending_points()) > _MOST_RESULTS:
            return None
        known = np.vstack([self._x, *pending])
        with one_thread():
            if np.count_nonzero(self._violation < np.inf) < _SCOUTS:
                x = self._scout(population, known)
            else:
                x = self._pick(population, known)
        return Offspring(x, notes={"guided": True}, kind=Kind.DESIGN) if len(x) else None

    def starting_points(self, population: Population, n: int) -> FloatArray:
        """Return up to `n` of the better old points, if those are to be trusted."""
        if not (n and self._is_trusted and len(self._old_x)):
            return self._x[:0]
        known = np.vstack([self._x, *population.pending_points()])
        return self._new(population, self._spread(n + len(known)) + self._shift, known)[:n]

    def _spread(self, n: int, share: float = 0.5) -> FloatArray:
        """Return the old best, and points far from it among the best `share`. A front is first."""
        x = self._old_x[
            : max(int(share * len(self._old_x)), min(len(self._old_x), 2 * n), self._n_best)
        ]
        centred = to_centred(self._space, x)
        rows = [*spread_out(centred[: self._n_best], n), *spread_out(centred, n)]
        return x[list(dict.fromkeys(rows))[:n]]

    def _new(self, population: Population, x: FloatArray, known: FloatArray) -> FloatArray:
        """Move rows into the space, and return those that may be handed out and are new."""
        x = population.folded(x.clip(*population.box) if population.bounded else x)
        seen, rows = {point.tobytes() for point in self._space.snap(known)}, []
        for row, point in enumerate(self._space.snap(x)):
            if point.tobytes() not in seen:
                seen.add(point.tobytes())
                rows.append(row)
        return x[rows][population.admits(x[rows])] if rows else x[:0]

    def _scout(self, population: Population, known: FloatArray) -> FloatArray:
        if self._scouts is None:
            self._scouts = self._spread(self._most_scouts, _SCOUTED)
        x = self._new(population, self._scouts, known)[: self._batch_size]
        self._n_scouts += len(x)
        return x

    def _pick(self, population: Population, known: FloatArray) -> FloatArray:
        space, n, values = self._space, len(self._x), self._merit(self._objectives, self._violation)
        old, picks = self._old or self._model_old(), self._x[:0]
        for _ in range(self._batch_size):
            centred = to_centred(space, np.vstack([known, picks]))
            transfer = Transfer(old, centred[:n], values, centred[n:])
            self._shift = transfer.shift * (space.high - space.low)
            self._is_trusted = transfer.evidence > (
                0 if self._is_stalled(values, transfer) else _DOUBT
            )
            if not self._is_trusted or self._is_stalled(values, transfer):
                self.is_active = False
                break
            if population.n_objectives > 1:
                front = self._spread(min(self._n_best, len(known) + _CANDIDATES)) + self._shift
                x = self._new(population, front[len(known) + len(picks) :], known)
            else:
                x = self._most_promising(population, transfer, values, np.vstack([known, picks]))
            picks = np.vstack([picks, x[:1]])
        self._n_picks += len(picks)
        return picks

    def _model_old(self) -> OldObjective:
        space, order = self._space, np.argsort(self._old_values, kind="stable")
        centred = to_centred(space, self._old_x[order])
        rows = np.union1d(
            spread_out(centred, _MODELLED), spread_out(centred[:_MODELLED], _MODELLED_BEST)
        )
        free = space.low < space.high
        self._old = OldObjective(
            centred[rows], self._old_values[order][rows], space.categorical, free
        )
        return self._old

    def _is_stalled(self, values: FloatArray, transfer: Transfer) -> bool:
        """Whether none of the latest results is among the best."""
        last = int(values.argmin())
        if self._objectives.shape[1] > 1:
            least = np.flatnonzero(self._violation == self._violation.min())
            last = int(least[non_dominated(self._objectives[least])].max())
        patience = _PATIENCE * (2 if transfer.evidence > _SURE else 1)
        return len(values) - max(last + 1, _SCOUTS) >= patience

    def _most_promising(
        self, population: Population, transfer: Transfer, values: FloatArray, known: FloatArray
    ) -> FloatArray:
        """Return new points by their expected improvement, bred from the old and the new best."""
        space, rng = self._space, population.rng
        width = space.high - space.low
        x = np.vstack(
            [self._old_x[:_CANDIDATES] + self._shift, self._spread(_CANDIDATES // 2) + self._shift]
        )
        parents, found, scores = self._x[np.argsort(values, kind="stable")[:3]], x[:0], np.empty(0)
        for _ in range(_ROUNDS):
            near = parents[rng.integers(len(parents), size=_CANDIDATES)]
            steps = (
                rng.normal(size=near.shape) * width * 10 ** rng.uniform(-3, -0.5, (len(near), 1))
            )
            jumps = (space.levels > 0) & (rng.random(near.shape) < 1.5 / space.n_dims)
            near = np.where(jumps, space.low + rng.random(near.shape) * width, near + steps)
            if len(x := self._new(population, np.vstack([x, near]), np.vstack([known, found]))):
                mean, deviation = transfer.predict(to_centred(space, x))
                found = np.vstack([found, x])
                scores = np.append(scores, log_expected_improvement(mean, deviation, transfer.best))
                parents = found[np.argsort(-scores, kind="stable")[:3]]
            x = x[:0]
        return found[np.argsort(-scores.round(6), kind="stable")]


class _Merit:
    """Makes one number of a result, on the scales of the old ones. A failure is the worst."""

    def __init__(self, objectives: FloatArray, violation: FloatArray) -> None:
        gaps = objectives / 2 - objectives.min(axis=0) / 2
        self._units = np.array([2 * np.median(g[g > 0]) if g.any() else 1.0 for g in gaps.T])
        missed = violation[violation > 0]
        self._penalty = 3 / float(np.median(missed)) if len(missed) else None

    def __call__(self, objectives: FloatArray, violation: FloatArray) -> FloatArray:
        sound = violation < np.inf
        with np.errstate(over="ignore", invalid="ignore"):
            values = (objectives / self._units).sum(axis=1).clip(-1e100, 1e100)
            missed = violation[sound & (violation > 0)]
            values += violation * (self._penalty or (3 / np.median(missed) if len(missed) else 0))
        return np.where(sound, values.clip(-1e100, 1e100), values[sound].clip(max=1e100).max())
