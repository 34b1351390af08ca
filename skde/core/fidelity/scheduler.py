"""With `fidelity`, each of the algorithm's points becomes one or more trials, cheap ones first.

The algorithm hears once of each point: its value at the highest fidelity, or else a prediction of
that. So every algorithm serves fidelity unchanged.
"""

import math
from typing import Any

import numpy as np

from skde._typing import FloatArray
from skde.core.algorithm import Algorithm
from skde.core.budget import Budget
from skde.core.fidelity.promotion import Climb, Promotion
from skde.core.offspring import Kind, Offspring, Span
from skde.core.run.algorithm_scheduler import AlgorithmScheduler
from skde.core.run.pending import PendingTrials
from skde.core.run.scheduler import Scheduler
from skde.operators.selection import LOG_ROWS
from skde.problem.definition import Problem
from skde.problem.identity import point_keys
from skde.results import Results
from skde.results.batch import failed
from skde.results.history import History
from skde.results.trials import FIRST_ADDED, Trials
from skde.results.vectors import VECTORS

_ROUNDING = 1e-9
_RESERVE = 0.25  # of an evaluation, kept for the promotion of each point that is under way


class FidelityScheduler(Scheduler):
    """Hands out promotions, or else new points from `points`, which numbers them on its own."""

    def __init__(
        self, points: AlgorithmScheduler, problem: Problem, budget: Budget, history: History
    ) -> None:
        assert problem.fidelity is not None
        self.history, self.pending = history, PendingTrials()
        self._points, self._budget, self._space = points, budget, problem.space
        self._promotion = Promotion(problem.space, *problem.fidelity, budget.limit)
        self._signs = points.fields.signs
        self._spent = 0.0
        self._n_cheap = self._n_added = 0  # pending trials below the top, and results from outside

    @property
    def has_promotions(self) -> bool:  # type: ignore[override]
        return bool(self._promotion.waiting)

    @property
    def left(self) -> float:
        return self._budget.limit - self._spent + _ROUNDING

    @property
    def _spare(self) -> float:
        return self.left - (0 if self._promotion.waiting else _RESERVE * self._n_cheap)

    def end(self) -> str | None:
        if self._spare < 1:
            return "max_evals"
        idle = not self._promotion.waiting and self._points.is_exhausted()
        return "exhausted" if idle and not self._promotion.has_unfinished else None

    def natural_size(self) -> int:
        return len(self._promotion.waiting) or self._points.natural_size()

    # Handing out

    def take_one(self, algorithm: Algorithm) -> Span | None:
        promotion, spare = self._promotion, self._spare
        if spare < 1:
            return None
        if climb := next(filter(self._is_open, promotion.waiting), None):
            promotion.waiting.remove(climb)
        elif (climb := self._new_point(algorithm)) is None:
            return None
        if spare < 1 + promotion.shares[climb.rung]:  # it could not be promoted afterwards
            climb.rung = promotion.top
        self.pending.n_asked += 1
        return self._hand_out(self.pending.n_asked - 1, climb, promotion.fidelities[climb.rung])

    def take(self, algorithm: Algorithm, n: int | None, most: float = math.inf) -> list[Span]:
        most = min(self.natural_size(), most) if n is None else n
        spans: list[Span] = []
        try:
            while len(spans) < most and (span := self.take_one(algorithm)):
                spans.append(span)
        except Exception:
            if not spans:  # otherwise the next ask meets the error, with nothing in hand to lose
                raise
        return spans

    def _is_open(self, climb: Climb) -> bool:
        return self._points.population.is_open(climb.x)

    def _new_point(self, algorithm: Algorithm) -> Climb | None:
        points, promotion = self._points, self._promotion
        closing = self.left < 1 + sum(promotion.shares[:-1]) + _RESERVE * self._n_cheap
        fixed = points.population.slice
        if closing and fixed is None and (deferred := promotion.best_deferred()):
            deferred.rung = promotion.top
            return deferred
        last = self.left < 1 + promotion.shares[0] and self.history.best_x is None
        point_id = points.pending.n_asked
        each = 1.0 if points.repeats is not None else (self._spent + 2) / (point_id + 5)
        points.budget.follow(self._budget, point_id + max(self.left / each, 1))
        climb = promotion.best_unfinished(self._is_open) if last else None
        if climb or (span := points.take_one(algorithm)) is None:
            if climb := climb or promotion.best_unfinished(self._is_open):
                climb.rung = promotion.top
            return climb
        offspring, x = span[0], span[0].x[span[1]].copy()
        params = offspring.notes["params"] if offspring.kind is Kind.GIVEN else None
        params = fixed.decode_one(x) if fixed and params is None else params
        climb = Climb(point_id, x, params, promotion.top)
        if offspring.kind not in (Kind.GIVEN, Kind.REPEAT):  # the user's own points skip the rungs
            promotion.begin(climb)
        return climb

    def _hand_out(self, trial_id: int, climb: Climb, fidelity: Any) -> Span:
        kind = Kind.SPARE if climb.params is None else Kind.GIVEN
        offspring = Offspring(climb.x[None], None, {"climb": climb, "params": climb.params}, kind)
        offspring.fidelity = fidelity
        span = self.pending.singles[trial_id] = offspring, 0, 1
        self.charge(fidelity)
        self._n_cheap += climb.rung < self._promotion.top
        return span

    def charge(self, fidelity: Any) -> None:
        self._spent += fidelity / self._promotion.fidelities[-1]

    # Taking in

    def tell(self, algorithm: Algorithm, first_id: int, span: Span, results: Results) -> None:
        climb, promotion, signs = span[0].notes["climb"], self._promotion, self._signs
        if climb.rung == promotion.top:
            log = np.zeros((LOG_ROWS, 1))
            self.history.record(first_id, span[0].x, results, log, 0, algorithm._learned)
        else:
            self._n_cheap -= 1
            self.history.skip(1, algorithm._learned)
        sound = not failed(results.values, results.violations, signs)[0]
        objectives = results.values.reshape(-1) * signs
        climb.objectives[climb.rung] = objectives if sound else np.full(len(signs), math.inf)
        reported = 0.0 if results.violations is None else max(float(results.violations[0]), 0.0)
        climb.results, climb.violation = results, reported if sound else math.inf
        # A point from elsewhere may break the cheap constraints, and is then not run again.
        ruled_out = climb.violation > 0 and self._points.rules_out(climb.x)
        best = self._best_objectives()
        for ended in [climb] if ruled_out else promotion.take(climb, best, self._spent):
            self._tell_algorithm(algorithm, ended)

    def _best_objectives(self) -> FloatArray:
        history, k = self.history, len(self._signs)
        if history.front is not None:
            return history.front.objectives.reshape(-1, k)
        return history.best[None, :1] if history.best[1] == 0 else np.empty((0, k))

    def _tell_algorithm(self, algorithm: Algorithm, climb: Climb) -> None:
        promotion, results = self._promotion, climb.results
        assert results is not None
        if (k := max(climb.objectives)) < promotion.top:
            values = (promotion.estimate(climb) * self._signs).reshape(results.values.shape)
            results = results[:]
            results.values, results.cost = values, results.costs() / promotion.shares[k]
            results.predicted = True
            results.vectors = results.vectors and {
                k: v for k, v in results.vectors.items() if k in VECTORS
            }
        if climb.point_id is None:  # it was told a prediction, and now learns better
            self._add(algorithm, climb.x[None], results)
        else:
            self._points.tell_many(algorithm, [climb.point_id], results)
        climb.point_id = None

    def _add(self, algorithm: Algorithm, x: FloatArray, results: Results) -> None:
        self._points.tell(algorithm, FIRST_ADDED + self._n_added, self._points.known(x), results)
        self._n_added += len(x)

    # Points that the algorithm did not choose

    def adopt(self, trial_id: int, x: FloatArray, fidelity: Any) -> None:
        promotion, points = self._promotion, self._points
        climb = promotion.resume(point_keys(self._space, x[None])[0])
        if climb is None:
            climb = Climb(points.pending.n_asked, x, None)
            points.adopt(points.pending.n_asked, x)
            points.pending.n_asked += 1
        climb.rung = promotion.rung_of(fidelity)
        self._hand_out(trial_id, climb, fidelity)

    def move(self, trial_id: int, x: FloatArray) -> None:
        offspring = self.pending.singles[trial_id][0]
        climb = offspring.notes["climb"]
        climb.x, climb.key, offspring.x = x, None, x[None]
        if climb.point_id is not None:
            self._points.move(climb.point_id, x)

    def drop(self, trial_id: int) -> None:
        offspring = self.pending.singles.pop(trial_id)[0]
        climb = offspring.notes["climb"]
        self.charge(-offspring.fidelity)
        self._n_cheap -= climb.rung < self._promotion.top
        if climb.point_id is not None:
            self._points.drop(climb.point_id)

    def load(self, algorithm: Algorithm, trials: Trials) -> None:
        ids, top = trials.ids.tolist(), self._promotion.fidelities[-1]
        fidelities = np.broadcast_to(trials.fidelity, len(ids))
        if ids[0] < 0 and (fidelities == top).all():
            log = np.zeros((LOG_ROWS, len(ids)))
            self.history.record(ids[0], trials.x, trials.results, log, 0, algorithm._learned)
            return self._add(algorithm, trials.x, trials.results)
        for i, trial_id in enumerate(ids):
            if trial_id >= 0:
                self.adopt(trial_id, trials.x[i], float(fidelities[i]))
                self.tell_many(algorithm, [trial_id], trials.results[i : i + 1])
            elif fidelities[i] == top:
                self.load(algorithm, trials[i : i + 1])
        return None
