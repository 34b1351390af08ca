"""Finds each model's adapter, wherever in the estimator it lies, without importing its library."""

import dataclasses
import inspect
import itertools
import warnings
from collections.abc import Callable, Collection, Iterator
from typing import Any

from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from skde.model_selection.models import smooth, steps, trees
from skde.model_selection.models.adapter import Adapter
from skde.model_selection.models.booster import Booster
from skde.model_selection.models.catboost import CatBoost
from skde.model_selection.models.lightgbm import LightGBM
from skde.model_selection.models.ranges import Data, Ranges, nearest
from skde.model_selection.models.sklearn_boosters import GradientBoosting, HistGradientBoosting
from skde.model_selection.models.wrappers import (
    OneOfAdapter,
    PipelineAdapter,
    SideBySideAdapter,
    TransformedTargetAdapter,
    VotingAdapter,
)
from skde.model_selection.models.xgboost import XGBoost
from skde.model_selection.one_of import OneOf
from skde.space.dimensions import Categorical, Dimension, Ordinal

_LIBRARIES = ("sklearn", "lightgbm", "xgboost", "catboost")
# A name stands for itself, and for itself followed by Classifier or Regressor.
_FAMILIES: dict[Callable[[Any, Data], Ranges], tuple[str, ...]] = {
    smooth.logistic: ("LogisticRegression",),
    smooth.least_squares: ("LinearRegression",),
    smooth.ridge: ("Ridge",),
    smooth.lasso: ("Lasso", "ElasticNet"),
    smooth.generalized_linear: ("Poisson", "Gamma", "Tweedie", "Quantile"),
    smooth.huber: ("Huber",),
    smooth.stochastic_gradient: ("SGD", "Perceptron"),
    smooth.linear_svm: ("LinearSVC", "LinearSVR"),
    smooth.svm: ("SVC", "SVR", "NuSVC", "NuSVR"),
    smooth.kernel_ridge: ("KernelRidge",),
    smooth.neighbours: ("KNeighbors",),
    smooth.perceptrons: ("MLP",),
    trees.tree: ("DecisionTree", "ExtraTree"),
    trees.forest: ("RandomForest", "ExtraTrees"),
    trees.adaboost: ("AdaBoost",),
    steps.components: ("PCA", "TruncatedSVD"),
    steps.best_features: ("SelectKBest", "SelectPercentile"),
    steps.polynomial: ("PolynomialFeatures",),
    steps.pieces: ("SplineTransformer", "KBinsDiscretizer"),
    steps.imputer: ("SimpleImputer", "KNNImputer"),
    steps.kernel_map: ("Nystroem", "RBFSampler"),
    steps.vectorizer: ("CountVectorizer", "TfidfVectorizer"),
}
_FAMILY_BY_NAME = {name: family for family, names in _FAMILIES.items() for name in names}
_ADAPTERS: dict[str, type[Adapter]] = {
    "LGBM": LightGBM,
    "XGB": XGBoost,
    "CatBoost": CatBoost,
    "HistGradientBoosting": HistGradientBoosting,
    "GradientBoosting": GradientBoosting,
    "Pipeline": PipelineAdapter,
    "TransformedTarget": TransformedTargetAdapter,
    "ColumnTransformer": SideBySideAdapter,
    "FeatureUnion": SideBySideAdapter,
    "Voting": VotingAdapter,
}


class ScikitLearn(Adapter):
    """A model of scikit-learn that has a built-in space, and needs nothing more."""

    def ranges(self, data: Data) -> Ranges:
        space, starts = _FAMILY_BY_NAME[_kind(self.model)](self.model, data)
        return Ranges({name: space[name] for name in space if name in self.params}, starts)


def _kind(model: Any) -> str:
    """Return the name of the library's class that `model` is or extends, less its ending."""
    known = (c.__name__ for c in type(model).__mro__ if c.__module__.split(".")[0] in _LIBRARIES)
    name = next((name for name in known if not name.endswith("Mixin")), "")
    # CatBoost's base class is neither a classifier nor a regressor.
    return "" if name == "CatBoost" else name.removesuffix("Classifier").removesuffix("Regressor")


def adapter_for(model: Any, prefix: str = "") -> Adapter:
    """Return the adapter of one model or wrapper."""
    if isinstance(model, OneOf):
        return OneOfAdapter(model, prefix)
    kind = _kind(model)
    return _ADAPTERS.get(kind, ScikitLearn if kind in _FAMILY_BY_NAME else Adapter)(model, prefix)


