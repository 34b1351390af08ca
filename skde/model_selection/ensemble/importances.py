"""How much each of the table's columns matters to a fitted model."""

import contextlib
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.pipeline import Pipeline

from skde._typing import FloatArray
from skde.model_selection._sklearn import take_rows
from skde.model_selection.ensemble.sharing import unwrapped, with_inputs

_ROWS, _LEAST_ROWS, _MOST_ROWS = 2000, 8, 200  # that are predicted in all, and for each column
MOST_COLUMNS = 1000  # that are shuffled


def mean_importances(
    members: Sequence[tuple[Any, float]], X: Any, output: Callable[[Any, Any], FloatArray]
) -> FloatArray | None:
    """Return each column's share, by the weights of the models, or None if one gives none."""
    shares = {i: _own_importances(model) for i, (model, _) in enumerate(members)}
    # The table may be of an unknown kind, and a model may refuse such a mix of values.
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        if others := {i: members[i][0] for i in shares if shares[i] is None}:
            table = _shuffled_copies(X)
            for i, model, rows in with_inputs(others, table, is_shared=True):
                outputs = output(model, rows).reshape(X.shape[1] + 1, -1)
                shares[i] = _shares(np.mean((outputs[1:] - outputs[0]) ** 2, axis=1))
        return _shares(np.dot([weight for _, weight in members], list[Any](shares.values())))
    return None


def _own_importances(model: Any) -> FloatArray | None:
    """Return a model's own importances as shares, if no step lies between it and the table."""
    model = unwrapped(model)
    if isinstance(model, Pipeline):
        return _own_importances(model[-1]) if len(model) == 1 else None
    with contextlib.suppress(AttributeError, TypeError, ValueError):
        return _shares(np.asarray(model.feature_importances_, float).reshape(-1))
    return None


def _shuffled_copies(X: Any) -> Any:
    """Return a few rows, and then a copy of them for each column, in which that one is shuffled."""
    n_rows, width = X.shape
    if sparse.issparse(X) or width > MOST_COLUMNS:
        raise ValueError("The table has too many columns to shuffle.")
    n = int(np.clip(_ROWS // width, _LEAST_ROWS, _MOST_ROWS))
    sources = np.tile(np.arange(n)[:, None], (width + 1, width))
    sources[n:] += n * np.repeat(np.eye(width, dtype=int), n, axis=0)
    return _gathered(take_rows(X, np.random.default_rng(0).integers(n_rows, size=2 * n)), sources)


def _gathered(X: Any, sources: np.ndarray) -> Any:
    """Return a table like `X`, with each cell from the row that `sources` names for it."""
    if isinstance(X, np.ndarray):
        return np.take_along_axis(X, sources, axis=0)
    if hasattr(X, "iloc"):
        import pandas as pd

        columns = (X.iloc[rows, [j]].reset_index(drop=True) for j, rows in enumerate(sources.T))
        return pd.concat(columns, axis=1)
    return type(X)([X[name].gather(rows) for name, rows in zip(X.columns, sources.T, strict=True)])


def _shares(values: FloatArray) -> FloatArray:
    values = np.nan_to_num(values).clip(0)
    return values / (values.sum() or 1.0)
