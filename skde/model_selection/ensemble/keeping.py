"""What a worker keeps of a fold's fit for the ensemble."""

import contextlib
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from skde._typing import FloatArray
from skde.execution.large_value import LargeValue
from skde.model_selection.ensemble.estimator import output_of
from skde.model_selection.folds.scoring import Predictions


class FoldModel(NamedTuple):
    """A fold's predictions for its test rows, its model, and the model's size if measured."""

    output: FloatArray
    model: LargeValue
    model_bytes: int


class Averaging(NamedTuple):
    """Says what the ensemble averages. `classes` is None for regression."""

    method: str
    classes: Any

    def keep(self, test: Predictions, *, measure: bool) -> FoldModel | None:
        """Return what to keep of a fit, or None if its predictions can't be averaged."""
        try:
            output = output_of(test, test.X, self.method, self.classes)
        except Exception:  # it has a score, and may still be the best single candidate
            return None
        if not np.isfinite(output).all():
            return None
        return FoldModel(
            output, LargeValue(test.model), _pickled_size(test.model) if measure else 0
        )


class _ByteCounter:
    """A file that only counts what is written to it."""

    count = 0

    def write(self, data: Any) -> None:
        self.count += memoryview(data).nbytes


def _pickled_size(model: Any) -> int:
    counter = _ByteCounter()
    with contextlib.suppress(Exception):
        cloudpickle.dump(model, counter, protocol=5)
    return counter.count
