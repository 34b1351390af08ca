"""What `ask` and `ask_batch` hand out."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skde._typing import IntArray, Params

_PRIME = 2**31 - 1


class SearchExhausted(RuntimeError):
    """Raised by `ask` when the budget is spent, or every point of a finite space is handed out."""


def trial_seeds(run_seed: int, ids: Any) -> Any:
    """Return the seed of a trial, or of an array of them. No two trials of a run share one."""
    return 1 + ((ids + 1) * 0x5851F42D + run_seed * 0x2C9277B5 % _PRIME) % _PRIME


@dataclass(slots=True, eq=False)
class Trial:
    """One point to evaluate.

    Attributes
    ----------
    id : int
        Its number, counted from 0 in the order asked.
    params : ndarray or dict
        An array in a box, a dict in a named space. It is a copy, free to be changed.
    seed : int
        A seed of its own, from 1 to 2**31 - 1, for a simulator that draws random numbers.
    fidelity : number or None
        The fidelity at which to evaluate it, if the optimizer has `fidelity`.
    """

    id: int
    params: Params
    seed: int = 0
    fidelity: Any = None


class Batch:
    """Several points to evaluate. It iterates and indexes as a sequence of `Trial`.

    Attributes
    ----------
    ids, seeds : ndarray of shape (n,)
        The trials' numbers and seeds.
    params : ndarray of shape (n, D), or list of dicts
        Their parameters. It is a copy, free to be changed.
    fidelities : list or None
        Their fidelities, if the optimizer has `fidelity`.
    """

    __slots__ = ("_run_seed", "fidelities", "id_range", "params")

    def __init__(
        self, ids: Sequence[int], params: Any, run_seed: int = 0, fidelities: Any = None
    ) -> None:
        self.id_range = ids
        self.params = params
        self.fidelities = fidelities
        self._run_seed = run_seed

    @property
    def ids(self) -> IntArray:
        ids = self.id_range
        return (
            np.arange(ids.start, ids.stop, ids.step) if type(ids) is range else np.array(ids, int)
        )

    @property
    def seeds(self) -> IntArray:
        return trial_seeds(self._run_seed, self.ids)

    def __len__(self) -> int:
        return len(self.id_range)

    def __iter__(self) -> Iterator[Trial]:
        fidelities = self.fidelities or itertools.repeat(None)
        return map(Trial, self.id_range, self.params, self.seeds.tolist(), fidelities)

    def __getitem__(self, index: Any) -> Any:
        ids, params = self.id_range[index], self.params[index]
        fidelity = None if self.fidelities is None else self.fidelities[index]
        if isinstance(index, slice):
            return Batch(ids, params, self._run_seed, fidelity)
        return Trial(ids, params, trial_seeds(self._run_seed, ids), fidelity)

    def __repr__(self) -> str:
        return f"Batch(ids={self.id_range}, params={self.params!r})"