def unfitted_copy(value: Any) -> Any:
    """Return a clone of an estimator, or a copy of any other value."""
    try:
        return clone(value, safe=False)
    except RuntimeError:
        if (rebuilt := adapter_for(value).rebuilt(unfitted_copy)) is None:
            raise
        return rebuilt


def _inwards(estimator: Any) -> Iterator[Adapter]:
    """Yield the adapter of `estimator`, and for as long as it wraps one model, that model's."""
    yield (adapter := adapter_for(estimator))
    while (name := adapter.inner) and name in (members := adapter.members()):
        yield (adapter := adapter_for(members[name], f"{adapter.prefix}{name}__"))


def predictor_in(estimator: Any) -> Adapter:
    """Return the model whose predictions and score are the estimator's, such as a last step."""
    return next(adapter for adapter in _inwards(estimator) if not adapter.transparent)


def booster_in(estimator: Any) -> Booster | None:
    """Return the booster that can be stopped early in a fit of `estimator`, if there is one."""
    *_, last = _inwards(estimator)
    return last if isinstance(last, Booster) and last.can_stop else None


def chosen_member(
    estimator: Any, params: dict[str, Any], fit_params: dict[str, Any]
) -> tuple[Any, str, dict[str, Any]]:
    """Return a copy of what a candidate fits, the prefix of its names, and its fit parameters.

    Of a `OneOf` that is the chosen member, since copying them all can take longer than a fit.
    """
    if not isinstance(estimator, OneOf) or {name for name in params if "__" not in name} - {
        "choice"
    }:
        return unfitted_copy(estimator), "", fit_params
    chosen = type(estimator)(estimator.estimators, params.get("choice", estimator.choice))
    member, prefix = unfitted_copy(chosen._member()), f"{chosen._chosen()}__"
    return member, prefix, chosen._params_for_member(fit_params)


def _choosers(estimator: Any, params: dict[str, Any]) -> dict[str, OneOf]:
    owners = {f"{name}__": value for name, value in params.items()} | {"": estimator}
    return {prefix: owner for prefix, owner in owners.items() if isinstance(owner, OneOf)}


def own_values(estimator: Any) -> dict[str, Any]:
    """Return an estimator's parameters, with the name that a choice of None stands for."""
    found = _choosers(estimator, params := estimator.get_params()).items()
    return params | {f"{prefix}choice": each._chosen() for prefix, each in found}


def unchosen(estimator: Any) -> tuple[str, ...]:
    """Return the prefixes of the parameters that are idle, since a `OneOf` has chosen another."""
    found = _choosers(estimator, estimator.get_params()).items()
    return tuple(f"{p}{n}__" for p, each in found for n in each.estimators if n != each._chosen())


def spellings(estimator: Any, searched: Collection[str]) -> dict[str, list[str]]:
    """Return the names to set for each searched name of `estimator` that has a synonym set."""
    found, owners = {}, estimator.get_params() | {"": estimator}
    for name in searched:
        path, separator, own = name.rpartition("__")
        prefix = path + separator
        siblings = [other.removeprefix(prefix) for other in searched]
        if (names := adapter_for(owners.get(path)).names_to_set(own, siblings)) != [own]:
            found[name] = [prefix + each for each in names]
    return found


def default_space(estimator: Any, X: Any = None, y: Any = None) -> dict[str, Any]:
    """Return the space that `DESearchCV` searches when it is given none.

    Parameters
    ----------
    estimator : estimator
        A common classifier or regressor of scikit-learn, LightGBM, XGBoost or CatBoost. It may end
        a pipeline, or lie inside a wrapper such as ``CalibratedClassifierCV`` or a `OneOf`. Known
        preprocessing steps get ranges too.
    X, y : array-like, optional
        The data, to whose size and scale the ranges are fitted. Without it they suit a thousand
        standardised rows.

    Returns
    -------
    dict
        A new dict of parameter names and dimensions, to edit and pass as `param_distributions`.
        While it holds one of these ranges, a search keeps the starting points and early stopping,
        and adds the class weights or the loss that its scorer calls for.

    Raises
    ------
    ValueError
        If there is no built-in space for the estimator.

    Examples
    --------
    >>> from sklearn.neighbors import KNeighborsClassifier
    >>> from skde.model_selection import default_space
    >>> default_space(KNeighborsClassifier())["n_neighbors"]
    Integer(1, 150, log=True)
    """
    return ranges_for(estimator, Data(X, y)).space


