"""How much each of the table's columns matters to a fitted model."""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.pipeline import Pipeline

from skde._typing import FloatArray
from skde.model_selection._sklearn import count_rows, take_rows
from skde.model_selection.ensemble.sharing import unwrapped

_ROWS, _LEAST_ROWS, _MOST_ROWS = 2000, 8, 200  # that are predicted in all, and for each column
MOST_COLUMNS = 1000  # that are shuffled


def own_importances(model: Any) -> FloatArray | None:
    """Return a model's own importances as shares, if no step lies between it and the table."""
    model = unwrapped(model)
    if isinstance(model, Pipeline):
        return own_importances(model[-1]) if len(model) == 1 else None
    with contextlib.suppress(AttributeError, TypeError, ValueError):
        return _shares(np.asarray(model.feature_importances_, float).reshape(-1))
    return None


class ShuffledColumns:
    """A few rows of a table, and a copy of them for each column, in which that one is shuffled."""

    def __init__(self, X: Any) -> None:
        self._table: Any = None
        shape: Any = getattr(X, "shape", ())
        if sparse.issparse(X) or len(shape) != 2:
            return
        if 0 < (width := shape[1]) <= MOST_COLUMNS:
            self._n = n = int(np.clip(_ROWS // width, _LEAST_ROWS, _MOST_ROWS))
            rows = np.random.default_rng(0).integers(count_rows(X), size=2 * n)
            sources = np.tile(np.arange(n)[:, None], (width + 1, width))
            sources[n:] += n * np.repeat(np.eye(width, dtype=int), n, axis=0)
            with contextlib.suppress(Exception):  # a kind of table that is not known
                self._table = _gathered(take_rows(X, rows), sources)

    def importances(self, output: Callable[[Any], FloatArray]) -> FloatArray | None:
        """Return each column's share of the mean squared change in a model's `output`."""
        if self._table is None:
            return None
        # A model may refuse such a mix of values, and then it has no importances.
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            outputs = output(self._table).reshape(count_rows(self._table) // self._n, -1)
            return _shares(np.mean((outputs[1:] - outputs[0]) ** 2, axis=1))
        return None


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
