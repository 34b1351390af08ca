"""DESearchCV."""

import contextlib
import copy
import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import indexable
from sklearn.utils.validation import check_is_fitted

from skde.core import Optimizer
from skde.model_selection import _sklearn
from skde.model_selection.final_model import final_model
from skde.model_selection.folds.scoring import Predictions
from skde.model_selection.leaderboard import verdict_of
from skde.model_selection.plan import SearchPlan
from skde.model_selection.refit import Refit
from skde.model_selection.run import SearchRun

_POSITIVE = _sklearn.Interval(Real, 0, None, closed="neither")
_NOT_ALWAYS_SET = (
    *("best_index_", "best_params_", "best_score_"),
    *("best_estimator_", "refit_time_", "feature_names_in_", "pareto_indices_"),
    *("leaderboard_", "ensemble_score_", "oof_predictions_", "_verdict"),
)


class DESearchCV(_sklearn.BaseSearchCV):
    """Search an estimator's hyperparameters by differential evolution.

    It takes the place of :class:`~sklearn.model_selection.RandomizedSearchCV`, but chooses each
    candidate from the scores of those before it.

    Parameters
    ----------
    estimator : estimator
        It is cloned for each fit.
    param_distributions : dict, list of dicts or "auto", default="auto"
        For each parameter's name a list, a ``scipy.stats`` distribution, `Real`, `Integer`,
        `Ordinal` or `Categorical`. "auto" is `default_space`, with good points to start from.
    n_iter : int or None, default=50
        How many candidates to try. No candidate is repeated, so a small space ends sooner. With
        None the search goes on until `max_time` or `patience`.
    optimizer : str or Optimizer, default="auto"
        A name in `skde.OPTIMIZERS`, or an instance, which is cloned.
    scoring, refit, cv, return_train_score
        As in ``RandomizedSearchCV``. Every candidate meets the same folds. With ``cv=None``, the
        rows of a sorted table are shuffled if the search has the built-in space, early stopping,
        an ensemble or a time budget.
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
    objective_metric : str or list of str, optional
        Which of several metrics to follow. By default, the one that `refit` names. A list, which
        may hold ``"fit_time"`` and ``"score_time"``, asks for the best trade-offs between them.
    initial_params : dict or list of dicts, optional
        Candidates to try first, such as an earlier `best_params_`. Values must lie in the ranges
        that you wrote. Names left out have the estimator's own values, in the space or not, so
        ``{}`` is the estimator as it stands.
    constraints : callable or list of callables, optional
        Each takes a candidate's dict. Only candidates for which all return ``<= 0`` are fitted.
    early_stopping : bool or "auto", default="auto"
        Whether each fit of a booster stops when the loss on half of its test rows stops falling,
        which flatters its score a little. "auto" is on with the built-in space, edited or not, and
        for a booster that is set to stop and has no validation rows.
    ensemble : bool or int, default=False
        Make `best_estimator_` an average of the best candidates' fold models, unless that is worse
        than a refit. A number is the most candidates to combine.
    decision_threshold : bool or "auto", default="auto"
        Under a scorer of labels, such as F1 or a cost, let the final model decide by a threshold
        or by offsets for the classes, fitted out of fold. It is then an ``Ensemble``. "auto" is on
        with `ensemble`, and for a `OneOf` with the built-in space, except under plain accuracy.
    max_predict_time : float, optional
        The seconds that the final model may take to predict 1,000 rows, on this machine.
    racing : bool or "auto", default="auto"
        Stop a candidate once its finished folds show that it won't beat the leader. "auto" is on
        with ``n_iter=None`` or `max_predict_time`.
    resource : str, optional
        ``"n_samples"`` or a parameter. A first search with little of it shows where to look.
        `n_iter` then counts a candidate by its share of `max_resources`.
    min_resources : number or "smallest", default="smallest"
        By default a ninth of `max_resources`, but at least 30 rows for each class.
    max_resources : number or "auto", default="auto"
        By default all the rows, or the estimator's own value of the parameter.
    patience : int, optional
        Stop after this many candidates without a better score.
    max_time : float, optional
        With ``n_iter=None``, the seconds in which to finish, refit included. Otherwise no fit
        starts after this many seconds, and the refit is extra. One candidate is always finished.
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
    allow_changes : bool, default=False
        Go on with a journal that was written with another space. Every stored fold is reused.
        Candidates that now lie outside stay in `cv_results_`, and cannot be chosen.
    previous_values : dict, optional
        What each newly searched parameter was in the journal. By default the estimator's own value.
    warm_start_from : fitted search, cv_results_, DataFrame or path, optional
        A search of related data, such as last month's. Its best candidate is tried again, and its
        scores say where to look for as long as the new ones bear them out.

    Attributes
    ----------
    cv_results_ : dict of arrays
        One row per candidate in the order asked, with scikit-learn's columns and ``status``:
        ``"complete"``, ``"failed"``, ``"timeout"`` or ``"raced_out"``.
    best_estimator_, best_index_, best_params_, best_score_
        As in ``RandomizedSearchCV``.
    expected_score_ : float
        The best candidate's estimated score on new rows. Unlike `best_score_` it allows for the
        luck of the best of many, and for early stopping.
    ensemble_score_ : float
        With `ensemble`, the same for the ensemble, which allows for the choice of its members too.
    leaderboard_ : dict of arrays
        A row for the ensemble, each family of models, the untuned estimator and a constant
        prediction. Its columns are ``name``, ``best_score``, ``n_candidates``, ``seconds``,
        ``predict_time`` (for 1,000 rows), ``size`` (in bytes) and ``weight``.
    oof_predictions_ : ndarray
        The final model's predictions, probabilities or decisions for each row, by the folds that
        did not train on it. Kept for an ensemble, a threshold, or a search across families.
    pareto_indices_ : ndarray of int
        With a list as `objective_metric`, the rows that no other beats in one and equals in all.
    param_distributions_ : dict or list of dicts
        `param_distributions`, or the space that "auto" stood for.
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
        "n_iter": [_sklearn.Interval(Integral, 1, None, closed="left"), None],
        "objective_metric": [str, list, tuple, None],
        "racing": ["boolean", _sklearn.StrOptions({"auto"})],
        "early_stopping": ["boolean", _sklearn.StrOptions({"auto"})],
        "ensemble": ["boolean", _sklearn.Interval(Integral, 1, None, closed="left")],
        "decision_threshold": ["boolean", _sklearn.StrOptions({"auto"})],
        "max_predict_time": [_POSITIVE, None],
        "resource": [str, None],
        "allow_changes": ["boolean"],
        "previous_values": [Mapping, None],
        "min_resources": [_POSITIVE, _sklearn.StrOptions({"smallest"})],
        "max_resources": [_POSITIVE, _sklearn.StrOptions({"auto"})],
    }

    def __init__(
        self,
        estimator: Any,
        param_distributions: Any = "auto",
        *,
        n_iter: int | None = 50,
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
        objective_metric: str | list[str] | None = None,
        initial_params: Mapping[str, Any] | list[dict[str, Any]] | None = None,
        constraints: Any = None,
        early_stopping: bool | str = "auto",
        ensemble: bool | int = False,
        decision_threshold: bool | str = "auto",
        max_predict_time: float | None = None,
        racing: bool | str = "auto",
        resource: str | None = None,
        min_resources: float | str = "smallest",
        max_resources: float | str = "auto",
        patience: int | None = None,
        max_time: float | None = None,
        eval_timeout: float | None = None,
        backend: Any = None,
        max_pending: int | None = None,
        asynchronous: bool = False,
        journal: str | os.PathLike[str] | None = None,
        allow_changes: bool = False,
        previous_values: Mapping[str, Any] | None = None,
        warm_start_from: Any = None,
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
        self.early_stopping = early_stopping
        self.ensemble = ensemble
        self.decision_threshold = decision_threshold
        self.max_predict_time = max_predict_time
        self.racing = racing
        self.resource = resource
        self.min_resources = min_resources
        self.max_resources = max_resources
        self.patience = patience
        self.max_time = max_time
        self.eval_timeout = eval_timeout
        self.backend = backend
        self.max_pending = max_pending
        self.asynchronous = asynchronous
        self.journal = journal
        self.allow_changes = allow_changes
        self.previous_values = previous_values
        self.warm_start_from = warm_start_from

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
        started = time.monotonic()
        X, y = indexable(X, y)
        routed = _sklearn.route(self, X, params)
        plan = SearchPlan(self, X, y, routed, started)
        final = final_model(self, plan)

        root = _sklearn.callback_context(self)
        begin = {"estimator": self, "X": X, "y": y, "metadata": routed.hooks["on_fit_task_begin"]}
        end = begin | {"metadata": routed.hooks["on_fit_task_end"]}
        root.call_on_fit_task_begin(**begin)
        run = SearchRun(self, plan, final, root, routed.hooks)
        # Among families, max_iter is a network's budget, which it is meant to use up.
        quiet = plan.work.quiet_networks() if plan.has_families else contextlib.nullcontext()
        with plan.settings.connected(), quiet:
            try:
                run.search()
            except KeyboardInterrupt:
                if run.has_score:
                    self._publish(run, "interrupted")
                raise
            run.report_failures()
            self._publish(run, run.stop_reason)
            if hasattr(self, "best_index_"):
                run.warn_of_range_ends(self.best_index_)
            run.callbacks.context.call_on_fit_task_end(estimator=self)
            try:
                if self.refit:
                    context = root.subcontext(task_name="refit-with-best-params")
                    self._build(run, final, context, begin)
                    context.call_on_fit_task_end(**end)
                if hasattr(self, "best_index_"):
                    self.leaderboard_ = run.leaderboard(self.best_index_)
                    self._verdict = verdict_of(self)
                    run.warn_of_final_model(self.best_index_)
            finally:
                run.note_outcome(
                    getattr(self, "best_index_", None), **vars(self).get("_verdict", {})
                )
        root.call_on_fit_task_end(**end)
        return self

    @property
    def expected_score_(self) -> float:
        """The best candidate's estimated score on new rows, corrected for having been picked."""
        check_is_fitted(self, "best_index_")
        return self._expected_score

    @property
    def param_distributions_(self) -> Any:
        """`param_distributions`, or the space that "auto" stood for."""
        check_is_fitted(self, "cv_results_")
        return self._distributions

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
        search = copy.copy(self)
        if callable(self.refit) and getattr(self, "multimetric_", False):
            search.refit = self._followed
        if hasattr(self, "best_estimator_") and self.refit:
            scorer = self.scorer_[search.refit] if isinstance(self.scorer_, dict) else self.scorer_
            search.best_estimator_ = Predictions(self.best_estimator_, X).shown_to(scorer)
        return _sklearn.BaseSearchCV.score(search, X, y, **params)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if isinstance(self.backend, Executor):  # a live pool can't be stored
            state["backend"] = None
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        defaults = vars(DESearchCV(None))  # for arguments that an older release's search lacks
        super().__setstate__(defaults | state)

    def __sklearn_clone__(self) -> Self:
        """Share a live pool, which can't be copied, and a source, whose clone has no results."""
        pool = self.backend if isinstance(self.backend, Executor) else None
        if pool is None and self.warm_start_from is None:
            return super().__sklearn_clone__()
        plain = copy.copy(self)
        plain.warm_start_from = None
        made = clone(plain)
        made.backend, made.warm_start_from = pool or made.backend, self.warm_start_from
        return made

    def _build(self, run: SearchRun, final: Refit, context: Any, begin: Any) -> None:
        """Set `best_estimator_`, and what is known of it."""
        best, started = run.outcomes.finished()[self.best_index_], time.time()
        expected = run.expected_score(self.best_index_)
        self.best_estimator_ = final.build(best, run.outcomes.working, expected, context, begin)
        self.refit_time_ = time.time() - started
        if hasattr(self.best_estimator_, "feature_names_in_"):
            self.feature_names_in_ = self.best_estimator_.feature_names_in_
        if self.ensemble:
            self.ensemble_score_ = final.expected
        else:  # which includes a threshold's gain
            self._expected_score = final.expected
        if final.predictions is not None:
            self.oof_predictions_ = final.predictions

    def _publish(self, run: SearchRun, reason: str | None) -> None:
        """Replace the results of an earlier fit, all but the refit."""
        for name in _NOT_ALWAYS_SET:
            self.__dict__.pop(name, None)
        work = run.plan.work
        self.n_splits_ = len(work.folds)
        self.scorer_ = _sklearn.unpack_scorer(work.scorer)
        self.multimetric_ = run.plan.objective.metrics is not None
        self.stop_reason_ = reason
        self.cv_results_ = results = run.table()
        self.history_ = run.history()
        self._followed = run.plan.objective.name
        self._distributions = run.plan.search_space.distributions
        # For reports: the space and each candidate, as the optimizer knew them.
        candidates = [(c.params, c.value if c.has_mean else None) for c in run.outcomes.finished()]
        self._searched = run.plan.search_space.searched, candidates
        if run.plan.objective.goals:
            self.pareto_indices_ = run.pareto_indices()
        if self.refit or not self.multimetric_:
            metric = str(self.refit) if self.multimetric_ else "score"
            self.best_index_ = _sklearn.select_best(self, metric, results, run.eligible())
            self.best_params_ = results["params"][self.best_index_]
            self._expected_score = run.expected_score(self.best_index_).score
            if not callable(self.refit):
                self.best_score_ = results[f"mean_test_{metric}"][self.best_index_]
