"""The unit of work: one candidate, fitted and scored on one fold."""

import contextlib
import copy
import math
import os
import pickle
import uuid
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NotRequired, TypedDict

from sklearn import config_context, get_config
from sklearn.base import clone, is_classifier
from sklearn.model_selection import check_cv

from skde.model_selection import _sklearn
from skde.model_selection.ensemble.keeping import Averaging, FoldModel
from skde.model_selection.folds.fit_params import copies_for_fold
from skde.model_selection.folds.scoring import ErrorScore, FoldScoring, Scores, plain
from skde.model_selection.folds.step_cache import cache_steps
from skde.model_selection.models.boosters import Rows
from skde.model_selection.models.stopping import EarlyStopping, StoppingPoint, halves
from skde.model_selection.resources import row_numbers, subsample


class Fold(TypedDict):
    """One fold's result, as the journal stores it."""

    status: str  # "complete", "failed" or "timeout"
    test: Scores
    train: NotRequired[Scores]
    halves: NotRequired[list[Scores]]  # of the test rows: early stopping watches only the first
    fit_time: float
    score_time: float
    error: NotRequired[str]
    stopped: NotRequired[StoppingPoint]
    model_bytes: NotRequired[int]
    predictions: NotRequired[str]  # the name of a file beside the journal
    worker: NotRequired[str]
    started: NotRequired[float]
    finished: NotRequired[float]


class FoldResult(NamedTuple):
    """What a worker sends back: the scores, and whatever an ensemble may need."""

    fold: Fold
    kept: FoldModel | None


class FoldTask(NamedTuple):
    """What a worker is sent for each fit."""

    params: dict[str, Any]
    fold: int
    extra: dict[str, Any]  # keywords for scikit-learn's callbacks
    labels: dict[str, str] | None = None  # a text for each of `params`, if steps may be cached
    share: float = 1.0  # of the training rows
    stop_early: bool = False
    seconds: float = math.inf  # after which early stopping ends the fit in any case


def list_splits(search: Any, X: Any, y: Any, params: dict[str, Any]) -> list[Any]:
    """Draw the folds once, so that every candidate meets the same."""
    cv = check_cv(search.cv, y, classifier=is_classifier(search.estimator))
    if search.journal is not None and getattr(cv, "random_state", 0) is None:
        # A resumed search must meet the same folds, and without a seed any will do.
        cv = copy.copy(cv)
        cv.random_state = 0
    n_splits = cv.get_n_splits(X, y, **params)
    splits = list(cv.split(X, y, **params))
    # Both messages open as scikit-learn's do, because programs match on them.
    if len(splits) != n_splits:
        raise ValueError(
            "cv.split and cv.get_n_splits return inconsistent results. "
            f"Expected {n_splits} splits, got {len(splits)}."
        )
    if not splits:
        raise ValueError(
            "No fits were performed. Was the CV iterator empty? Were there no candidates? "
            "cv gave no splits; a generator is used up by its first search."
        )
    return splits


def _warning_filters() -> list[bytes]:
    """Pickle each filter alone, since a worker may lack the module of its category."""
    pickled = []
    for entry in warnings.filters:
        with contextlib.suppress(pickle.PicklingError, AttributeError):
            pickled.append(pickle.dumps(entry))
    return pickled


@dataclass
class FoldScorer:
    """All that is the same for every fit, sent to a worker once. Call it on a `FoldTask`."""

    estimator: Any
    X: Any
    y: Any
    splits: list[Any]
    scorer: Any
    fit_params: dict[str, Any]
    score_params: dict[str, Any]
    error_score: float | str
    return_train_score: bool
    verbose: int
    averaging: Averaging | None = None
    scores_halves: bool = False  # of the first fold, even without early stopping
    token: str = field(default_factory=lambda: uuid.uuid4().hex)  # tells searches apart
    config: dict[str, Any] = field(default_factory=get_config)
    filters: list[bytes] = field(default_factory=_warning_filters)
    driver: int = field(default_factory=os.getpid)

    def __call__(self, task: FoldTask) -> FoldResult:
        in_halves = task.stop_early or (self.scores_halves and task.fold == 0)
        scoring = FoldScoring(self.scorer, reuse=in_halves or self.averaging is not None)
        with config_context(**self.config), self._drivers_warnings():
            fold = self._fit_and_score(task, scoring)
            if scoring.test is None or fold["test"] is None:
                return FoldResult(fold, None)
            test = self.splits[task.fold][1]
            if in_halves:
                y = None if self.y is None else _sklearn.take_rows(self.y, test)
                params = _sklearn.rows_of_params(self.X, self.score_params, test)
                if scores := scoring.of_halves(y, params):
                    fold["halves"] = scores
            if self.averaging is None:
                return FoldResult(fold, None)
            return FoldResult(fold, self.averaging.keep(scoring.test, measure=task.fold == 0))

    def _fit_and_score(self, task: FoldTask, scoring: FoldScoring) -> Fold:
        train, test = self.splits[task.fold]
        model = clone(self.estimator)
        if task.labels is not None:
            cache_steps(model, self.token, (task.fold, task.share), task.labels)
        if task.share < 1:
            train = subsample(train, self.y if is_classifier(model) else None, task.share)
        if task.stop_early:
            model = EarlyStopping(model, self._watched_rows(test), task.seconds)
        result = _sklearn.fit_and_score(
            model,
            self.X,
            self.y,
            scorer=scoring.scorer,
            train=train,
            test=test,
            verbose=self.verbose,
            parameters=task.params,
            fit_params=copies_for_fold(self.fit_params, self.X, self.y),
            score_params=copies_for_fold(self.score_params, self.X, self.y),
            return_train_score=self.return_train_score,
            return_times=True,
            split_progress=(task.fold, len(self.splits)),
            error_score="raise" if self.raises else ErrorScore(self.error_score),
            **task.extra,
        )
        fold = Fold(
            status="complete",
            test=plain(result["test_scores"]),
            fit_time=result["fit_time"],
            score_time=result["score_time"],
        )
        if self.return_train_score:
            fold["train"] = plain(result["train_scores"])
        if result["fit_error"] is not None:
            fold.update({"status": "failed", "error": result["fit_error"]})
        if task.stop_early and model.stopped is not None:
            fold["stopped"] = model.stopped
        return fold

    def _watched_rows(self, test: Any) -> Rows:
        """Return the half of a fold's test rows on which a booster decides when to stop."""
        rows = row_numbers(test)[halves(_sklearn.take_rows(self.y, test)).watched]
        params = {
            name.rpartition("__")[2]: _sklearn.take_rows(value, rows)
            for name, value in self.fit_params.items()
            if _sklearn.has_one_per_row(value, self.X)
        }
        return Rows(_sklearn.take_rows(self.X, rows), _sklearn.take_rows(self.y, rows), params)

    @property
    def raises(self) -> bool:
        """Whether a failed fit ends the search."""
        return self.error_score == "raise"

    @contextlib.contextmanager
    def _drivers_warnings(self) -> Iterator[None]:
        if os.getpid() == self.driver:
            yield
            return
        filters = []
        for pickled in self.filters:
            with contextlib.suppress(ImportError, AttributeError):
                filters.append(pickle.loads(pickled))
        with warnings.catch_warnings():
            warnings.filters[:] = filters  # type: ignore[index]
            yield
