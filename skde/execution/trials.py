"""Helpers for trials that are already pending."""

import reprlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from skde.execution.protocols import AskTell, TrialLike

_SHORT = reprlib.Repr()
_SHORT.maxlist = _SHORT.maxdict = 100
_SHORT.maxstring = _SHORT.maxother = 200


class TrialList:
    """Trials that were asked at different times, as one batch."""

    def __init__(self, trials: Sequence[TrialLike]) -> None:
        self._trials = trials

    @property
    def ids(self) -> list[int]:
        return [trial.id for trial in self._trials]

    @property
    def params(self) -> Any:
        points = [trial.params for trial in self._trials]
        return np.array(points) if isinstance(points[0], np.ndarray) else points

    def __len__(self) -> int:
        return len(self._trials)

    def __iter__(self) -> Iterator[TrialLike]:
        return iter(self._trials)


def note_params(error: BaseException, optimizer: AskTell, ids: Sequence[int]) -> None:
    """Add to `error` the parameters that caused it."""
    # The objective may have changed its own copy, so they are read from the optimizer.
    wanted = set(ids)
    trials = [trial for trial in optimizer.pending_ if trial.id in wanted]
    if len(trials) == 1:
        point = trials[0].params
        text = _SHORT.repr(point.tolist() if isinstance(point, np.ndarray) else point)
        error.add_note(f"While evaluating trial {trials[0].id} with params {text}")
    elif trials:
        points = TrialList(trials).params
        text = repr(points) if isinstance(points, np.ndarray) else _SHORT.repr(points)
        error.add_note(f"While evaluating trials {ids[0]} to {ids[-1]} with params\n{text}")
