"""The searchers, behind one call. A space is a list of dicts of skde's dimensions or of choices."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import skde

Branches = list[dict[str, Any]]
Objective = Callable[[dict[str, Any]], float]


class Drawn:
    """A `Real`, an `Integer` or a list as a distribution for scikit-learn's searches."""

    def __init__(self, dimension: Any) -> None:
        self.dimension = dimension

    def rvs(self, random_state: Any) -> Any:
        if isinstance(self.dimension, list):
            return self.dimension[random_state.randint(len(self.dimension))]
        whole = isinstance(self.dimension, skde.Integer)
        ends = np.array([self.dimension.low - whole / 2, self.dimension.high + whole / 2])
        if self.dimension.log:
            value = math.exp(random_state.uniform(*np.log(ends)))
        else:
            value = random_state.uniform(*ends)
        return round(value) if whole else value


def suggest(trial: Any, branches: Branches) -> dict[str, Any]:
    """Draw from an Optuna trial. A name in several branches is one parameter, as in skde."""
    chosen = trial.suggest_categorical("branch", range(len(branches))) if branches[1:] else 0
    params = {}
    for name, dimension in branches[chosen].items():
        if isinstance(dimension, skde.Real | skde.Integer):
            draw = trial.suggest_float if isinstance(dimension, skde.Real) else trial.suggest_int
            params[name] = draw(name, dimension.low, dimension.high, log=dimension.log)
        elif len(dimension) == 1:
            params[name] = dimension[0]
        elif all(type(choice) in (int, float) for choice in dimension):
            params[name] = dimension[trial.suggest_int(name, 0, len(dimension) - 1)]
        else:
            params[name] = dimension[trial.suggest_categorical(name, range(len(dimension)))]
    return params


def new_study(sampler: str, seed: int) -> Any:
    """Return an Optuna study with one of its samplers, at that sampler's defaults."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    return optuna.create_study(sampler=getattr(optuna.samplers, f"{sampler}Sampler")(seed=seed))


def _optuna(sampler: str, objective: Objective, branches: Branches, n: int, seed: int) -> None:
    new_study(sampler, seed).optimize(lambda trial: objective(suggest(trial, branches)), n)


def _skde(objective: Objective, branches: Branches, n: int, seed: int) -> None:
    space = branches if branches[1:] else branches[0]
    skde.minimize(objective, space, max_evals=n, random_state=seed)


# Optuna always sees every earlier result. skde's default has 4 trials pending.
SEARCHERS: dict[str, Callable[[Objective, Branches, int, int], None]] = {
    "random": partial(_optuna, "Random"),
    "TPE": partial(_optuna, "TPE"),
    "GP": partial(_optuna, "GP"),
    "skde": _skde,
}


def results_file(benchmark: str, method: str) -> str:
    """Keep skde's results apart, so that they can be deleted without the peers'."""
    return f"tuning-{benchmark}-{'skde' if method.startswith('skde') else 'peers'}"


def standard_error(values: np.ndarray) -> float:
    """Return the standard error, over the seeds, of the mean of a (problems, seeds) array."""
    return np.sqrt(values.var(axis=1, ddof=1).sum() / values.shape[1]) / len(values)


def mean_and_error(values: Any) -> str:
    """Format the mean of a (problems, seeds) array, with its standard error."""
    values = np.asarray(values, float)
    return f"{values.mean():.4f} ± {standard_error(values):.4f}"
