"""Every private name of scikit-learn that the search relies on, from release 1.6 on."""

import functools
import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import _fit_context as fit_context
from sklearn.metrics._scorer import _MultimetricScorer, _PassthroughScorer, _Scorer
from sklearn.model_selection._search import BaseSearchCV
from sklearn.model_selection._search import _yield_masked_array_for_each_param as param_columns
from sklearn.model_selection._validation import _fit_and_score as fit_and_score
from sklearn.model_selection._validation import (
    _warn_or_raise_about_fit_failures as report_fit_failures,
)
from sklearn.utils import _safe_indexing as take_rows
from sklearn.utils._param_validation import Interval, StrOptions, make_constraint
from sklearn.utils.validation import _check_method_params, _is_arraylike
from sklearn.utils.validation import _num_samples as count_rows

# What the other modules take from scikit-learn as it is.
__all__ = [
    "BaseSearchCV",
    "Interval",
    "StrOptions",
    "count_rows",
    "fit_and_score",
    "fit_context",
    "param_columns",
    "report_fit_failures",
    "take_rows",
]

SEARCH_CONSTRAINTS = BaseSearchCV._parameter_constraints
# From release 1.10 on, callbacks request their metadata. In 1.9 they all get the sample weights.
ROUTES_TO_CALLBACKS = "callback_params" in inspect.signature(fit_and_score).parameters
_HOOKS = ("on_fit_task_begin", "on_fit_task_end")


class Routed(NamedTuple):
    """The keywords of a search's `fit`, by who gets them. The callbacks' are by hook."""

    fit: dict[str, Any]
    score: dict[str, Any]
    split: dict[str, Any]
    hooks: dict[str, Any]


def make_scorer(search: BaseSearchCV) -> Any:
    """Return one callable that gives a score, or a dict of them."""
    return search._get_scorers()[0]


def unpack_scorer(scorer: Any) -> Any:
    """Return the dict of scorers behind a scorer of several metrics, and any other as it is."""
    return scorer._scorers if isinstance(scorer, _MultimetricScorer) else scorer


def with_scores_from(scorer: Any, call: Callable[..., Any]) -> Any:
    """Return a scorer that gives ``call(scorer, estimator, X, ...)``, and fails as it does."""
    if isinstance(scorer, _MultimetricScorer):
        return _Redirected(scorer, call)
    return functools.partial(call, scorer)


class _Redirected(_MultimetricScorer):
    def __init__(self, scorer: _MultimetricScorer, call: Callable[..., Any]) -> None:
        self.__dict__ = dict(vars(scorer))
        self._call = functools.partial(call, scorer)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._call(*args, **kwargs)


def is_default_scorer(scorer: Any) -> bool:
    """Whether `scorer` calls the estimator's own `score`."""
    return isinstance(scorer, _PassthroughScorer)


def is_metric_scorer(scorer: Any) -> bool:
    """Whether `scorer` has a name, or comes from `make_scorer`."""
    return type(scorer) is _Scorer


def is_library_scorer(scorer: Any) -> bool:
    """Whether `scorer` is scikit-learn's own, and holds no function that is given the estimator."""
    scorers = unpack_scorer(scorer)
    each = scorers.values() if isinstance(scorers, dict) else [scorer]
    return all(is_default_scorer(one) or is_metric_scorer(one) for one in each)


def rows_of_params(X: Any, params: dict[str, Any], rows: Any) -> dict[str, Any]:
    """Return `params` for some rows of `X`."""
    return _check_method_params(X, params=params, indices=rows)


def has_one_per_row(value: Any, X: Any) -> bool:
    """Whether scikit-learn splits this fit parameter into folds along with `X`."""
    return _is_arraylike(value) and count_rows(value) == count_rows(X)


def takes_count_or_share(estimator: Any, name: str) -> bool:
    """Whether a parameter, such as ``max_features``, reads an int otherwise than a float."""
    kinds = {c.type for c in _constraints_of(estimator, name) if isinstance(c, Interval)}
    return Integral in kinds and len(kinds) > 1


def allows(estimator: Any, name: str, value: Any) -> bool | None:
    """Whether a parameter may have a value, or None if its owner doesn't say."""
    allowed = _constraints_of(estimator, name)
    return any(make_constraint(c).is_satisfied_by(value) for c in allowed) if allowed else None


def _constraints_of(estimator: Any, name: str) -> list[Any]:
    path, _, own = name.rpartition("__")
    owner = estimator.get_params().get(path) if path else estimator
    allowed = getattr(owner, "_parameter_constraints", {}).get(own)
    return allowed if isinstance(allowed, list) else []


def keep_first_rounds(model: Any, rounds: int) -> None:
    """Cut a fitted HistGradientBoosting model back to its first rounds."""
    del model._predictors[rounds:]


def scorer_parts(scoring: Any) -> Any:
    """Return what defines a scorer. Its repr leaves things out, and changes between releases."""
    if isinstance(scoring, dict):
        return {name: scorer_parts(scorer) for name, scorer in scoring.items()}
    if isinstance(scoring, _Scorer):
        return scoring._score_func, scoring._sign, scoring._kwargs, scoring._response_method
    return scoring


def route(search: BaseSearchCV, X: Any, params: dict[str, Any]) -> Routed:
    """Share out the keywords of `fit` among the estimator, scorer, splitter and callbacks."""
    routed = search._get_routed_params_for_fit(_check_method_params(X, params=params))
    if ROUTES_TO_CALLBACKS:
        hooks = {hook: getattr(routed.callback, hook) for hook in _HOOKS}
    else:
        weights = params.get("sample_weight")
        hooks = dict.fromkeys(_HOOKS, None if weights is None else {"sample_weight": weights})
    return Routed(
        dict(routed.estimator.fit), dict(routed.scorer.score), dict(routed.splitter.split), hooks
    )


def check_refit(search: BaseSearchCV, metrics: Any) -> None:
    """Refuse a `refit` that doesn't say which of several metrics picks the best candidate."""
    search._check_refit_for_multimetric(metrics)


def select_best(
    search: BaseSearchCV, metric: str, results: dict[str, Any], eligible: list[bool]
) -> int:
    """Return the index that ranks first in `metric`, or that a callable `refit` picks.

    Only the `eligible` rows are shown to it.
    """
    rows = np.flatnonzero(eligible)
    if not all(eligible):
        params = [results["params"][row] for row in rows]
        results = {k: params if k == "params" else column[rows] for k, column in results.items()}
    return int(rows[search._select_best_index(search.refit, metric, results)])


def callback_context(search: BaseSearchCV) -> Any:
    """Return the root of the tree of tasks that callbacks follow."""
    if not hasattr(search, "_init_callback_context"):
        return _NoCallbacks()
    return search._init_callback_context(max_subtasks=1 + (search.refit is not False))


def has_callbacks(search: BaseSearchCV) -> bool:
    """Whether `set_callbacks` gave the search or its estimator any."""
    return any(hasattr(owner, "_skl_callbacks") for owner in (search, search.estimator))


class _NoCallbacks:
    """Stands in for a callback context before scikit-learn 1.9."""

    def _nothing(self, **kwargs: Any) -> Self:
        return self

    subcontext = call_on_fit_task_begin = call_on_fit_task_end = _nothing

    def propagate_callback_context(self, estimator: Any) -> AbstractContextManager[None]:
        return nullcontext()
