"""What a fitted model costs to serve: its time to predict 1,000 rows, and its size."""

import contextlib
import copy
import math
import time
import uuid
import warnings
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np

from skde.model_selection._sklearn import count_rows, take_rows
from skde.model_selection.ensemble.sharing import first_steps, fitted_digest, unwrapped
from skde.space.text import digest

_ROWS = 1000
_LONG = 0.2  # seconds, after which a call is not timed again


def predict_time(model: Any, X: Any, repeats: int = 3) -> float:
    """Return the least seconds that `model` took for 1,000 rows of `X`, or NaN if it can't."""
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        return _timed(model.predict, _sample(X), repeats)[0]
    return math.nan


def step_times(model: Any, X: Any) -> dict[str, float]:
    """Return the same for each step, under a key that is equal where two models can share it."""
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        times, key, rows, rest = {}, "", _sample(X), unwrapped(model)
        for step in first_steps(rest):
            if not hasattr(step, "transform"):
                break
            key, rest = digest((key + fitted_digest(step)).encode()), rest[1:]
            times[key], rows = _timed(step.transform, rows, 2)
        return times | {uuid.uuid4().hex[:16]: _timed(rest.predict, rows, 2)[0]}
    return {}


def _sample(X: Any) -> Any:
    return take_rows(X, np.linspace(0, count_rows(X), _ROWS, endpoint=False).astype(int))


def _timed(method: Callable[[Any], Any], rows: Any, repeats: int) -> tuple[float, Any]:
    times: list[float] = []
    while len(times) < repeats and sum(times) < _LONG:
        own, started = copy.deepcopy(rows), time.perf_counter()
        result = method(own)
        times.append(time.perf_counter() - started)
    return min(times), result


class _ByteCounter:
    """A file that only counts what is written to it."""

    count = 0

    def write(self, data: Any) -> None:
        self.count += memoryview(data).nbytes


def pickled_size(model: Any) -> int:
    """Return the bytes of a model's pickle, without holding them."""
    counter = _ByteCounter()
    with contextlib.suppress(Exception):
        cloudpickle.dump(model, counter, protocol=5)
    return counter.count
