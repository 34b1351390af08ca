"""Which parameters matter: how much of a forest's prediction changes with each."""

from typing import NamedTuple

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.reporting.parameters import Parameter
from skde.reporting.view import RunView

FEWEST_TRIALS = 15
RELIABLE = 0.3  # the share of the variance that the forest must predict in trials it has not seen
_MOST_TRIALS, _MOST_CELLS, _TREES = 1500, 150_000, 64
_MOST_PREDICTED = 60_000  # rows


class Importance(NamedTuple):
    """Each parameter's label with its share, the largest first; and the forest's out-of-bag R²."""

    shares: dict[str, float]
    explained: float


def importance(run: RunView, objective: int = 0) -> Importance:
    """Return each parameter's total effect, with its interactions, as a share of their sum.

    Raises a ValueError if the results are too few, or all the same.
    """
    rows = run.order[run.having("complete", "infeasible", "raced_out")[run.order]]
    rows = rows[np.isfinite(run.values[rows, objective])]
    parameters = [each for each in run.parameters if each.is_searched]
    if len(rows) < FEWEST_TRIALS or not parameters:
        raise ValueError(f"It takes {FEWEST_TRIALS} results to tell, and there are {len(rows)}.")
    rows = _thinned(rows, int(np.clip(_MOST_CELLS // len(parameters), 200, _MOST_TRIALS)))
    y = _tamed(run.values[rows, objective])
    x = np.column_stack([_feature(parameter, rows) for parameter in parameters])
    if not np.ptp(y) or not np.ptp(x, axis=0).any():
        raise ValueError("The results are all the same, or all from one point.")
    from sklearn.ensemble import ExtraTreesRegressor

    forest = ExtraTreesRegressor(_TREES, bootstrap=True, oob_score=True, random_state=0).fit(x, y)
    rng = np.random.default_rng(0)
    own, other = x[rng.integers(len(x), size=(2, np.clip(_MOST_PREDICTED // x.shape[1], 50, 2000)))]
    before, effects = forest.predict(own), np.zeros(x.shape[1])
    # Jansen's estimate: swap one parameter for its value in another trial.
    for j in np.argsort(-forest.feature_importances_)[:200].tolist():
        changed = own.copy()
        changed[:, j] = other[:, j]
        effects[j] = np.mean((forest.predict(changed) - before) ** 2)
    shares = effects / (effects.sum() or 1.0)
    order = np.argsort(-shares, kind="stable").tolist()
    return Importance({parameters[j].label: float(shares[j]) for j in order}, forest.oob_score_)


def _thinned(rows: IntArray, most: int) -> IntArray:
    """Favour the early trials of a long run. The later ones crowd around the best."""
    if len(rows) <= most:
        return rows
    return rows[np.arange(most) + np.geomspace(1, len(rows) - most + 1, most).astype(int) - 1]


def _tamed(values: FloatArray) -> FloatArray:
    """Standardize values, and draw in those so far out that they alone would decide."""
    values = values / (np.abs(values).max() or 1.0)
    values = values.clip(*np.sort(values)[[k := 1 + len(values) // 50, -1 - k]])
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
    return np.arcsinh((values - middle) / ((high - low) or np.ptp(values) or 1.0))


def _feature(parameter: Parameter, rows: IntArray) -> FloatArray:
    """Place each trial between 0 and 1."""
    numbers = parameter.coordinates()[rows]
    known = np.isfinite(numbers)
    if not known.any():
        return np.zeros(len(rows))
    low, high = numbers[known].min() / 2, numbers[known].max() / 2
    placed = (numbers / 2 - low) / ((high - low) or 1.0)
    # A made-up value where it is inactive leaves the credit for the switch to the condition.
    placed[~known] = np.random.default_rng(0).choice(placed[known], np.count_nonzero(~known))
    return placed
