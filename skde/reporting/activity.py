"""How busy the workers were."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skde._typing import FloatArray
from skde.reporting.view import Call

_UNITS = {"days": 86400.0, "hours": 3600.0, "minutes": 60.0}


class Activity(NamedTuple):
    """The calls on a clock that starts with the first, and stands still while the run is stopped.

    `most` is the greatest number of calls at once, and `busy` the share of those places in use.
    """

    started: FloatArray
    finished: FloatArray
    most: int
    busy: float

    @property
    def seconds(self) -> float:
        """How long the run has been running."""
        return float(self.finished.max())

    def at_work(self, n_bins: int) -> tuple[FloatArray, FloatArray]:
        """Return the edges of equal spans of time, and the mean number of calls during each."""
        edges = np.linspace(0, self.seconds or 1e-9, n_bins + 1)

        def time_since(moments: FloatArray) -> FloatArray:
            ordered = np.sort(moments)
            n = np.searchsorted(ordered, edges)
            return n * edges - np.append(0, np.cumsum(ordered))[n]

        work = time_since(self.started) - time_since(self.finished)
        return edges, np.diff(work) / np.diff(edges)


def activity(calls: Sequence[Call]) -> Activity:
    """Return the activity of at least one call. They are in the order of their start."""
    started, finished = np.array([call[1:3] for call in calls]).T - calls[0].started
    last_call = {call.worker: i for i, call in enumerate(calls)}
    # The run was stopped and resumed where nothing runs, and no earlier worker comes back.
    comes_back = np.maximum.accumulate([last_call[call.worker] for call in calls])[:-1]
    gaps = np.maximum(started[1:] - np.maximum.accumulate(finished)[:-1], 0)
    paused = np.append(0, np.cumsum(gaps * (comes_back == np.arange(len(gaps)))))
    started, finished = started - paused, finished - paused
    ended = np.searchsorted(np.sort(finished), started, side="right")
    most = int(np.clip((np.arange(1, len(calls) + 1) - ended).max(), 1, len(last_call)))
    busy = float((finished - started).sum() / (most * finished.max() or 1.0))
    return Activity(started, finished, most, min(busy, 1.0))


def time_unit(seconds: float) -> tuple[str, float]:
    """Return the unit in which to show a span of time, and its length in seconds."""
    return next(((u, s) for u, s in _UNITS.items() if seconds > 5 * s), ("seconds", 1.0))
