"""Estimators that preprocess the features or the target for one model inside them."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from skde.model_selection.models.adapter import Adapter, Rows
from skde.model_selection.models.ranges import Data


class PipelineAdapter(Adapter):
    """A pipeline, whose last step is the model."""

    transparent = True

    def __init__(self, model: Any, prefix: str = "") -> None:
        super().__init__(model, prefix)
        self.inner = model.steps[-1][0]

    def rebuilt(self, copy: Callable[[Any], Any]) -> Any:
        steps = [(name, copy(step)) for name, step in self.model.steps]
        return type(self.model)(**self.params | {"steps": steps})

    def members(self) -> dict[str, Any]:
        return dict(self.model.steps[-1:])

    def data_for_members(self, data: Data) -> Data:
        return Data(data.X, data.y, data.n_rows, [*data.steps, *self._transformers()])

    def fit_around(self, train: Rows, validation: Rows) -> tuple[Any, Rows, Rows]:
        model, (name, last) = self.model, self.model.steps[-1]
        model.steps = [*model.steps[:-1], (name, receiver := _Receiver(last))]
        model.fit(train.X, train.y, **train.params)
        model.steps[-1] = name, last
        for step in self._transformers():
            validation = validation._replace(X=step.transform(validation.X))
        return last, receiver.rows_, receiver.matching(train, validation)

    def _transformers(self) -> list[Any]:
        """Return the earlier steps, without "passthrough" and resamplers."""
        return [step for _, step in self.model.steps[:-1] if hasattr(step, "transform")]


class TransformedTargetAdapter(Adapter):
    """A regressor that is fitted to a transformed target."""

    inner = "regressor"

    def data_for_members(self, data: Data) -> Data:
        return super().data_for_members(Data(data.X, None, data.n_rows, data.steps))

    def fit_around(self, train: Rows, validation: Rows) -> tuple[Any, Rows, Rows]:
        model, regressor = self.model, self.model.regressor
        model.regressor = _Receiver(regressor)
        receiver = model.fit(train.X, train.y, **train.params).regressor_
        model.regressor = model.regressor_ = regressor
        y = model.transformer_.transform(np.reshape(validation.y, (len(validation.y), -1)))
        return regressor, receiver.rows_, receiver.matching(train, validation._replace(y=y))


class _Receiver(BaseEstimator):
    """Takes the place of a wrapper's model, to see what would reach it."""

    def __init__(self, step: Any) -> None:
        self.step = step

    def fit(self, X: Any, y: Any, **params: Any) -> Self:
        self.rows_ = Rows(X, y, params)
        return self

    def predict(self, X: Any) -> Any:
        raise NotImplementedError  # a wrapper may only check that it exists

    def get_metadata_routing(self) -> Any:
        return self.step.get_metadata_routing()

    def matching(self, train: Rows, validation: Rows) -> Rows:
        """Rename the keywords of `validation` as the wrapper renamed those of `train`."""
        # Prefixes and aliases change a keyword's name, and leave its value the same object.
        by_id = {id(train.params[name]): value for name, value in validation.params.items()}
        params = {n: by_id[id(v)] for n, v in self.rows_.params.items() if id(v) in by_id}
        return validation._replace(params=params)
