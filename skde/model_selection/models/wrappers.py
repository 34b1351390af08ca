"""Estimators that hold others: to preprocess the features or the target, or to choose."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, get_tags

from skde.model_selection.models.adapter import Adapter, Rows
from skde.model_selection.models.ranges import Data, Preference
from skde.model_selection.models.steps import ANY_WIDTH

READER = "read_columns"  # the name of a step that is never tuned, since every candidate shares it
_BY_POSITION = (
    *("categorical_features", "monotonic_cst", "interaction_cst", "cat_features", "text_features"),
    *("monotone_constraints", "interaction_constraints", "feature_types", "categorical_column"),
    *("cat_column", "categorical_feature", "metric_params"),
)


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
        return data.but(steps=[*data.steps, *self._transformers()])

    def steps(self, data: Data) -> list[tuple[str, Any, Data]]:
        """Go back from the last step for as long as the steps take any number of features."""
        found, steps = [], self.model.steps
        for i in reversed(range(len(steps) - 1)):
            (name, step), following = steps[i], steps[i + 1][1]
            if name == READER or not _takes_any_width(following, is_last=i == len(steps) - 2):
                break
            before = [each for _, each in steps[:i] if hasattr(each, "transform")]
            found.append((name, step, data.but(steps=[*data.steps, *before])))
        return found[::-1]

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


def _takes_any_width(step: Any, is_last: bool) -> bool:
    if not hasattr(step, "get_params") or type(step).__name__ in ANY_WIDTH:
        return True
    if type(step).__name__ == "OneOf":
        return all(_takes_any_width(each, is_last) for each in step.estimators.values())
    params = {name.rpartition("__")[2]: value for name, value in step.get_params().items()}
    by_position = any(not isinstance(params.get(name), str | None) for name in _BY_POSITION)
    return (
        is_last and not by_position and not params.keys() & {"transformers", "func", "n_components"}
    )


class SideBySideAdapter(Adapter):
    """A ColumnTransformer or a FeatureUnion."""

    def steps(self, data: Data) -> list[tuple[str, Any, Data]]:
        if "transformer_list" in self.params:
            return [(name, step, data) for name, step in self.params["transformer_list"]]
        return [(name, step, data.but(X=None)) for name, step, _ in self.params["transformers"]]


class OneOfAdapter(Adapter):
    """A `OneOf`, whose chosen member is the model."""

    transparent = True

    def __init__(self, model: Any, prefix: str = "") -> None:
        super().__init__(model, prefix)
        self.inner = model._chosen()

    def rebuilt(self, copy: Callable[[Any], Any]) -> Any:
        members = {name: copy(member) for name, member in self.members().items()}
        return type(self.model)(members, self.model.choice)

    def members(self) -> dict[str, Any]:
        return dict(self.model.estimators)

    def fit_around(self, train: Rows, validation: Rows) -> tuple[Any, Rows, Rows]:
        model = self.model
        model.estimator_ = model._member()
        train, validation = (
            r._replace(params=model._params_for_member(r.params)) for r in (train, validation)
        )
        return model.estimator_, train, validation


class VotingAdapter(Adapter):
    """A vote. With a single classifier, all that it does is to number the classes for it."""

    def __init__(self, model: Any, prefix: str = "") -> None:
        super().__init__(model, prefix)
        if len(model.estimators) == 1 and getattr(model, "voting", None) == "soft":
            self.inner = model.estimators[0][0]

    def fit_around(self, train: Rows, validation: Rows) -> tuple[Any, Rows, Rows]:
        model, ((name, member),) = self.model, self.model.estimators
        model.estimators = [(name, _Receiver(member))]
        (receiver,) = model.fit(train.X, train.y, **train.params).estimators_
        model.estimators, model.estimators_ = [(name, member)], [member]
        model.named_estimators_[name] = member
        known = validation.take(np.flatnonzero(np.isin(np.ravel(validation.y), model.classes_)))
        known = known._replace(y=model.le_.transform(np.ravel(known.y)))
        return member, receiver.rows_, receiver.matching(train, known)


class TransformedTargetAdapter(Adapter):
    """A regressor that is fitted to a transformed target."""

    inner = "regressor"

    def data_for_members(self, data: Data) -> Data:
        # A quantile is the same on any scale. Other losses are not.
        same = data.preference.loss in ("absolute", "quantile")
        return super().data_for_members(
            data.but(y=None, preference=data.preference if same else Preference())
        )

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

    def __sklearn_tags__(self) -> Tags:
        return get_tags(self.step)

    def get_metadata_routing(self) -> Any:
        return self.step.get_metadata_routing()

    def matching(self, train: Rows, validation: Rows) -> Rows:
        """Rename the keywords of `validation` as the wrapper renamed those of `train`."""
        # Prefixes and aliases change a keyword's name, and leave its value the same object.
        by_id = {id(train.params[name]): value for name, value in validation.params.items()}
        params = {n: by_id[id(v)] for n, v in self.rows_.params.items() if id(v) in by_id}
        return validation._replace(params=params)
