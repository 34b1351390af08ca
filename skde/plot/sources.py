"""What an optimizer, a search or a journal holds of a run, in the forms that the pictures take."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import NotFittedError

from skde._checks import refusal
from skde._typing import FloatArray
from skde.core import Optimizer
from skde.journal.contents import Contents, load
from skde.journal.events import StoredTrial
from skde.space import as_space


@dataclass
class Trials:
    """The trials that have a result, in the order asked. `params` are in a journal's form."""

    space: dict[str, Any]
    params: list[Any]
    values: FloatArray
    statuses: np.ndarray


class Stint(NamedTuple):
    """One call in a worker."""

    worker: str
    started: float
    finished: float
    status: str


class Source:
    """A run, in any of the three forms in which a user may give it.

    Attributes
    ----------
    name : str
        What a legend calls it.
    quantity : str
        What its values are.
    """

    def __init__(self, run: Any) -> None:
        self._run = run
        self._is_path = isinstance(run, str | os.PathLike)
        self._contents: Contents | None = None
        self.name = Path(run).stem if self._is_path else type(run).__name__
        self.quantity = "value"
        self._is_search = False
        if self._is_path:
            self.maximize = self._header()["fingerprint"]["direction"] == "maximize"
            if "scoring" in self._header()["fingerprint"]:
                self.quantity = "mean test score"
        elif isinstance(run, Optimizer):
            if not (self._is_started() or (run.journal and os.path.exists(run.journal))):
                raise NotFittedError(f"This {self.name} has no results: call fit, or ask and tell.")
            self.maximize = run.maximize
        else:
            self._metric = _followed_metric(run)
            self._is_search = self.maximize = True
            self.quantity = f"mean test {self._metric}"

    def _is_started(self) -> bool:
        return self._run.__sklearn_is_fitted__() or (
            not self._run.journal and self._run.n_evals_ > 0
        )

    def best_so_far(self) -> tuple[np.ndarray, FloatArray]:
        """Return counts of evaluations and the best value after each, NaN while there is none."""
        if self._is_path or (not self._is_search and not self._is_started()):
            counts, best = _replayed_best(self._journal(), -1 if self.maximize else 1)
        else:
            history = self._run.history_
            counts, best = history["n_evals"], history["best_value"]
        if not np.isfinite(best).any():
            raise ValueError(f"{self.name} has no result to draw: no evaluation has succeeded.")
        return counts, best

    def history(self) -> dict[str, np.ndarray]:
        """Return `history_`."""
        if self._is_path:
            raise ValueError(
                "A journal holds trials, not what the algorithm learned from them. Pass the fitted "
                "optimizer or search; running it again with this journal evaluates nothing twice."
            )
        history = self._run.history_
        if not len(history["n_evals"]):
            raise NotFittedError(f"This {self.name} has no results: call fit, or ask and tell.")
        return history

    def trials(self) -> Trials:
        """Return each trial that has a result, with those that were added."""
        if self._is_search:
            return _candidates(self._run, self._metric)
        contents = self._journal("each trial")
        added = [trial for event, trial in contents.events if event == "add"]
        stored = added + [trial for trial in contents.trials.values() if trial.value is not None]
        if not stored:
            raise ValueError(f"{self.name} has no result to draw: no trial has finished.")
        return Trials(
            self._header()["space"],
            [trial.params for trial in stored],
            np.array([trial.value for trial in stored]),
            np.array([_status(trial) for trial in stored]),
        )

    def stints(self) -> list[Stint]:
        """Return the calls in order of their start: folds, trials, or chunks of a batch."""
        stints: dict[tuple, Stint] = {}
        for trial in self._journal("workers and times").trials.values():
            raced_out = trial.details.get("status") == "raced_out"
            for call in trial.parts.values() or [trial.details]:
                if "started" in call:
                    key = (call["worker"], call["started"], call["finished"])
                    if key not in stints or call["status"] == "complete":
                        stints[key] = Stint(*key, "raced_out" if raced_out else call["status"])
        if not stints:
            raise ValueError(
                f"The journal of {self.name} has no workers or times. fit, minimize and DESearchCV "
                "record them as trials finish; a loop of your own with ask and tell does not."
            )
        return sorted(stints.values(), key=lambda stint: stint.started)

    def _journal(self, wanted: str = "") -> Contents:
        if self._contents is None:
            path = self._run if self._is_path else self._run.journal
            if path is None:
                raise ValueError(
                    f"{self.name} keeps {wanted} only in a journal, and this one has none. "
                    "Run it with journal='run.jsonl'."
                )
            self._contents = load(path)
        return self._contents

    def _header(self) -> dict[str, Any]:
        header = self._journal().header
        if header is None:
            raise ValueError(f"The journal of {self.name} is empty.")
        return header


def _status(trial: StoredTrial) -> str:
    status = trial.details.get("status", "complete")
    if status == "complete" and not (
        math.isfinite(trial.value or 0) and trial.violation < math.inf
    ):
        return "failed"
    return "infeasible" if status == "complete" and trial.violation > 0 else status


def _replayed_best(contents: Contents, sign: int) -> tuple[np.ndarray, FloatArray]:
    """Follow the best result as the optimizer did, the least violation first."""
    best, curve = (math.inf, math.nan), []
    told = set(contents.told)
    untold = [t for t in contents.trials.values() if t.value is not None and t.id not in told]
    for event, trial in [*contents.events, *(("tell", trial) for trial in untold)]:
        if event in ("tell", "add") and sign * trial.value < math.inf > trial.violation:
            best = min(best, (max(trial.violation, 0.0), sign * trial.value))
        if event == "tell":
            curve.append(sign * best[1])
    return np.arange(1, len(curve) + 1), np.array(curve)


def _followed_metric(search: Any) -> str:
    """Return the name under which `cv_results_` has the score that a search followed."""
    from skde.model_selection import DESearchCV

    if not isinstance(search, DESearchCV):
        allowed = "a fitted skde optimizer, a fitted DESearchCV or the path of a journal"
        raise TypeError(refusal("run", search, allowed))
    if not hasattr(search, "cv_results_"):
        raise NotFittedError("This DESearchCV has no results: call fit.")
    metrics = [key[10:] for key in search.cv_results_ if key.startswith("mean_test_")]
    return next((m for m in (search.objective_metric, search.refit) if m in metrics), metrics[0])


def _candidates(search: Any, metric: str) -> Trials:
    results, space = search.cv_results_, as_space(search.param_distributions)
    folds = np.array([results[f"split{k}_test_{metric}"] for k in range(search.n_splits_)])
    values, statuses = results[f"mean_test_{metric}"].copy(), results["status"].astype(str)
    raced_out = statuses == "raced_out"
    values[raced_out] = np.nanmean(folds[:, raced_out], axis=0)
    statuses = np.where((statuses == "complete") & ~np.isfinite(values), "failed", statuses)
    return Trials(space.describe(), list(map(space.to_json, results["params"])), values, statuses)
