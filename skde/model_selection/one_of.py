"""`OneOf`: a choice between estimators, as an estimator."""

from collections.abc import Callable, Mapping
from typing import Any, Self

from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skde._checks import refusal

_ROUTED = "fit", "score"


def _member_has(name: str) -> Callable[["OneOf"], bool]:
    return lambda self: hasattr(vars(self).get("estimator_", self._member()), name)


def _delegated(name: str) -> Any:
    def method(self: "OneOf", *args: Any, **kwargs: Any) -> Any:
        check_is_fitted(self)
        return getattr(self.estimator_, name)(*args, **kwargs)

    method.__name__, method.__doc__ = name, f"Call the chosen member's `{name}`."
    return available_if(_member_has(name))(method)


def _attribute(name: str) -> property:
    return property(lambda self: getattr(self.estimator_, name), doc="The chosen member's.")


class OneOf(MetaEstimatorMixin, BaseEstimator):
    """An estimator or a pipeline's step that is whichever of its members is chosen.

    A member's parameters are named ``name__parameter``. A search's built-in space is the choice
    and, under each choice, that member's own space.

    Parameters
    ----------
    estimators : dict of str to estimator
        The members by name. As a pipeline's step it may also have ``"passthrough"``.
    choice : str, optional
        The name of the member to be. By default the first.

    Attributes
    ----------
    estimator_ : estimator
        The fitted copy of the chosen member.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> from skde import OneOf
    >>> models = OneOf({"tree": DecisionTreeClassifier(), "svm": SVC()})
    >>> models.set_params(choice="svm", svm__C=3).fit(*load_iris(return_X_y=True)).estimator_
    SVC(C=3)
    """

    def __init__(self, estimators: Mapping[str, Any], choice: str | None = None) -> None:
        self.estimators = estimators
        self.choice = choice

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters, and with `deep` each member and its parameters too."""
        params = super().get_params(deep=False)
        if deep and isinstance(self.estimators, Mapping):
            for name, member in self.estimators.items():
                own = member.get_params() if hasattr(member, "get_params") else {}
                params |= {name: member} | {f"{name}__{key}": own[key] for key in own}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set the choice, replace members by their names, or set their parameters."""
        for name in params.keys() & {"estimators", "choice"}:
            setattr(self, name, params.pop(name))
        nested: dict[str, dict[str, Any]] = {}
        for key, value in params.items():
            name, _, own = key.partition("__")
            if name not in self.estimators:
                known = ["choice", "estimators", *self.estimators]
                raise ValueError(f"Invalid parameter {name!r} for OneOf. It has {known}.")
            if own:
                nested.setdefault(name, {})[own] = value
            else:
                self.estimators = {**self.estimators, name: value}
        for name, own_params in nested.items():
            self.estimators[name].set_params(**own_params)
        return self

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Fit a copy of the chosen member.

        Without metadata routing, it gets each of `params` but those named ``other__parameter``,
        and a pipeline's last step gets ``sample_weight``.
        """
        self.estimator_ = self._new_member().fit(X, y, **self._params_for_member(params))
        return self

    @available_if(_member_has("fit_transform"))
    def fit_transform(self, X: Any, y: Any = None, **params: Any) -> Any:
        """Fit a copy of the chosen member, and return what it makes of `X`."""
        self.estimator_ = self._new_member()
        return self.estimator_.fit_transform(X, y, **self._params_for_member(params))

    @available_if(_member_has("score"))
    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Call the chosen member's `score`."""
        check_is_fitted(self)
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return self.estimator_.score(X, y, **weights)

    predict = _delegated("predict")
    predict_proba = _delegated("predict_proba")
    predict_log_proba = _delegated("predict_log_proba")
    decision_function = _delegated("decision_function")
    transform = _delegated("transform")
    inverse_transform = _delegated("inverse_transform")
    get_feature_names_out = _delegated("get_feature_names_out")

    classes_ = _attribute("classes_")
    n_features_in_ = _attribute("n_features_in_")
    feature_names_in_ = _attribute("feature_names_in_")
    feature_importances_ = _attribute("feature_importances_")

    def set_output(self, *, transform: str | None = None) -> Self:
        """Set the kind of table that each member's `transform` gives."""
        self._sklearn_output_config = {"transform": transform} if transform else {}
        if hasattr(vars(self).get("estimator_"), "set_output"):
            self.estimator_.set_output(transform=transform)
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """Return what the members request."""
        router, mapping = MetadataRouter(owner=type(self).__name__), MethodMapping()
        for method in _ROUTED:
            mapping.add(caller=method, callee=method)
        mapping.add(caller="fit_transform", callee="fit")
        members = {name: m for name, m in self.estimators.items() if hasattr(m, "fit")}
        return router.add(method_mapping=mapping, **members)

    def __sklearn_tags__(self) -> Tags:
        try:
            return get_tags(self._member())
        except (AttributeError, TypeError, ValueError):  # `fit` says what is wrong
            return super().__sklearn_tags__()

    def __sklearn_is_fitted__(self) -> bool:
        return "estimator_" in vars(self)

    def _chosen(self) -> str:
        names = list(self.estimators) if isinstance(self.estimators, Mapping) else []
        taken = "choice", "estimators", "method_mapping"
        if not names or any(not isinstance(n, str) or "__" in n or n in taken for n in names):
            allowed = f"a dict of estimators whose names have no '__', and are none of {taken}"
            raise ValueError(refusal("estimators", self.estimators, allowed))
        if self.choice is not None and self.choice not in names:
            raise ValueError(refusal("choice", self.choice, f"None or one of {names}"))
        return self.choice or names[0]

    def _member(self) -> Any:
        name = self._chosen()
        member = self.estimators[name]
        if member is None or (isinstance(member, str) and member == "passthrough"):
            return FunctionTransformer(feature_names_out="one-to-one")
        return member

    def _new_member(self) -> Any:
        from skde.model_selection.models.lookup import unfitted_copy  # which imports this module

        member = unfitted_copy(self._member())
        if (output := vars(self).get("_sklearn_output_config")) and hasattr(member, "set_output"):
            member.set_output(**output)
        return member

    def _params_for_member(self, params: dict[str, Any]) -> dict[str, Any]:
        chosen = self._chosen()
        if params and get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **params)
            return dict(routed[chosen].fit) if chosen in routed else {}
        others = tuple(f"{name}__" for name in self.estimators if name != chosen)
        own = {
            n.removeprefix(f"{chosen}__"): v for n, v in params.items() if not n.startswith(others)
        }
        return {weights_name(self._member()) if n == "sample_weight" else n: own[n] for n in own}


def weights_name(model: Any) -> str:
    """Return the keyword by which the rows' weights reach a model's last step, without routing."""
    if isinstance(model, Pipeline):
        return f"{model.steps[-1][0]}__{weights_name(model.steps[-1][1])}"
    return weights_name(model.regressor) if hasattr(model, "regressor") else "sample_weight"
