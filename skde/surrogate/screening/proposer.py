"""The proposer that breeds hundreds of trials, and lets the surrogate pick the one to evaluate."""

import numpy as np
import scipy

from skde._typing import FloatArray
from skde.core import Generation, Offspring, Population, Proposer
from skde.core.parts import Breed
from skde.numerics.blas import one_thread
from skde.numerics.coverage import spread_out, to_centred, to_centred_beyond
from skde.numerics.frame import Frame
from skde.numerics.outputs import stacked
from skde.numerics.repair import repair
from skde.operators.selection import rank
from skde.space import Space
from skde.surrogate.screening.memory import ResultMemory
from skde.surrogate.screening.model import Scorer, Surrogate
from skde.surrogate.screening.output_model import OutputModel, are_dummies
from skde.surrogate.screening.steps import MAX_SOLVED, ModelSteps
from skde.surrogate.unread import FEWEST_KNOWN, Unread

# These bound the cost of an ask.
_BEST, _LATEST, _PENDING = 50, 50, 100  # points that the surrogate knows
_GENERATIONS, _TRIALS = 2, 128  # bred on the surrogate for each pick
_MAX_CELLS = 2_000_000  # of one such generation

# Known results: how many of a narrower box are kept, and how many of the best and of the latest
# are read at all.
_OLD, _MOST_READ = 50, 500
_OUTSIDE, _REACH = 30, 2.0  # results outside the box, and in widths of it how far they may lie

_PARENTS, _LOCAL_PARENTS = 5, 14  # before and after the memory overflows
_PATIENCE, _PATIENCE_PER_DIMENSION = 100, 10  # results without a better one before a restart
_ROOM = 0.1  # that a pending trial keeps free, as a share of the distance between the parents
_CONVERGED = 1e-9  # the parents' spread, as a share of the box
_REPAIRED = 6  # of the most promising trials, if none meets the cheap constraints


