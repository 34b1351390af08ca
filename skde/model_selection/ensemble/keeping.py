"""What a worker keeps of a fold's fit for the ensemble."""

from typing import Any, NamedTuple

import numpy as np

from skde._typing import FloatArray
from skde.execution.large_value import LargeValue
from skde.model_selection.ensemble.estimator import output_of
from skde.model_selection.folds.scoring import Predictions
from skde.model_selection.serving import pickled_size


class FoldModel(NamedTuple):
    """A fold's predictions for its test rows, its model, and the model's size if measured."""

    output: FloatArray
    model: LargeValue | None
    model_bytes: int


class Averaging(NamedTuple):
    """Says what the ensemble averages. `classes` is None for regression."""

    method: str
    classes: Any

    def keep(self, test: Predictions, *, measure: bool, with_model: bool) -> FoldModel | None:
        """Return what to keep of a fit, or None if its predictions can't be averaged."""
        try:
            output = output_of(test, test.X, self.method, self.classes)
        except Exception:  # it has a score, and may still be the best single candidate
            return None
        if not np.isfinite(output).all():
            return None
        model = LargeValue(test.model) if with_model else None
        return FoldModel(output, model, pickled_size(test.model) if measure else 0)
