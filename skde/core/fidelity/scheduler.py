"""A run with `fidelity`: each of the algorithm's points becomes one or more trials, cheap first.

The algorithm has an ordinary `Run` of its own inside, which hears once of each point: the value at
the highest fidelity, or else a prediction of it. So every algorithm serves fidelity unchanged.
"""

import copy
import math
from typing import Any

import numpy as np

from skde._typing import FloatArray, Params
from skde.core.algorithm import Algorithm
from skde.core.config import RunConfig
from skde.core.fidelity.promotion import Climb, Promotion
from skde.core.offspring import Kind, Offspring, Span
from skde.core.run.record import RunRecord
from skde.core.run.run import Run
from skde.core.trial import Batch, Trial
from skde.operators.selection import LOG_ROWS
from skde.results import ResultFields, Results
from skde.results.batch import failed

_ROUNDING = 1e-9
_RESERVE = 0.25  # of an evaluation, kept for the promotion of each point that is under way


class FidelityRun(RunRecord):
    """Has the methods of `Run`. Only its results at the highest fidelity can be the best."""

    def __init__(
        self, algorithm: Algorithm, config: RunConfig, fields: ResultFields, seed: int
    ) -> None:
        super().__init__(config, fields, seed)
        assert config.fidelity is not None
        self._promotion = Promotion(self.space, *config.fidelity, config.budget)
        self._points = points = Run(algorithm, copy.copy(config), fields, seed)
        self.population, self.parts = points.population, points.parts
        self.filter, self.queue, self.repeats = points.filter, points.queue, points.repeats
        self.spent = 0.0
        self._n_cheap = self._n_added = 0  # pending trials below the top, and added results

    @property
    def _left(self) -> float:
        return self.config.budget - self.spent + _ROUNDING

    def stop_reason(self) -> str | None:
        """Return why nothing more is to be asked, or None. A cheap result may undo it."""
        limits, promotion = self.config.limits, self._promotion
        reached = limits.reached_target(self.history, self.config.signs[0])
        if reached and self._points.believes_target():
            return "target"
        if self._left < 1 + (0 if promotion.waiting else _RESERVE * self._n_cheap):
            return "max_evals"
        if promotion.waiting:
            return self.halted
        run_out = self.repeats is None and self.filter.can_run_out and self.filter.exhausted()
        if run_out and not promotion.has_unfinished:
            return "exhausted"
        return self.halted or limits.stalled(self.history, self.population, self.space)

    def ask_one(self, algorithm: Algorithm) -> Trial | None:
        """Hand out the next promotion, or else a new point; None if there is neither."""
        promotion, self.halted = self._promotion, None
        spare = self._left - (0 if promotion.waiting else _RESERVE * self._n_cheap)
        if spare < 1:
            return None
        climb = promotion.waiting.popleft() if promotion.waiting else self._new_point(algorithm)
        if climb is None:
            self.halted = "exhausted"
            return None
        if spare < 1 + promotion.shares[climb.rung]:  # it could not be promoted afterwards
            climb.rung = promotion.top
        trial_id = self._hand_out(climb, promotion.fidelities[climb.rung])
        return self.trial(trial_id, self.pending.singles[trial_id])

    def _new_point(self, algorithm: Algorithm) -> Climb | None:
        points, promotion = self._points, self._promotion
        closing = self._left < 1 + sum(promotion.shares[:-1]) + _RESERVE * self._n_cheap
        if closing and (deferred := promotion.best_deferred()):
            deferred.rung = promotion.top
            return deferred
        last = self._left < 1 + promotion.shares[0] and self.history.best_x is None
        self._plan()
        trial = None if last and promotion.has_unfinished else points.ask_one(algorithm)
        if trial is None:
            if climb := promotion.best_unfinished():
                climb.rung = promotion.top
            return climb
        offspring, row, _ = points.pending.singles[trial.id]
        climb = Climb(trial.id, offspring.x[row], trial.params, promotion.top)
        if offspring.kind not in (Kind.GIVEN, Kind.REPEAT):  # the user's own points skip the rungs
            promotion.begin(climb)
        return climb

    def _plan(self) -> None:
        """Give the algorithm the number of points that the rest of the budget is likely to buy."""
        config, n_points = self._points.config, self._points.pending.n_asked
        each = 1.0 if self.repeats is not None else (self.spent + 2) / (n_points + 5)
        config.limits = self.config.limits
        config.budget = n_points + max(self._left / each, 1)
        if config.budget < math.inf:
            config.budget = config.horizon = int(config.budget)

    def _hand_out(self, climb: Climb, fidelity: Any) -> int:
        offspring = Offspring(climb.x[None], notes={"climb": climb}, kind=Kind.SPARE)
        offspring.fidelity, trial_id = fidelity, self.pending.n_asked
        self.pending.singles[trial_id] = offspring, 0, 1
        self.pending.n_asked += 1
        self.spent += fidelity / self._promotion.fidelities[-1]
        self._n_cheap += climb.rung < self._promotion.top
        self._keep_exact(trial_id, climb.x, climb.params)
        return trial_id

    def ask(self, algorithm: Algorithm, n: int | None) -> Batch:
        """Hand out up to `n` trials. With None, the promotions or else one natural batch."""
        first, most = self.pending.n_asked, n
        if most is None:
            most = len(self._promotion.waiting) or self._points.natural_size()
        trials: list[Trial] = []
        while len(trials) < most:
            try:
                trial = self.ask_one(algorithm)
            except Exception:
                if not trials:
                    raise
                break  # the next ask meets the error again, with nothing in hand to lose
            if trial is None:
                break
            trials.append(trial)
        params: Any = [trial.params for trial in trials]
        if not self.space.named:
            params = np.reshape(params, (-1, self.space.n_dims))
        ids, fidelities = range(first, first + len(trials)), [trial.fidelity for trial in trials]
        return Batch(ids, params, self.seed_of_trials, fidelities)

    def tell(self, algorithm: Algorithm, first_id: int, span: Span, results: Results) -> None:
        """Take in one trial's result, and tell the algorithm of the points that end by it."""
        climb, promotion, signs = span[0].notes["climb"], self._promotion, self.fields.signs
        is_top = climb.rung == promotion.top
        self._n_cheap -= not is_top
        counted = results if is_top else Results(np.full_like(results.values, math.nan))
        self._record(algorithm, first_id, span, results, counted)
        sound = not failed(results.values, results.violations, signs)[0]
        objectives = results.values.reshape(-1) * signs
        climb.objectives[climb.rung] = objectives if sound else np.full(len(signs), math.inf)
        reported = 0.0 if results.violations is None else max(float(results.violations[0]), 0.0)
        climb.results, climb.violation = results, reported if sound else math.inf
        for ended in promotion.take(climb, self._best_objectives(), self.spent):
            self._tell_algorithm(algorithm, ended)

    def _record(
        self, algorithm: Algorithm, trial_id: int, span: Span, results: Results, counted: Results
    ) -> None:
        log = np.zeros((LOG_ROWS, 1))
        self.history.record(trial_id, span[0].x, counted, log, 0, algorithm._learned)
        if self.table.add(trial_id, self._row(span), results):
            self.table.flush(self.history.best_ids)

    def _best_objectives(self) -> FloatArray:
        history, k = self.history, len(self.fields.signs)
        if history.front is not None:
            return history.front.objectives.reshape(-1, k)
        return history.best[None, :1] if history.best[1] == 0 else np.empty((0, k))

    def _tell_algorithm(self, algorithm: Algorithm, climb: Climb) -> None:
        promotion, results = self._promotion, climb.results
        assert results is not None
        if (k := max(climb.objectives)) < promotion.top:
            values = (promotion.estimate(climb) * self.fields.signs).reshape(results.values.shape)
            results = results[:]
            results.values, results.cost = values, results.costs() / promotion.shares[k]
            results.predicted = True
        if climb.point_id is None:
            self._points.add(algorithm, climb.x, climb.params, results)
        else:
            self._points.tell_many(algorithm, [climb.point_id], results)
        climb.point_id = None

    def _row(self, span: Span) -> FloatArray:
        return np.append(span[0].x, span[0].fidelity)[None]

    def enqueue(self, x: FloatArray, params: Params) -> None:
        """Hand this point out before any other new one, at the highest fidelity."""
        self._points.enqueue(x, params)

    def add(self, algorithm: Algorithm, x: FloatArray, params: Params, results: Results) -> None:
        """Take in a result at the highest fidelity that costs no budget."""
        self._n_added += 1
        offspring = Offspring(x[None])
        offspring.fidelity = self._promotion.fidelities[-1]
        self._keep_exact(-self._n_added, x, params)
        self._record(algorithm, -self._n_added, (offspring, 0, 1), results, results)
        self._points.add(algorithm, x, params, results)

    def adopt(self, x: FloatArray, params: Params, fidelity: Any = None) -> int:
        """Count a point that was handed out elsewhere as the next trial, whatever the budget."""
        promotion = self._promotion
        fidelity = promotion.fidelities[-1] if fidelity is None else fidelity
        climb = promotion.resume(lambda other: self.space.same_params(other.params, params))
        climb = climb or Climb(self._points.adopt(x, params), x, params)
        climb.rung = promotion.rung_of(fidelity)
        return self._hand_out(climb, fidelity)


AnyRun = Run | FidelityRun


def new_run(algorithm: Algorithm, config: RunConfig, fields: ResultFields, seed: int) -> AnyRun:
    """Start the kind of run that `config` calls for."""
    return (Run if config.fidelity is None else FidelityRun)(algorithm, config, fields, seed)
