"""What `ask` and `ask_batch` hand out."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from skde._typing import IntArray, Params


class SearchExhausted(RuntimeError):
    """Raised by `ask` when the budget is spent, or every point of a finite space is handed out."""


@dataclass(slots=True, eq=False)
class Trial:
    """One point to evaluate.

    Attributes
    ----------
    id : int
        Its number, counted from 0 in the order asked.
    params : ndarray or dict
        An array in a box, a dict in a named space. It is a copy, free to be changed.
    """

    id: int
    params: Params


class Batch:
    """Several points to evaluate. It iterates and indexes as a sequence of `Trial`.

    Attributes
    ----------
    ids : ndarray of shape (n,)
        The trials' numbers.
    params : ndarray of shape (n, D), or list of dicts
        Their parameters. It is a copy, free to be changed.
    """

    __slots__ = ("id_range", "params")

    def __init__(self, ids: range, params: Any) -> None:
        self.id_range = ids
        self.params = params

    @property
    def ids(self) -> IntArray:
        return np.arange(self.id_range.start, self.id_range.stop, self.id_range.step)

    def __len__(self) -> int:
        return len(self.id_range)

    def __iter__(self) -> Iterator[Trial]:
        return map(Trial, self.id_range, self.params)

    def __getitem__(self, index: Any) -> Any:
        kind: Any = Batch if isinstance(index, slice) else Trial
        return kind(self.id_range[index], self.params[index])

    def __repr__(self) -> str:
        return f"Batch(ids={self.id_range}, params={self.params!r})"