def ranges_for(estimator: Any, data: Data) -> Ranges:
    """Return the space and the starting points, under the names that `estimator` takes."""
    if not (found := list(_ranges(adapter_for(estimator), data))):
        last = predictor_in(estimator)
        prefix, names = last.prefix, [last.prefix + name for name in last.params]
        raise ValueError(
            f"There is no built-in space for {type(last.model).__name__}. Write one as "
            f"param_distributions, such as {{'{prefix}rate': skde.Real(0.001, 1, log=True), "
            f"'{prefix}size': skde.Integer(1, 10), '{prefix}kind': ['a', 'b']}}, with names from "
            f"{names}."
        )
    space, starts = _joined(found)
    for dimension in space.values():
        if isinstance(dimension, Dimension):  # so that an edited copy of the space is recognised
            vars(dimension)["built_in"] = True
    return Ranges(space, starts)


def _joined(found: list[Ranges]) -> Ranges:
    """Return ranges that are searched together. Those with fewer starting points repeat them."""
    space = {name: dimension for each in found for name, dimension in each.space.items()}
    n_starts = max((len(each.starts) for each in found), default=0)
    starts: list[dict[str, Any]] = [{} for _ in range(n_starts)]
    for each in found:
        for start, own in zip(starts, itertools.cycle(each.starts or [{}])):
            names = own if own else each.space
            start.update({name: nearest(own.get(name), each.space[name]) for name in names})
    return Ranges(space, starts)


def _ranges(adapter: Adapter, data: Data) -> Iterator[Ranges]:
    """Yield the ranges of each known model and step. A vote or a stack holds several."""
    if isinstance(adapter, OneOfAdapter):
        yield _alternatives(adapter, data)
    elif (own := adapter.ranges(data)) is None:
        held = [(n, m, adapter.data_for_members(data)) for n, m in adapter.members().items()]
        for name, member, its_data in held + (adapter.steps(data) if data.tunes_steps else []):
            yield from _ranges(adapter_for(member, f"{adapter.prefix}{name}__"), its_data)
    else:
        if data.starts_as_set and own.starts:
            own.starts[0] |= {n: nearest(v, own.space[n]) for n, v in _as_set(adapter, own.space)}
        for part in filter(lambda part: part and part.space, (own, adapter.steered(data))):
            assert part is not None
            names = {name: adapter.prefix + adapter.spelling(name) for name in part.space}
            space, *starts = (
                {names[n]: each[n] for n in names} for each in (part.space, *part.starts)
            )
            yield Ranges(space, starts)


def _as_set(adapter: Adapter, names: Collection[str]) -> Iterator[tuple[str, Any]]:
    """Yield those of the parameters that don't have their defaults, with their values."""
    own = inspect.signature(type(adapter.model).__init__).parameters
    for name in names:
        value, default = adapter.value(name), getattr(own.get(name), "default", None)
        if value is not None and repr(value) != repr(default):
            yield name, value


def _alternatives(adapter: OneOfAdapter, data: Data) -> Ranges:
    """Return the choice, and under it each member's ranges. Members take turns to start."""
    choice, members = f"{adapter.prefix}choice", adapter.members()
    unable = [name for name in members if data.weighted and not _takes_weights(members[name])]
    if 0 < len(unable) < len(members):
        warnings.warn(f"{unable} can't take sample_weight, and are left out.", stacklevel=2)
        members = {name: members[name] for name in members if name not in unable}
    space: dict[str, Any] = {choice: Categorical(list(members))}
    turns, data = [], data.but(starts_as_set=True)
    for name, member in members.items():
        own = _joined(list(_ranges(adapter_for(member, f"{adapter.prefix}{name}__"), data)))
        space |= {key: only_when(d, {choice: [name]}) for key, d in own.space.items()}
        turns.append([{choice: name} | start for start in own.starts or [{}]])
    return Ranges(
        space, [start for turn in itertools.zip_longest(*turns) for start in turn if start]
    )


def _takes_weights(model: Any) -> bool:
    *_, last = _inwards(model)
    if not hasattr(last.model, "predict") or last.members():
        return True
    return has_fit_parameter(last.model, "sample_weight")


def only_when(dimension: Any, when: Any) -> Any:
    """Return a dimension or a list of values, under a further condition if there is one."""
    if not when:
        return dimension
    if isinstance(dimension, list):
        are_numbers = all(type(value) in (int, float) for value in dimension)
        dimension = Ordinal(dimension) if are_numbers else Categorical(dimension)
    return dataclasses.replace(dimension, when={**(dimension.when or {}), **when})
