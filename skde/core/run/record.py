"""What a run remembers of its trials: the table, the standings, and the user's exact points."""

from typing import Any

import numpy as np

from skde._typing import FloatArray, IntArray, Params
from skde.core.trial import trial_seeds
from skde.problem.answer import Standings
from skde.problem.definition import Problem
from skde.results import ResultFields
from skde.results.columns import Columns, as_columns
from skde.results.table import TrialTable
from skde.results.trials import Trials
from skde.space.placing import columns_of

_MOST_WHOLE = 3  # so that the best still has its own after a correction or two


class TrialRecord:
    """Keeps the finished trials.

    Attributes
    ----------
    exact : dict of int to dict
        The parameters of named points that did not come from coordinates, to the last digit.
    whole_residuals : dict of int to ndarray
        Those of the latest few best results, where the table has only sketches.
    seed : int
        What each trial's own seed is derived from.
    revision : int or None
        The number of the problem's revision, if it has had any.
    local_worker : str or None
        The name for trials that `fit` timed in its own thread.
    """

    def __init__(self, problem: Problem, fields: ResultFields, seed: int) -> None:
        self.standings, self.table = Standings(problem), TrialTable(problem.space.n_dims)
        self.exact: dict[int, Params] = {}
        self.whole_residuals: dict[int, FloatArray] = {}
        self.seed = seed
        self.revision: int | None = None
        self.local_worker: str | None = None
        self._problem, self._space, self._fields = problem, problem.space, fields

    def params_of(self, trial_id: int | None, x: FloatArray) -> Params:
        """Return a new copy of a trial's parameters."""
        if trial_id in self.exact:
            return self._space.copy_params(self.exact[trial_id])
        return self._space.decode_one(x)

    def keep_exact(self, trial_id: int, params: Params) -> None:
        """Remember a trial's parameters. In a box, they are its coordinates."""
        if self._space.named:
            self.exact[trial_id] = params

    def keep_whole_residuals(self, trials: Trials) -> None:
        """Take the residuals of trials that were just told, and keep only those of a new best."""
        rows, trials.results.whole_residuals = trials.results.whole_residuals or [], None
        for trial_id, row in zip(trials.ids, rows, strict=True):
            if trial_id == self.standings.history.best_id and row is not None:
                kept = [*self.whole_residuals.items(), (int(trial_id), row.copy())]
                self.whole_residuals = dict(kept[-_MOST_WHOLE:])

    def flush(self) -> None:
        """Let the table drop its oldest rows."""
        self.table.flush(self.standings.history.best_ids)

    def trials(self, unfinished: list[Trials]) -> Trials:
        """Return the trials that are kept and the `unfinished` ones, in the order of their ids."""
        none = Trials(
            range(0), np.empty((0, self._space.n_dims)), self._fields.nothing(0, "pending"),
            self._problem.top, None, self.revision,
        )  # fmt: skip
        blocks = self.table.blocks(self.standings.history.best_ids)
        trials = Trials.join([*blocks, *unfinished] or [none])
        trials.told = np.arange(len(trials))
        return trials[np.argsort(trials.ids, kind="stable")]

    def seeds(self, trials: Trials) -> IntArray:
        """Return each trial's seed. An added result has the one that it came with, or -1."""
        seeds = trial_seeds(self.seed, trials.ids.clip(0))
        added, noted = np.flatnonzero(trials.ids < 0), trials.noted("seed")
        seeds[added] = [-1 if seed is None else seed for seed in noted[added]]
        return seeds

    def columns(self, trials: Trials) -> Columns:
        """Return `trials` as the user sees them."""
        points: dict[str, Any] = {}
        if self._problem.noisy:
            points["seed"] = self.seeds(trials)
        points |= self._space.columns(trials.x)
        if len(rows := np.flatnonzero(np.isin(trials.ids, list(self.exact)))):
            exact = columns_of(self._space, [self.exact[i] for i in trials.ids[rows].tolist()])
            for name, cells in exact.items():
                column = points.get(name, np.full(len(trials), np.nan))
                column = cells if len(rows) == len(trials) else column
                points[name] = column.astype(np.result_type(column, cells))
                points[name][rows] = cells
        table = as_columns(trials, self._fields, points)
        unnamed = np.equal(table["worker"], None) & np.isfinite(table["started"])  # type: ignore[call-overload]
        table["worker"][unnamed] = self.local_worker
        return table
