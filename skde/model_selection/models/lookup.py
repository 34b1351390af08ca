"""Finds the ranges for an estimator, wherever in it the model lies."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

from sklearn.pipeline import Pipeline

from skde.model_selection.models import smooth, trees
from skde.model_selection.models.nesting import class_name, last_step, wrapped
from skde.model_selection.models.ranges import Data, Ranges
from skde.space import Integer, Ordinal, Real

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
    trees.gradient_boosting: ("GradientBoosting",),
    trees.histogram_boosting: ("HistGradientBoosting",),
    trees.lightgbm: ("LGBM",),
    trees.xgboost: ("XGB",),
    trees.catboost: ("CatBoost",),
}
_BY_NAME = {
    name + ending: family
    for family, names in _FAMILIES.items()
    for name in names
    for ending in ("Classifier", "Regressor", "")
    if name + ending != "CatBoost"  # the base class, which is neither
}
_TAKE_ANY_NAME = (trees.lightgbm, trees.xgboost, trees.catboost)


def default_space(estimator: Any, X: Any = None, y: Any = None) -> dict[str, Any]:
    """Return the space that `DESearchCV` searches when it is given none.

    Parameters
    ----------
    estimator : estimator
        A common classifier or regressor of scikit-learn, LightGBM, XGBoost or CatBoost. It may end
        a pipeline, or lie inside a wrapper such as ``CalibratedClassifierCV``.
    X, y : array-like, optional
        The data, to whose size and scale the ranges are fitted. Without it they suit a thousand
        standardised rows.

    Returns
    -------
    dict
        A new dict of parameter names and dimensions, to edit and pass as `param_distributions`.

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
    recipes = list(_recipes(estimator, "", data))
    if not recipes:
        prefix, model = last_step(estimator)
        own = model.get_params(deep=False) if hasattr(model, "get_params") else {}
        raise ValueError(
            f"There is no built-in space for {type(model).__name__}. Write one as "
            f"param_distributions, such as {{'{prefix}rate': skde.Real(0.001, 1, log=True), "
            f"'{prefix}size': skde.Integer(1, 10), '{prefix}kind': ['a', 'b']}}, with names from "
            f"{[prefix + name for name in own]}."
        )
    space = {name: dimension for each in recipes for name, dimension in each.space.items()}
    starts: list[dict[str, Any]] = [{} for _ in range(max(len(each.starts) for each in recipes))]
    for each in recipes:
        for start, own in zip(starts, itertools.cycle(each.starts or [{}])):
            start.update({name: _nearest(own.get(name), d) for name, d in each.space.items()})
    return Ranges(space, starts)


def _recipes(model: Any, prefix: str, data: Data) -> Iterator[Ranges]:
    """Yield a recipe for each known model. A vote or a stack holds several."""
    family = _BY_NAME.get(class_name(model))
    if family is not None:
        yield from _prefixed(family, model, prefix, data)
    elif isinstance(model, Pipeline):
        *earlier, (name, last) = model.steps
        steps = [*data.steps, *(step for _, step in earlier if hasattr(step, "transform"))]
        yield from _recipes(last, f"{prefix}{name}__", Data(data.X, data.y, data.n_rows, steps))
    else:
        y = None if class_name(model) == "TransformedTargetRegressor" else data.y
        # Many wrappers fit on a part of the rows.
        inner_data = Data(data.X, y, max(data.n_rows // 2, 1), data.steps)
        for name, inner in wrapped(model):
            yield from _recipes(inner, f"{prefix}{name}__", inner_data)


def _prefixed(family: Any, model: Any, prefix: str, data: Data) -> Iterator[Ranges]:
    space, starts = family(model, data)
    names = [name for name in space if family in _TAKE_ANY_NAME or name in model.get_params()]
    if names:
        yield Ranges(
            {prefix + name: space[name] for name in names},
            [{prefix + name: start[name] for name in names} for start in starts],
        )


def _nearest(value: Any, dimension: Any) -> Any:
    """Move a starting value into a dimension that the data or the user's settings have narrowed."""
    if isinstance(dimension, Real | Integer):
        ends: Any = dimension.low, dimension.high
        return min(max(value, ends[0]), ends[1])
    choices = list(dimension.values if isinstance(dimension, Ordinal) else dimension)
    return value if value in choices else choices[0]
