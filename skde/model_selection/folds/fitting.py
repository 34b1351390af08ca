"""The unit of work: one candidate, fitted and scored on one fold."""

import contextlib
import math
import os
import pickle
import uuid
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NotRequired, TypedDict, cast

from sklearn import config_context, get_config
from sklearn.exceptions import ConvergenceWarning

from skde.model_selection import _sklearn
from skde.model_selection.ensemble.keeping import Averaging, FoldModel
from skde.model_selection.folds.fit_params import copies_for_fold
from skde.model_selection.folds.scoring import ErrorScore, FoldScoring, Predictions, Scores, plain
from skde.model_selection.folds.splits import Folds, has_classes
from skde.model_selection.folds.step_cache import cache_steps, step_digest
from skde.model_selection.models.adapter import Rows
from skde.model_selection.models.lookup import chosen_member
from skde.model_selection.models.ranges import Preference
from skde.model_selection.models.stopping import EarlyStopping, StoppingPoint
from skde.model_selection.serving import step_times

# With more test rows, early stopping flatters a score too little to be worth a second prediction.
_MOST_FLATTERED = 2000


class Fold(TypedDict):
    """One fold's result, as the journal stores it."""

    status: str  # "complete", "failed" or "timeout"
    test: Scores
    train: NotRequired[Scores]
    halves: NotRequired[list[Scores]]  # of the test rows: early stopping watches only the first
    last_round_halves: NotRequired[list[Scores]]  # the same, with the rounds after the best
    fit_time: float
    score_time: float
    error: NotRequired[str]
    stopped: NotRequired[StoppingPoint]
    spellings: NotRequired[dict[str, list[str]]]  # the names that each searched value was set under
    model_bytes: NotRequired[int]
    step_times: NotRequired[dict[str, float]]  # the seconds of each step, to predict 1,000 rows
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
    times_steps: bool = False


def _below(prefix: str, values: dict[str, Any]) -> dict[str, Any]:
    return {n.removeprefix(prefix): v for n, v in values.items() if n.startswith(prefix)}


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
    folds: Folds
    scorer: Any
    fit_params: dict[str, Any]
    score_params: dict[str, Any]
    error_score: float | str
    return_train_score: bool
    verbose: int
    asked_to_stop: bool  # whether early_stopping is True, and not "auto"
    preference: Preference = Preference()  # noqa: RUF009 - a tuple
    averaging: Averaging | None = None
    keeps_models: bool = False  # of every fold, and not only of the first
    scores_halves: bool = False  # of the first fold, even without early stopping
    token: str = field(default_factory=lambda: uuid.uuid4().hex)  # tells searches apart
    config: dict[str, Any] = field(default_factory=get_config)
    filters: list[bytes] = field(default_factory=_warning_filters)
    driver: int = field(default_factory=os.getpid)
    _kinds: dict[str, list[str]] = field(default_factory=dict)

    def __call__(self, task: FoldTask) -> FoldResult:
        in_halves = task.stop_early or (self.scores_halves and task.fold == 0)
        scoring = FoldScoring(self.scorer, reuse=in_halves or self.averaging is not None)
        halved: dict[str, Any] = {}
        with config_context(**self.config), self._drivers_warnings():
            model, prefix, fit_params = chosen_member(self.estimator, task.params, self.fit_params)
            task = task._replace(params=_below(prefix, task.params))
            if task.labels is not None:
                kinds = self._kinds_of_steps(prefix, model)
                rows_key = task.fold, task.share
                cache_steps(model, self.token, rows_key, _below(prefix, task.labels), kinds)
            if in_halves:
                rows, halves = self.folds.test(task.fold), self.folds.halves(task.fold)
                test = Rows(self.X, self.y, self.score_params).take(rows)

            def inspect(uncut: Any) -> None:
                if len(rows) <= _MOST_FLATTERED or self.folds.groups is not None:
                    whole = Predictions(uncut, test.X)
                    halved["last_round_halves"] = scoring.of_halves(whole, test, halves)

            if task.stop_early:
                given = fit_params.items()
                per_row = {n: v for n, v in given if _sklearn.has_one_per_row(v, self.X)}
                watched = Rows(self.X, self.y, per_row).take(rows[halves[0]])
                model = EarlyStopping(
                    model, watched, task.seconds, self.asked_to_stop, self.preference, inspect
                )
            fold = self._fit_and_score(model, task, fit_params, scoring)
            if stopped := fold.get("stopped"):
                stopped["name"] = prefix + stopped["name"]
                stopped["settings"] = {prefix + n: v for n, v in stopped["settings"].items()}
            if scoring.test is None or fold["test"] is None:
                return FoldResult(fold, None)
            if in_halves:
                halved["halves"] = scoring.of_halves(scoring.test, test, halves)
                fold.update(cast(Fold, {key: scores for key, scores in halved.items() if scores}))
            if task.times_steps:
                fold["step_times"] = step_times(scoring.test.model, self.X)
            if self.averaging is None:
                return FoldResult(fold, None)
            is_first = task.fold == 0
            with_model = is_first or self.keeps_models
            kept = self.averaging.keep(scoring.test, measure=is_first, with_model=with_model)
            return FoldResult(fold, kept)

    def _kinds_of_steps(self, prefix: str, member: Any) -> list[str]:
        """Return a digest of each step, by which the members of a `OneOf` share their fits."""
        if prefix and prefix not in self._kinds:
            self._kinds[prefix] = [step_digest(step) for step in getattr(member, "steps", ())]
        return self._kinds.get(prefix, [])

    def _fit_and_score(
        self, model: Any, task: FoldTask, fit_params: dict[str, Any], scoring: FoldScoring
    ) -> Fold:
        train, test = self.folds.splits[task.fold]
        if task.share < 1:
            by_class = has_classes(self.estimator, self.y)
            train = self.folds.subsample(task.fold, task.share, by_class)
        result = _sklearn.fit_and_score(
            model,
            self.X,
            self.y,
            scorer=scoring.scorer,
            train=train,
            test=test,
            verbose=self.verbose,
            parameters=task.params,
            fit_params=copies_for_fold(fit_params, self.X, self.y),
            score_params=copies_for_fold(self.score_params, self.X, self.y),
            return_train_score=self.return_train_score,
            return_times=True,
            split_progress=(task.fold, len(self.folds)),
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

    @property
    def raises(self) -> bool:
        """Whether a failed fit ends the search."""
        return self.error_score == "raise"

    @contextlib.contextmanager
    def quiet_networks(self) -> Iterator[None]:
        """Keep perceptrons, here and in the workers, from warning that they reached `max_iter`."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "", ConvergenceWarning, r"sklearn\.neural_network")
            self.filters = _warning_filters()
            yield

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
