"""Fit parameters that change as they are used, or that an estimator recognises by identity.

A callback for early stopping keeps its best score so far, and LightGBM takes the evaluation set
that *is* ``X`` for the training set. So each fold gets copies of the parameters, and the refit
gets the user's own objects, in which any mention of ``X`` still means the rows being fitted.
"""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from skde.model_selection._sklearn import has_one_per_row


def copies_for_fold(params: dict[str, Any], X: Any, y: Any) -> dict[str, Any]:
    """Return parameters that one fit may change without any other fit seeing it."""
    memo: dict[int, Any] = {id(X): X, id(y): y}

    def copied(item: Any) -> Any:
        if type(item) is object:  # a sentinel, which has an identity and nothing else
            return item
        if type(item) in (list, tuple, dict):
            return memo.setdefault(id(item), _rebuilt(item, copied))
        before = set(memo)
        try:
            return copy.deepcopy(item, memo)
        except Exception:  # it holds a lock, a file or the like, and is meant to be shared
            for key in set(memo) - before:
                del memo[key]
            return item

    # Taking a fold's rows out of a parameter copies it anyway.
    return {name: p if has_one_per_row(p, X) else copied(p) for name, p in params.items()}


def arguments_for_refit(X: Any, y: Any, params: dict[str, Any]) -> tuple[Any, Any, dict[str, Any]]:
    """Return copies of `X` and `y`, which some estimators write into, and `params` to match."""
    held: set[int] = set()

    def note_attributes(item: Any) -> Any:
        if type(item) in (list, tuple, dict):
            return _rebuilt(item, note_attributes)
        for value in getattr(item, "__dict__", {}).values():
            held.update(map(id, value if type(value) in (list, tuple) else [value]))
        return item

    note_attributes(params)
    # An object of the user's that holds the data can't be pointed to a copy.
    copies = {id(data): data if id(data) in held else _own_copy(data) for data in (X, y)}

    def redirected(item: Any) -> Any:
        if id(item) in copies or type(item) not in (list, tuple, dict):
            return copies.get(id(item), item)
        rebuilt = _rebuilt(item, redirected)
        pairs = zip(*(c.values() if type(c) is dict else c for c in (item, rebuilt)), strict=True)
        return item if all(old is new for old, new in pairs) else rebuilt

    return copies[id(X)], copies[id(y)], redirected(params)


def _rebuilt(container: Any, change: Callable[[Any], Any]) -> Any:
    if type(container) is dict:
        return {key: change(value) for key, value in container.items()}
    return type(container)(map(change, container))


def _own_copy(data: Any) -> Any:
    if isinstance(data, np.ndarray):
        return copy.copy(data)  # which keeps the order in memory
    return data.copy() if hasattr(data, "copy") else data