class Screening(Proposer):
    """Evolves the best results on a surrogate, and starts again whenever the search is stuck.

    Under constraints, a trial's promise is weighed by its chance to be feasible. Then, or if the
    run began with known results in a space that is not finite, some picks are left to `steps`.
    """

    def __init__(self, population: Population, steps: ModelSteps | None = None) -> None:
        self.n_restarts, self._steps = 0, steps
        self._unread, self._has_known, self._n_equalities = Unread(), False, 0
        self._forget(population)

    def _forget(self, population: Population) -> None:
        space = population.space
        levels = np.where(space.low < space.high, space.levels, 1)
        self.surrogate = Surrogate(levels, space.categorical)
        self.memory, self.n_picked = self._new_memory(population), 0
        # Their results would draw the search back to the place that it is leaving.
        self._stale = {x.tobytes() for x in population.pending_points()}

    def _new_memory(self, population: Population) -> ResultMemory:
        return ResultMemory(population.space.n_dims, _BEST, _LATEST)

    def observe(self, population: Population, outcomes: Generation) -> None:
        self._unread.add(population, outcomes)
        self._n_equalities = outcomes.equalities.shape[1]

    def observe_outside(self, population: Population, outcomes: Generation) -> None:
        """Keep some that are well spread, and denser near the good ones just beyond the bounds."""
        if population.n_objectives > 1:
            return
        x, rows = outcomes.x, outcomes.outputs(population.equality_tol)
        violation, space = outcomes.violation, population.space
        if (before := self.memory.outside) is not None:
            x, rows = np.vstack([before.x, x]), stacked([before.outputs, rows])
            violation = np.append(before.fitness[1], violation)
        centred = to_centred_beyond(space, x)
        beyond = np.nan_to_num(np.abs(centred) - 0.5).max(axis=1)
        near = np.flatnonzero(beyond <= _REACH)
        if len(near):
            ranks = (
                rank(rows[near, 0], violation[near]).argsort() + beyond[near].argsort().argsort()
            )
            near = near[ranks.argsort(kind="stable")]
            kept = near[spread_out(centred[near], _OUTSIDE)]
            self.memory.outside = ResultMemory(space.n_dims, _OUTSIDE, 0)
            self.memory.outside.add(x[kept], rows[kept], violation[kept])
            self._has_known |= len(kept) >= FEWEST_KNOWN and not space.size

    def _read(self, population: Population) -> None:
        """Take the results since the last pick into the memory.

        Of those from a narrower box it takes a few that are well spread. The best of them lie close
        together at the old bound, where a local model would stay.
        """
        self._has_known |= self._unread.n_given >= FEWEST_KNOWN and not population.space.size
        x, outputs, violation, order, n_old = self._unread.take(population)
        kept = np.ones(len(x), bool)
        if len(x) > 2 * _MOST_READ:
            kept[population.size : -_MOST_READ], kept[order[:_MOST_READ]] = False, True
        if n_old > _OLD:
            old, kept[:n_old] = order[order < n_old], False
            kept[old[spread_out(to_centred(population.space, x[old]), _OLD)]] = True
        kept[kept] = [point.tobytes() not in self._stale for point in x[kept]]
        self.memory.add(x[kept], outputs[kept], violation[kept])
        self.memory.n_equalities = self._n_equalities

    def propose(self, population: Population, breed: Breed) -> Offspring | None:
        if self._unread:
            self._read(population)
        n_left = population.budget - population.n_asked
        if self._is_stuck(population, n_left):
            self.n_restarts += 1
            self._forget(population)
        memory = self.memory
        if len(memory) < (population.size if self.n_restarts else 2):
            return None
        with one_thread():
            x = self._step(population)
            x = self._pick(population, breed, n_left) if x is None and not memory.is_flat() else x
        self.n_picked += x is not None
        return None if x is None else Offspring(x[None].copy())

    def _step(self, population: Population) -> FloatArray | None:
        cheap = population.constraints is not None and not population.space.discrete
        if self._steps and (cheap or self._has_known or self.memory.shows_constraints()):
            return self._steps.propose(population, self.memory, self.surrogate.n_free)
        return None

    def _pick(self, population: Population, breed: Breed, n_left: float) -> FloatArray | None:
        """Return the most promising trial that is new and meets the cheap constraints."""
        memory, space, cheap = self.memory, population.space, population.constraints
        known = np.vstack([memory.x, *population.pending_points()[-_PENDING:]])
        self._model = model = None
        if memory.shows_constraints():
            self._model = model = OutputModel(population, memory, memory.x[0], len(memory))
        score = self.scorer(population, known, n_left)
        trials = self._evolve(population, breed, score)
        if model is not None and memory.n_equalities and space.n_dims <= MAX_SOLVED:
            frame = Frame(population.slice or space, trials[0], population.bounded, continuous=True)
            found = repair(lambda x: model.predict(x)[:, 1:], frame, trials[0])
            trials = trials if found is None else np.vstack([found, trials])
        if cheap is not None and cheap.violations(trials[:_REPAIRED]).all():
            repaired = cheap.repaired(trials[:_REPAIRED], population.bounded)
            trials = np.vstack([repaired, trials[_REPAIRED:]])
            trials = trials[np.argsort(-score(trials), kind="stable")]
            trials = np.vstack([trials[:40], repaired, trials[40:]])
        for part in np.split(trials, [1, 8, 40]):
            for x in part[population.admits(part)]:
                if not (known == x).all(axis=1).any():  # in a box, repeats are admitted
                    return x
        return None

    def scorer(self, population: Population, known: FloatArray, n_left: float) -> Scorer:
        """Return a function that scores trials. `known` holds the memory, then the pending."""
        space, model = population.space, self._model
        promise = self._promise(population, known, n_left, model)
        crowded = not space.size and len(known) - len(self.memory) >= self.max_pending
        crowding = self._crowding(space, known) if crowded else None

        def score(x: FloatArray) -> FloatArray:
            scores = promise(centred := to_centred(space, x))
            scores += 0.0 if model is None else model.log_feasibility(x)
            return scores if crowding is None else scores - crowding(centred)

        return score

    def _promise(
        self, population: Population, known: FloatArray, n_left: float, model: OutputModel | None
    ) -> Scorer:
        """Return a function that scores centred points, as if all were feasible."""
        memory, n = self.memory.with_outside(), len(self.memory)
        value, violation = memory.fitness
        infeasible = (violation > 0) & (violation < np.inf)
        if model is not None and violation[0] == 0 and not are_dummies(value[infeasible]):
            # An infeasible result shows the trend, but is no better than the best feasible one.
            value, violation = np.maximum(value, value[0]), np.where(infeasible, 0, violation)
            memory.fitness = np.array([value, violation])
        space, fixed = population.space, population.slice
        rivals = None if fixed is None else to_centred(space, fixed.moved_in(known))
        centred = to_centred(space, known)
        if len(memory) > n:  # those outside are no better than the best either
            memory.fitness[0, n:] = memory.fitness[0, n:].clip(
                -np.inf if violation[0] else value[0]
            )
            rivals = centred if rivals is None else rivals
            centred = np.vstack([centred[:n], to_centred_beyond(space, memory.x[n:]), centred[n:]])
        return self.surrogate.scorer(memory, centred, n_left, rivals)

    def _crowding(self, space: Space, known: FloatArray) -> Scorer:
        """Return a penalty for centred points close to a pending one.

        The surrogate expects little of such points, but with many pending it may expect even less
        of all others. "Close" is by the parents' spread, which shrinks as the search converges.
        """
        points = np.nan_to_num(to_centred(space, known))
        parents, pending = points[: min(_PARENTS, len(self.memory))], points[len(self.memory) :]
        radius = _ROOM * np.linalg.norm(parents[1:] - parents[0], axis=1).mean()
        distances = scipy.spatial.distance.cdist
        return lambda z: 1e9 * (distances(np.nan_to_num(z), pending).min(axis=1) < radius)

    def _evolve(self, population: Population, breed: Breed, score: Scorer) -> FloatArray:
        """Evolve the best results on the surrogate. Returns every trial, most promising first."""
        memory, space = self.memory, population.space
        size = min(_LOCAL_PARENTS if memory.overflowed else _PARENTS, len(memory))
        n_trials = max(min(_TRIALS, _MAX_CELLS // space.n_dims), size)
        pool, x, scores = memory.x[: 4 * size], np.empty((0, space.n_dims)), np.empty(0)
        for _ in range(_GENERATIONS):
            targets = population.rng.integers(size, size=n_trials)
            trials = breed(population.with_pool(pool, size), targets).x
            x = np.vstack([x, trials])
            scores = np.append(scores, score(trials))
            order = np.argsort(-scores, kind="stable")
            pool = np.vstack([x[order[:size]], memory.x[:size]])
        return x[order]

    def _is_stuck(self, population: Population, n_left: float) -> bool:
        """Whether a search for one best has converged or stalled, and may afford another."""
        memory, space = self.memory, population.space
        patience = _PATIENCE + _PATIENCE_PER_DIMENSION * self.surrogate.n_free
        may_restart = population.may_restart and population.n_objectives == 1
        if not (may_restart and memory.overflowed) or min(self.n_picked, n_left) < patience:
            return False
        spread = np.ptp(memory.x[:_LOCAL_PARENTS], axis=0)
        converged = (spread <= _CONVERGED * (space.high - space.low)).all()
        return bool(converged or memory.ages[0] >= patience)
