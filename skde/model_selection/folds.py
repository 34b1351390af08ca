"""The unit of work: one candidate, fitted and scored on one fold."""

import contextlib
import copy
import os
import pickle
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NotRequired, TypeAlias, TypedDict

from sklearn import config_context, get_config
from sklearn.base import clone, is_classifier
from sklearn.model_selection import check_cv

from skde.model_selection._sklearn import BaseSearchCV, fit_and_score, without_masks
from skde.model_selection.fit_params import copies_for_fold

# One score, or one per metric. None stands where fitting or scoring raised.
Scores: TypeAlias = float | dict[str, float | None] | None


class Fold(TypedDict):
    """One fold's result, as the journal stores it."""

    status: str  # "complete", "failed" or "timeout"
    test: Scores
    train: NotRequired[Scores]
    fit_time: float
    score_time: float
    error: NotRequired[str]
    worker: NotRequired[str]
    started: NotRequired[float]
    finished: NotRequired[float]


class FoldTask(NamedTuple):
    """What a worker is sent for each fit. `extra` holds keywords for scikit-learn's callbacks."""

    params: dict[str, Any]
    fold: int
    extra: dict[str, Any]


def list_splits(search: BaseSearchCV, X: Any, y: Any, params: dict[str, Any]) -> list[Any]:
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


class _ErrorScore(float):
    """`error_score`, as a type that tells it from a real score of the same value."""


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
    config: dict[str, Any] = field(default_factory=get_config)
    filters: list[bytes] = field(default_factory=_warning_filters)
    driver: int = field(default_factory=os.getpid)

    def __call__(self, task: FoldTask) -> Fold:
        train, test = self.splits[task.fold]
        with config_context(**self.config), self._drivers_warnings():
            result = fit_and_score(
                clone(self.estimator),
                self.X,
                self.y,
                scorer=without_masks(self.scorer),
                train=train,
                test=test,
                verbose=self.verbose,
                parameters=task.params,
                fit_params=copies_for_fold(self.fit_params, self.X, self.y),
                score_params=copies_for_fold(self.score_params, self.X, self.y),
                return_train_score=self.return_train_score,
                return_times=True,
                split_progress=(task.fold, len(self.splits)),
                error_score="raise" if self.raises else _ErrorScore(self.error_score),
                **task.extra,
            )
        fold = Fold(
            status="complete",
            test=_plain(result["test_scores"]),
            fit_time=result["fit_time"],
            score_time=result["score_time"],
        )
        if self.return_train_score:
            fold["train"] = _plain(result["train_scores"])
        if result["fit_error"] is not None:
            fold.update({"status": "failed", "error": result["fit_error"]})
        return fold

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


def _plain(scores: Any) -> Any:
    if isinstance(scores, dict):
        return {name: _plain(score) for name, score in scores.items()}
    return None if isinstance(scores, _ErrorScore) else float(scores)
