"""DESearchCV."""

import copy
import dataclasses
import math
import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import indexable

from skde.core import Optimizer
from skde.execution import RunSettings
from skde.execution.backends.local import SerialBackend
from skde.model_selection import _sklearn, candidates
from skde.model_selection.callbacks import FoldCallbacks
from skde.model_selection.evaluator import FoldEvaluator
from skde.model_selection.fingerprint import fingerprint, using_fit_params
from skde.model_selection.fit_params import arguments_for_refit
from skde.model_selection.folds import FoldScorer, list_splits
from skde.model_selection.metric import Objective
from skde.model_selection.results import tabulate
from skde.optimizers import make_optimizer
from skde.space.named import DictSpace

_NOT_ALWAYS_SET = (
    *("best_index_", "best_params_", "best_score_"),
    *("best_estimator_", "refit_time_", "feature_names_in_"),
)


class DESearchCV(_sklearn.BaseSearchCV):
    """Search an estimator's hyperparameters by differential evolution.

    It takes the place of :class:`~sklearn.model_selection.RandomizedSearchCV`, but chooses each
    candidate from the scores of those before it.

    Parameters
    ----------
    estimator : estimator
        It is cloned for each fit.
    param_distributions : dict or list of dicts
        For each parameter's name a list, a ``scipy.stats`` distribution, `Real`, `Integer`,
        `Ordinal` or `Categorical`.
    n_iter : int, default=50
        How many candidates to try. None is tried twice, so a small space ends sooner.
    optimizer : str or Optimizer, default="auto"
        A name in `skde.OPTIMIZERS`, or an instance, which is cloned.
    scoring, refit, cv, return_train_score
        As in ``RandomizedSearchCV``. Every candidate meets the same folds.
    n_jobs : int, optional
        How many fits run at once; -1 is one per core.
    verbose : int, default=0
        1 shows a progress bar with the best score. Above that, scikit-learn reports each fit.
    pre_dispatch : int or str, default="2*n_jobs"
        Accepted, and without effect: a fit is dispatched only when a worker is free.
    random_state : int, RandomState or Generator, optional
        Seeds the choice of candidates.
    error_score : float or "raise", default=nan
        What `cv_results_` shows for a failed fit. Whatever it is, the candidate ranks last.
    objective_metric : str, optional
        Which of several metrics to follow. By default, the one that `refit` names.
    initial_params : dict or list of dicts, optional
        Candidates to try first, whose values must lie in the space. Names left out have the
        estimator's own values, in the space or not, so ``{}`` is the estimator as it stands.
    constraints : callable or list of callables, optional
        Each takes a candidate's dict. Only candidates for which all return ``<= 0`` are fitted.
    racing : bool, default=False
        Stop a candidate once its finished folds show that it won't beat the leader.
    patience : int, optional
        Stop after this many candidates without a better score.
    max_time : float, optional
        Start no fit after this many seconds, once one candidate has finished. The refit is extra.
    eval_timeout : float, optional
        Kill a fold that takes more seconds than this. Needs processes or Ray.
    backend : str, Backend or concurrent.futures.Executor, optional
        ``"serial"``, ``"threads"``, ``"processes"`` or ``"ray"``. By default serial, or processes
        when `n_jobs` is not 1.
    max_pending : int, optional
        How many candidates are under way at once. By default the optimizer decides.
    asynchronous : bool, default=False
        Keep every worker busy, at the price of a search that depends on timing.
    journal : str or path, optional
        A file that stores each fold as it finishes. The same search, run again, resumes from it.

    Attributes
    ----------
    cv_results_ : dict of arrays
        One row per candidate in the order asked, with scikit-learn's columns and ``status``:
        ``"complete"``, ``"failed"``, ``"timeout"`` or ``"raced_out"``.
    best_estimator_, best_index_, best_params_, best_score_
        As in ``RandomizedSearchCV``.
    scorer_, multimetric_, n_splits_, refit_time_, classes_, n_features_in_, feature_names_in_
        As in ``RandomizedSearchCV``.
    history_ : dict of arrays
        The best score (``best_value``) after each number of candidates (``n_evals``).
    stop_reason_ : str
        Why the search ended.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> from skde import DESearchCV, Real
    >>> space = {"C": Real(1e-2, 1e2, log=True), "kernel": ["linear", "rbf"]}
    >>> search = DESearchCV(SVC(), space, n_iter=15, random_state=0)
    >>> bool(search.fit(*load_iris(return_X_y=True)).best_score_ > 0.95)
    True
    """

    # The other arguments are checked by the layers that use them.
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **_sklearn.SEARCH_CONSTRAINTS,
        "n_iter": [_sklearn.Interval(Integral, 1, None, closed="left")],
        "objective_metric": [str, None],
        "racing": ["boolean"],
    }

    def __init__(
        self,
        estimator: Any,
        param_distributions: Any,
        *,
        n_iter: int = 50,
        optimizer: str | Optimizer = "auto",
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: bool | str | Callable[[dict[str, Any]], int] = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: int | np.random.RandomState | np.random.Generator | None = None,
        error_score: float | str = np.nan,
        return_train_score: bool = False,
        objective_metric: str | None = None,
        initial_params: Mapping[str, Any] | list[dict[str, Any]] | None = None,
        constraints: Any = None,
        racing: bool = False,
        patience: int | None = None,
        max_time: float | None = None,
        eval_timeout: float | None = None,
        backend: Any = None,
        max_pending: int | None = None,
        asynchronous: bool = False,
        journal: str | os.PathLike[str] | None = None,
    ) -> None:
        super().__init__(
            estimator=estimator,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.param_distributions = param_distributions
        self.n_iter = n_iter
        self.optimizer = optimizer
        self.random_state = random_state
        self.objective_metric = objective_metric
        self.initial_params = initial_params
        self.constraints = constraints
        self.racing = racing
        self.patience = patience
        self.max_time = max_time
        self.eval_timeout = eval_timeout
        self.backend = backend
        self.max_pending = max_pending
        self.asynchronous = asynchronous
        self.journal = journal

    @_sklearn.fit_context(prefer_skip_nested_validation=False)
    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Run the search, or resume it from `journal`, and refit the best candidate.

        Parameters
        ----------
        X, y : array-like
            The data, in any form that the estimator takes. `y` may be None.
        **params
            For the estimator, the scorer and the splitter, such as ``sample_weight`` or
            ``groups``, routed as in ``RandomizedSearchCV``.

        Returns
        -------
        self
        """
        settings = self._settings()
        space = candidates.read_space(self.param_distributions)
        initial, outside = candidates.initial_points(self.initial_params, self.estimator, space)
        space = candidates.with_points(self.param_distributions, outside) if outside else space
        optimizer = self._optimizer(space, outside)
        X, y = indexable(X, y)
        routed = _sklearn.route(self, X, params)
        work = self._work(X, y, routed)
        objective = Objective(self, _sklearn.unpack_scorer(work.scorer))
        candidates.check_names(work.estimator, space, optimizer.constraints)
        first = candidates.first_candidates(self, initial, space, optimizer)

        root = _sklearn.callback_context(self)
        begin = {"estimator": self, "X": X, "y": y, "metadata": routed.hooks["on_fit_task_begin"]}
        end = begin | {"metadata": routed.hooks["on_fit_task_end"]}
        root.call_on_fit_task_begin(**begin)
        callbacks = self._announce(root, routed, space, len(work.splits), settings)
        evaluator = FoldEvaluator(work, objective, callbacks, racing=bool(self.racing))
        problem = None if self.journal is None else fingerprint(self, work)
        session = optimizer.__skde_start__(to_end=True, problem=problem)
        if session.journal is not None:
            evaluator.resume(session.journal, space)
        for point in first:
            optimizer.enqueue(point)
        try:
            reason = _drive(optimizer, evaluator, settings)
        except KeyboardInterrupt:
            if any(not math.isnan(candidate.value) for candidate in evaluator.finished()):
                self._publish(evaluator, work, objective, optimizer, "interrupted")
            raise
        finished = evaluator.finished()
        folds = [fold for candidate in finished for _, fold in sorted(candidate.folds.items())]
        errors = [{"fit_error": fold.get("error")} for fold in folds]
        _sklearn.report_fit_failures(errors, math.nan if work.raises else self.error_score)
        self._publish(evaluator, work, objective, optimizer, reason)
        callbacks.context.call_on_fit_task_end(estimator=self)
        if self.refit:
            self._refit(work, root.subcontext(task_name="refit-with-best-params"), begin, end)
        root.call_on_fit_task_end(**end)
        return self

    def score(self, X: Any, y: Any = None, **params: Any) -> float:
        """Score the refitted estimator by the metric that `refit` names, or else the followed.

        Parameters
        ----------
        X, y : array-like
            The rows to score on.
        **params
            For the scorer, if metadata routing is on.

        Returns
        -------
        float
        """
        search = self
        if callable(self.refit) and getattr(self, "multimetric_", False):
            search = copy.copy(self)
            ranked = (key.removeprefix("rank_test_") for key in self.cv_results_ if "rank_" in key)
            search.refit = self.objective_metric or next(ranked)
        return _sklearn.BaseSearchCV.score(search, X, y, **params)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if isinstance(self.backend, Executor):  # a live pool can't be stored
            state["backend"] = None
        return state

    def __sklearn_clone__(self) -> Self:
        if not isinstance(self.backend, Executor):
            return super().__sklearn_clone__()
        return clone(copy.copy(self)).set_params(backend=self.backend)  # nor copied, so share it

    def _settings(self) -> RunSettings:
        return RunSettings(
            backend=self.backend,
            n_jobs=self.n_jobs,
            max_pending=self.max_pending,
            asynchronous=self.asynchronous,
            max_time=self.max_time,
            eval_timeout=self.eval_timeout,
            verbose=int(self.verbose),
        )

    def _optimizer(self, space: DictSpace, outside: list[dict[str, Any]]) -> Optimizer:
        made = make_optimizer(
            self.optimizer,
            space,
            max_evals=int(self.n_iter),
            maximize=True,
            constraints=self.constraints,
            patience=self.patience,
            journal=self.journal,
            random_state=self.random_state,
        )
        if outside and made.constraints is not None:
            made.set_params(constraints=candidates.sparing(made.constraints, outside))
        return made

    def _work(self, X: Any, y: Any, routed: _sklearn.Routed) -> FoldScorer:
        scorer = _sklearn.make_scorer(self)
        return FoldScorer(
            estimator=clone(self.estimator),
            X=X,
            y=y,
            splits=list_splits(self, X, y, routed.split),
            scorer=scorer,
            fit_params=routed.fit,
            score_params=routed.score,
            error_score=self.error_score,
            return_train_score=self.return_train_score,
            verbose=self.verbose,
        )

    def _announce(
        self,
        root: Any,
        routed: _sklearn.Routed,
        space: DictSpace,
        n_folds: int,
        settings: RunSettings,
    ) -> FoldCallbacks:
        n = min(self.n_iter, space.size or self.n_iter)
        if self.verbose:
            print(f"Fitting {n_folds} folds for each of up to {n} candidates")
        n_fits = n * n_folds if self.journal is None else None  # pending trials may be past n_iter
        inline = isinstance(settings.new_backend(), SerialBackend)
        callbacks = FoldCallbacks(self, root, routed.hooks, n_fits, inline)
        callbacks.context.call_on_fit_task_begin(estimator=self)
        return callbacks

    def _publish(
        self,
        evaluator: FoldEvaluator,
        work: FoldScorer,
        objective: Objective,
        optimizer: Optimizer,
        reason: str | None,
    ) -> None:
        """Replace the results of an earlier fit, all but the refit."""
        for name in _NOT_ALWAYS_SET:
            self.__dict__.pop(name, None)
        self.n_splits_ = len(work.splits)
        self.scorer_ = _sklearn.unpack_scorer(work.scorer)
        self.multimetric_ = objective.metrics is not None
        self.history_ = history = optimizer.history_
        history["best_value"] = np.fmax.accumulate(evaluator.settle())[history["n_evals"] - 1]
        self.stop_reason_ = reason
        self.cv_results_ = results = tabulate(
            evaluator.finished(),
            self.n_splits_,
            objective.metrics,
            error_score=math.nan if work.raises else float(self.error_score),
            train=self.return_train_score,
        )
        if self.refit or not self.multimetric_:
            metric = str(self.refit) if self.multimetric_ else "score"
            self.best_index_ = _sklearn.select_best(self, metric, results)
            self.best_params_ = results["params"][self.best_index_]
            if not callable(self.refit):
                self.best_score_ = results[f"mean_test_{metric}"][self.best_index_]

    def _refit(
        self, work: FoldScorer, context: Any, begin: dict[str, Any], end: dict[str, Any]
    ) -> None:
        best = candidates.configured(work.estimator, self.best_params_)
        X, y, params = arguments_for_refit(work.X, work.y, work.fit_params)
        with context.propagate_callback_context(best), using_fit_params(self, work):
            context.call_on_fit_task_begin(**begin)
            started = time.time()
            best.fit(*([X] if y is None else [X, y]), **params)
            self.refit_time_ = time.time() - started
        self.best_estimator_ = best
        if hasattr(best, "feature_names_in_"):
            self.feature_names_in_ = best.feature_names_in_
        context.call_on_fit_task_end(**end)


def _drive(optimizer: Optimizer, evaluator: FoldEvaluator, settings: RunSettings) -> str | None:
    """Run the search, and return why it stopped."""
    optimizer.__skde_session__().drive(optimizer, evaluator, settings)
    reason = optimizer.stop_reason_
    if not evaluator.finished():  # max_time ran out, and a search without a result is of no use
        until_one = dataclasses.replace(settings, max_time=None, verbose=0, callback=lambda _: True)
        optimizer.__skde_session__().drive(optimizer, evaluator, until_one)
    return reason
