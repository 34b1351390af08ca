"""What a run remembers of its trials: those that are pending, the table, and the best."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from skde._typing import FloatArray, Params
from skde.core.algorithm import Algorithm
from skde.core.config import RunConfig
from skde.core.offspring import Span
from skde.core.run.pending import PendingTrials
from skde.core.trial import Trial, trial_seeds
from skde.results import ResultFields, Results
from skde.results.history import History
from skde.results.table import Columns, TrialTable, row_limit


class RunRecord(ABC):
    """The part of a run that is the same with and without `fidelity`.

    Attributes
    ----------
    halted : str or None
        Why `fit` stopped early, or "exhausted" if the last ask found no point.
    seed_of_trials : int
        What each trial's own seed is derived from.
    """

    def __init__(self, config: RunConfig, fields: ResultFields, seed: int) -> None:
        self.config, self.space, self.fields = config, config.space, fields
        self.seed = self.seed_of_trials = seed
        self.history = History(fields.signs)
        self.table = TrialTable(fields, _stack_points, row_limit(self.space.n_dims))
        self.pending = PendingTrials()
        self.halted: str | None = None
        self.local_worker: str | None = None  # for trials that `fit` timed in its own thread
        self._exact: dict[int, Params] = {}  # the user's points by id, to the last digit

    @abstractmethod
    def tell(self, algorithm: Algorithm, first_id: int, span: Span, results: Results) -> None:
        """Take in the results of neighbouring trials, whose ids count up from `first_id`."""

    def tell_many(self, algorithm: Algorithm, ids: Sequence[int], results: Results) -> None:
        """Take in the results of any pending trials."""
        done = 0
        while done < len(ids):
            span = self.pending.pop_run(ids, done)
            end = done + span[2] - span[1]
            part = results if end - done == len(ids) else results[done:end]
            self.tell(algorithm, ids[done], span, part)
            done = end

    def _keep_exact(self, trial_id: int, x: FloatArray, params: Params) -> None:
        if not self.space.same_params(self.space.decode_one(x), params):
            self._exact[trial_id] = params

    def params_of(self, trial_id: int | None, x: FloatArray) -> Params:
        """Return a new copy of a trial's parameters."""
        if trial_id in self._exact:
            return self.space.copy_params(self._exact[trial_id])
        return self.space.decode_one(x)

    def trial(self, trial_id: int, span: Span) -> Trial:
        """Return a pending trial as the user sees it."""
        offspring, row, _ = span
        params, seed = self.params_of(trial_id, offspring.x[row]), self.seed_of_trials
        return Trial(trial_id, params, trial_seeds(seed, trial_id), offspring.fidelity)

    def _row(self, span: Span) -> FloatArray:
        """Return what the table stores of the points of a span."""
        return span[0].x[span[1] : span[2]]

    def columns(self) -> Columns:
        """Return the table of trials."""
        space, staged = self.space, self.config.fidelity is not None

        def name_points(stored: Columns) -> Columns:
            ids, x = stored["id"], stored["x"]
            columns = space.columns(x[:, : space.n_dims])
            for row in np.flatnonzero(np.isin(ids, list(self._exact))).tolist():
                exact = space.to_json(self._exact[int(ids[row])])
                for name, cell in space.json_columns([exact]).items():
                    if columns[name].dtype.kind == "f":
                        columns[name][row] = cell[0]
            first: Columns = {"fidelity": x[:, -1]} if staged else {}
            if self.config.noisy:
                first["seed"] = np.where(ids < 0, -1, trial_seeds(self.seed_of_trials, ids))
            return first | columns

        self.table.flush(self.history.best_ids)
        pending: list[Any] = [(i, self._row(span)) for i, span in self.pending.by_id().items()]
        table = self.table.columns(pending, name_points, np.empty((0, space.n_dims + staged)))
        unnamed = np.equal(table["worker"], None) & np.isfinite(table["started"])  # type: ignore[call-overload]
        table["worker"][unnamed] = self.local_worker
        return table


def _stack_points(points: list[FloatArray]) -> Columns:
    return {"x": points[0] if len(points) == 1 else np.concatenate(points)}
