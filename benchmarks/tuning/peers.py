"""Other ways to tune a model within so many seconds. Each returns a fitted estimator.

They search the built-in ranges, starting from the untuned model. To get through more candidates
they use three folds, and at most 400 rounds. They may finish a candidate, and refit, past the time.
"""

import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.metrics import get_scorer
from sklearn.model_selection import ParameterSampler, check_cv

import skde
from benchmarks.tuning.searchers import Drawn, suggest
from skde.model_selection import default_space

FOLDS, MOST_ROUNDS = 3, 400
FLAML_NAMES = {"LGBM": "lgbm", "HistGradientBoosting": "histgb", "RandomForest": "rf"}


def peer_space(model: Any, X: Any, y: Any) -> dict[str, Any]:
    """Return the built-in space, without the long fits that a short budget can't afford."""
    space = default_space(model, X, y)
    for name in {"n_estimators", "max_iter"} & space.keys():
        space[name] = skde.Integer(space[name].low, min(space[name].high, MOST_ROUNDS), log=True)
    # Copies of the ranges are the user's own, so a search adds no starting points or stopping.
    return {n: d if isinstance(d, list) else dataclasses.replace(d) for n, d in space.items()}


class _Trials:
    """Cross-validates candidates, and keeps the best. The first is the untuned model."""

    def __init__(self, model: Any, X: Any, y: Any, scoring: str, seconds: float) -> None:
        self.deadline = time.monotonic() + seconds
        self.model, self.X, self.y, self.scorer = model, X, y, get_scorer(scoring)
        self.folds = list(check_cv(FOLDS, y, classifier=is_classifier(model)).split(X, y))
        self.best: tuple[float, dict[str, Any]] = -math.inf, {}
        self.score({})

    def score(self, params: dict[str, Any], prune: Callable[..., bool] | None = None) -> Any:
        """Return the mean score, or None if `prune` stops the candidate after some fold."""
        scores = []
        for train, test in self.folds:
            fitted = clone(self.model).set_params(**params).fit(self.X[train], self.y[train])
            scores.append(self.scorer(fitted, self.X[test], self.y[test]))
            if prune is not None and len(scores) < FOLDS and prune(np.mean(scores), len(scores)):
                return None
        self.best = max(self.best, (float(np.mean(scores)), params), key=lambda each: each[0])
        return np.mean(scores)

    def in_time(self) -> bool:
        return time.monotonic() < self.deadline

    def refit(self) -> Any:
        return clone(self.model).set_params(**self.best[1]).fit(self.X, self.y)


def random_search(model: Any, X: Any, y: Any, scoring: str, seconds: float, seed: int) -> Any:
    """Try the candidates that RandomizedSearchCV would, which has no time limit of its own."""
    trials = _Trials(model, X, y, scoring, seconds)
    drawn = {name: Drawn(dimension) for name, dimension in peer_space(model, X, y).items()}
    for params in ParameterSampler(drawn, 10**6, random_state=seed):
        if not trials.in_time():
            break
        trials.score(params)
    return trials.refit()


def random_ensemble(model: Any, X: Any, y: Any, scoring: str, seconds: float, seed: int) -> Any:
    """Combine random candidates by skde's ensemble. DE's first population is drawn at random."""
    return skde.DESearchCV(
        model,
        peer_space(model, X, y),
        optimizer=skde.DifferentialEvolution(pop_size=1000),
        initial_params={},
        n_iter=1000,
        max_time=seconds,
        max_pending=1,
        ensemble=True,
        cv=FOLDS,
        scoring=scoring,
        random_state=seed,
    ).fit(X, y)


def tpe(
    model: Any, X: Any, y: Any, scoring: str, seconds: float, seed: int, pruned: bool = False
) -> Any:
    """Run Optuna's TPE, with a short random start, and with its median pruner if `pruned`."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    trials, space = _Trials(model, X, y, scoring, seconds), peer_space(model, X, y)
    study = optuna.create_study(
        direction="maximize",
        sampler=optuna.samplers.TPESampler(n_startup_trials=5, seed=seed),
        pruner=optuna.pruners.MedianPruner(n_startup_trials=2),
    )
    while trials.in_time():
        trial = study.ask()

        def prune(score: float, step: int, trial: Any = trial) -> bool:
            trial.report(score, step)
            return trial.should_prune()

        score = trials.score(suggest(trial, [space]), prune if pruned else None)
        study.tell(trial, score, state=optuna.trial.TrialState.PRUNED if score is None else None)
    return trials.refit()


def flaml(model: Any, X: Any, y: Any, scoring: str, seconds: float, seed: int) -> Any:
    """Run FLAML on the same family of models, with its own space and its own validation."""
    from flaml import AutoML

    learner = next(v for k, v in FLAML_NAMES.items() if type(model).__name__.startswith(k))
    automl = AutoML(estimator_list=[learner], time_budget=seconds, n_jobs=1, seed=seed, verbose=0)
    if is_classifier(model):
        automl.fit(X, y, task="classification", metric="log_loss")
    else:
        automl.fit(X, y, task="regression", metric="rmse")
    return automl
