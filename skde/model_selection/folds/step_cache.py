"""Spares a pipeline from refitting first steps that an earlier candidate fitted on the same rows.

It plugs in as the pipeline's `memory`. Unlike `joblib.Memory` it hashes no data and writes no file:
the search, the fold and the candidate's values for those steps say all that a fit depends on.
"""

import copy
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

import joblib
import numpy as np
from scipy import sparse
from sklearn.pipeline import Pipeline

MOST_BYTES, MOST_STEPS = 256 << 20, 200  # in each process; the least recently used go first

_fitted: OrderedDict[tuple[Hashable, ...], tuple[tuple[Any, ...], int]] = OrderedDict()
_lock = threading.Lock()


def cache_steps(
    model: Any, search: str, rows: Hashable, labels: Mapping[str, str], kinds: list[str]
) -> None:
    """Let the next fit of `model` reuse steps, if it is a pipeline without a memory of its own.

    `search` and `rows` identify the training rows. `labels` has a text for each value that the
    candidate sets, which is equal only for equal values. If the search has several pipelines,
    `kinds` has the `step_digest` of each step.
    """
    if isinstance(model, Pipeline) and model.memory is None:
        model.memory = _Memory(model, (search, rows), labels, kinds)


def step_digest(step: tuple[str, Any]) -> str:
    """Return a text that is equal only for unfitted steps that are alike, and alike in name."""
    try:
        return joblib.hash(step)
    except Exception:  # such as a lambda
        return uuid.uuid4().hex


def forget(search: str) -> None:
    """Free what this process holds for a search."""
    with _lock:
        for key in [key for key in _fitted if key[0] == search]:
            del _fitted[key]


class _Memory:
    """Serves one fit, in which the pipeline calls a cached function once for each active step."""

    def __init__(
        self,
        pipeline: Pipeline,
        rows: tuple[Hashable, ...],
        labels: Mapping[str, str],
        kinds: list[str],
    ):
        self._kinds = kinds
        self._pipeline, self._rows, self._labels = pipeline, rows, labels
        self._next_keys = self._keys()

    def cache(self, function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
        self._pipeline.memory = None  # so that the fitted pipeline is as the user made it

        def fit_step(*args: Any, **kwargs: Any) -> Any:
            if (key := next(self._next_keys, None)) is None:
                return function(*args, **kwargs)
            if (found := _recall(key)) is not None:
                return found
            before = _global_random_state()
            result = function(*args, **kwargs)
            if _global_random_state() == before:
                _remember(key, result)
            else:  # an unseeded step fits differently each time, and so do those after it
                self._next_keys = iter(())
            return result

        return fit_step

    def _keys(self) -> Iterator[tuple[Hashable, ...]]:
        steps = list(self._pipeline.steps)
        for i, (_, step) in enumerate(steps[:-1]):
            if step is not None and step != "passthrough":
                later = {name for name, _ in steps[i + 1 :]}
                own = [it for it in self._labels.items() if it[0].split("__")[0] not in later]
                yield *self._rows, i, frozenset(own), *self._kinds[: i + 1]


def _global_random_state() -> tuple[Any, ...]:
    _, key, *position = np.random.get_state()  # noqa: NPY002 - what random_state=None draws from
    return np.asarray(key)[:2].tobytes(), *position


def _recall(key: tuple[Hashable, ...]) -> tuple[Any, ...] | None:
    with _lock:
        if key not in _fitted:
            return None
        _fitted.move_to_end(key)
        result = _fitted[key][0]
    return _with_own_data(result)


def _remember(key: tuple[Hashable, ...], result: tuple[Any, ...]) -> None:
    size = sum(map(_size, result[:-1]))
    if size > MOST_BYTES / 5:  # the folds would only push each other out
        return
    entry = _with_own_data(result), int(size)
    with _lock:
        _fitted[key] = entry
        while len(_fitted) > MOST_STEPS or sum(n for _, n in _fitted.values()) > MOST_BYTES:
            _fitted.popitem(last=False)


def _with_own_data(result: tuple[Any, ...]) -> tuple[Any, ...]:
    """Copy the transformed data, since the next step may write into it. The step comes last."""
    return *map(copy.deepcopy, result[:-1]), result[-1]


def _size(data: Any) -> float:
    """Return roughly how many bytes the data takes, or infinity for an unknown kind."""
    if sparse.issparse(data):
        return 12 * data.nnz
    return 8 * float(np.prod(data.shape)) if hasattr(data, "shape") else np.inf
