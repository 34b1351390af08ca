"""`Folds`: which rows each fit trains and tests on, with their order and their groups."""

import contextlib
import copy
import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import ndtri
from scipy.stats import rankdata
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv

from skde.model_selection._sklearn import count_rows, take_rows

_MOST_ROWS, _MOST_COLUMNS = 1000, 500  # that are examined for signs of an order
_LEAST_SHIFT, _FALSE_ALARMS = 0.5, 1e-3  # in standard deviations; and for all columns together
_LEAST_TRAINING = 0.45  # of the rows, for a fold's model to stand in for a refit


class Folds:
    """The splits of one table, drawn once so that every candidate meets the same.

    Attributes
    ----------
    splits : list of (train, test)
        As the splitter gave them.
    groups : ndarray or None
        Each row's group as a number, if the splits keep groups apart.
    ordered : bool
        Whether every fold tests on later rows than it trains on, as for a time series.
    growth : float
        How many times as many rows a refit has as a fold.
    """

    def __init__(self, splits: list[Any], X: Any, y: Any, groups: Any = None) -> None:
        self.splits, self._X, self._y = splits, X, y
        self.n_rows = 0 if X is None else count_rows(X)
        self.groups = None if groups is None else _codes(groups)
        if self.groups is not None and any(
            np.isin(self.groups[self.test(k)], self.groups[self.train(k)]).any() for k in self
        ):
            self.groups = None
        self.ordered = all(
            self.train(k).max(initial=0) < self.test(k).min(initial=self.n_rows) for k in self
        )
        sizes = [len(self.train(k)) for k in self]
        self.least_training = min(sizes)
        self.growth = self.n_rows / max(float(np.mean(sizes)), 1) or 1.0

    def __len__(self) -> int:
        return len(self.splits)

    def __iter__(self) -> Any:
        return iter(range(len(self)))

    def train(self, k: int) -> np.ndarray:
        """Return the numbers of the rows that fold `k` trains on."""
        return _row_numbers(self.splits[k][0])

    def test(self, k: int) -> np.ndarray:
        """Return the numbers of the rows that fold `k` tests on."""
        return _row_numbers(self.splits[k][1])

    def tested(self, folds: Iterable[int]) -> np.ndarray:
        """Return the rows that some folds test on, one fold after another."""
        return np.concatenate([self.test(k) for k in folds])

    def keep(self, n: int) -> None:
        """Use only the first `n` folds from now on."""
        del self.splits[n:]

    def halves(self, k: int) -> list[np.ndarray]:
        """Return two sets of positions in a fold's test rows. Early stopping watches the first.

        Neighbours in time and rows of one group stay together, since they tell about each other.
        Other rows are dealt out in the order of their targets, so that the halves are alike.
        """
        rows = self.test(k)
        if self.ordered and self.groups is None:
            return np.array_split(np.argsort(rows), 2)
        units = np.arange(len(rows)) if self.is_one_group(k) else self._units(k)
        ranks = np.zeros(len(rows)) if self._y is None else _codes(take_rows(self._y, rows))
        by_target = np.argsort(-np.bincount(units, ranks) / np.bincount(units), kind="stable")
        # From fold to fold the halves take turns to get the highest target.
        is_watched = np.isin(units, by_target[k % 2 :: 2])
        return [np.flatnonzero(is_watched), np.flatnonzero(~is_watched)]

    def is_one_group(self, k: int) -> bool:
        """Whether all of a fold's test rows are of one group, so that its halves must share it."""
        return self.groups is not None and not self._units(k).any()

    def _units(self, k: int) -> np.ndarray:
        rows = self.test(k)
        return np.arange(len(rows)) if self.groups is None else _codes(self.groups[rows])

    def subsample(self, k: int, share: float, by_class: bool) -> np.ndarray:
        """Return that share of a fold's training rows. A larger share holds a smaller one.

        With `by_class`, each class keeps its share, and at least two rows.
        """
        train = self.train(k)
        order = np.random.default_rng(0).permutation(len(train))
        labels = _codes(take_rows(self._y, train))[order] if by_class else np.zeros(len(train))
        classes = (order[labels == label] for label in np.unique(labels))
        chosen = [rows[: max(round(share * len(rows)), 2)] for rows in classes]
        return train[np.sort(np.concatenate(chosen))]

    @property
    def representative(self) -> bool:
        """Whether each fold's model has seen enough of every kind of row to replace a refit."""
        enough = self.least_training >= _LEAST_TRAINING * self.n_rows
        return enough and not self.ordered and (self.groups is not None or not self.biased)

    @functools.cached_property
    def biased(self) -> bool:
        """Whether some fold's test rows differ from the rest, as they do in a sorted table."""
        sample = np.random.default_rng(0).permutation(self.n_rows)[:_MOST_ROWS]
        columns = [] if self._y is None else [_codes(take_rows(self._y, sample))]
        with contextlib.suppress(Exception):  # the estimator may take anything as its rows
            columns += _feature_codes(take_rows(self._X, sample))
        ranks = np.array([rankdata(c) for c in columns if np.ptp(c)]).reshape(-1, len(sample))
        ranks = (ranks - ranks.mean(1, keepdims=True)) / ranks.std(1, keepdims=True)
        limit = -ndtri(_FALSE_ALARMS / (2 * len(self) * max(len(ranks), 1)))
        for k in self:
            tested = np.isin(sample, self.test(k))
            if 5 <= (n := np.count_nonzero(tested)) < len(sample):
                by_chance = limit * np.sqrt(1 / n - 1 / len(sample))
                if (abs(ranks[:, tested].mean(1)) > max(by_chance, _LEAST_SHIFT)).any():
                    return True
        return False


def draw_folds(search: Any, X: Any, y: Any, params: dict[str, Any], shuffle: bool = False) -> Folds:
    """Return the folds of the search's `cv`. With `shuffle`, which needs a plain K-fold, mixed."""
    cv = check_cv(search.cv, y, classifier=is_classifier(search.estimator))
    if shuffle:
        cv = type(cv)(cv.n_splits, shuffle=True, random_state=0)
    elif search.journal is not None and getattr(cv, "random_state", 0) is None:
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
    return Folds(splits, X, y, params.get("groups"))


def has_classes(estimator: Any, y: Any) -> bool:
    """Whether `y` gives each row one class, as a vector or as a column."""
    return is_classifier(estimator) and y is not None and np.shape(y)[1:] in ((), (1,))


def _row_numbers(rows: Any) -> np.ndarray:
    rows = np.asarray(rows)
    return np.flatnonzero(rows) if rows.dtype == bool else rows  # a splitter may give a mask


def _codes(values: Any) -> np.ndarray:
    """Return each row's place among the sorted distinct values of the first column."""
    try:
        table = values.toarray() if sparse.issparse(values) else np.asarray(values)
    except ValueError:  # sequences of different lengths
        return np.zeros(len(values), int)
    column = table.reshape(len(table), -1)[:, 0]
    if column.dtype == object:
        try:
            column = column.astype(float)
        except (TypeError, ValueError):
            column = column.astype(str)
    return np.unique(column, return_inverse=True)[1]


def _feature_codes(X: Any) -> list[np.ndarray]:
    """Leave out columns that are nearly constant, whose few other rows can gather by chance."""
    table = X.tocsc()[:, :_MOST_COLUMNS].toarray() if sparse.issparse(X) else np.asarray(X)
    columns = map(_codes, table.T[:_MOST_COLUMNS] if table.ndim == 2 else ())
    return [codes for codes in columns if np.bincount(codes).max() < 0.9 * len(codes)]
