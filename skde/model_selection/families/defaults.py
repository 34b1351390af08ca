"""`default_models`: the families that suit a table, each with its own preprocessing."""

import contextlib
import importlib
import operator
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import ensemble, get_config, linear_model, neural_network, preprocessing
from sklearn.base import clone
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.impute import SimpleImputer
from sklearn.kernel_approximation import Nystroem
from sklearn.model_selection import KFold
from sklearn.pipeline import Pipeline
from sklearn.utils import check_consistent_length

from skde._checks import refusal
from skde.model_selection.families.columns import Feature, is_missing, read_columns
from skde.model_selection.families.reading import CATEGORIES, LARGEST, USABLE, chain, reader, words
from skde.model_selection.models.wrappers import READER
from skde.model_selection.one_of import OneOf

_FEW_LEVELS, _MANY_LEVELS = 10, 32  # of a category
_MOST_LBFGS_ROWS, _MOST_KERNEL_ROWS, _MOST_FOREST_ROWS = 15_000, 20_000, 50_000
_MOST_DENSE_CELLS = 100_000_000  # of the features of a linear model or a network
_MOST_SPLINES = 200  # columns
_MOST_CLASSES = 50  # that are written as whole numbers


def default_models(X: Any, y: Any, task: str | None = None) -> OneOf:
    """Return the families of models that are installed and suit a table, for `DESearchCV`.

    Each is a pipeline that takes the table as it is, and can be inspected and edited. Only the
    kinds of the columns are decided here; all else is fitted with the model. A warning names the
    columns that are left out.

    Parameters
    ----------
    X : pandas or polars DataFrame, or array-like of shape (n_samples, n_features)
        It may hold numbers, booleans, categories, text, dates and missing values.
    y : array-like of shape (n_samples,)
    task : {"classification", "regression"}, optional
        By default it is read from `y`.

    Returns
    -------
    OneOf

    Raises
    ------
    ValueError
        If no column can be used, or if `y` could be either classes or quantities.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skde import default_models
    >>> default_models(*load_iris(return_X_y=True)).estimators["network"][-1].solver
    'lbfgs'
    """
    if sparse.issparse(X):
        raise TypeError("default_models takes a data frame or a dense array, and X is sparse.")
    X = X if hasattr(X, "shape") else np.asarray(X, dtype=object)
    if len(X.shape) != 2:
        raise ValueError(refusal("The shape of X", X.shape, "(n_samples, n_features)"))
    check_consistent_length(X, y)
    classifies, columns = _is_classification(y, task), list(read_columns(X))
    names = list(getattr(X, "columns", range(X.shape[1])))
    if unused := [
        f"{names[j]!r} ({c.kind})" for j, c in enumerate(columns) if c.kind not in USABLE
    ]:
        listed = ", ".join(unused[:20]) + f" and {len(unused) - 20} more" * (len(unused) > 20)
        if len(unused) == len(columns):
            raise ValueError(f"No column of X can be used: {listed}.")
        warnings.warn(f"These columns are left out: {listed}.", stacklevel=2)
    table = _Table([c for c in columns if c.kind in USABLE], X, classifies)
    # scikit-learn takes columns by position unless their names are text.
    by_label = hasattr(X, "iloc") and not isinstance(names[0], str)
    first = [("order_columns", chain(operator.itemgetter(names))[0])] * by_label
    members = {name: clone(Pipeline([*first, *steps])) for name, steps in _families(table)}
    for member in members.values():
        _keep_to_arrays(member)
        if get_config()["enable_metadata_routing"]:
            _request_weights(member)
    return OneOf(members)


def _is_classification(y: Any, task: str | None) -> bool:
    if task not in (None, "classification", "regression"):
        raise ValueError(refusal("task", task, "None, 'classification' or 'regression'"))
    values = np.asarray(y)
    if values.shape[1:] not in ((), (1,)) or not values.ndim:
        raise ValueError(refusal("The shape of y", values.shape, "(n_samples,)"))
    if n_missing := is_missing(values := values.ravel()).sum():
        raise ValueError(f"y has {n_missing:,} missing values. Leave those rows out.")
    is_listed = str(getattr(y, "dtype", "")).startswith(("category", "Categorical", "Enum"))
    are_words = values.dtype.kind in "OUST" and any(isinstance(v, str | bytes) for v in values)
    if are_words and task == "regression":
        raise ValueError(f"A regression needs numbers, and y holds text such as {values[0]!r}.")
    labels, counts = np.unique(values if are_words else values.astype(float), return_counts=True)
    if len(labels) < 2:
        raise ValueError("y has a single value, so there is nothing to learn.")
    if task is not None:
        return task == "classification"
    if are_words and len(labels) > max(_MOST_CLASSES, len(values) / 5):
        found = f"text with {len(labels):,} different values, such as {labels[0]!r}"
    elif are_words or is_listed:
        return True
    elif (labels % 1).any() or len(labels) > min(_MOST_CLASSES, max(len(values) / 4, 10)):
        return False
    elif len(labels) == 2 or (
        (labels == np.arange(len(labels))).all()
        and (len(labels) < 5 or counts.min() > counts.max() / 4)
    ):
        return True
    else:
        found = f"{len(labels)} whole numbers from {labels[0]:g} to {labels[-1]:g}"
    raise ValueError(
        f"y holds {found}, which may be classes or quantities. "
        "Pass task='classification' or task='regression'."
    )


class _Table:
    """The preprocessing for one table. The reader puts the categories first, and the text last."""

    def __init__(self, columns: list[Feature], X: Any, classifies: bool) -> None:
        self.n_rows, self.classifies = X.shape[0], classifies
        self.kind = "Classifier" if classifies else "Regressor"
        columns = sorted(columns, key=lambda c: (USABLE.index(c.kind), c.n_distinct > 5))
        self.read = READER, reader(columns, hasattr(X, "iloc"), classifies)
        self.texts = [column.key for column in columns if column.kind == "text"]
        self._keys = [column.key for column in columns]
        self._levels = [column.n_distinct for column in columns if column.kind in CATEGORIES]
        self._has_others = len(self._levels) < len(columns)
        is_curved = [
            c.kind in USABLE[3:-1] and (c.n_distinct > 5 or c.kind != "number") for c in columns
        ]
        self._curved: Any = np.flatnonzero(is_curved).tolist()
        self._curved = self._curved if len(self._curved) <= _MOST_SPLINES else []
        self.width = (
            sum(min(n, _MANY_LEVELS) for n in self._levels) + len(columns) + 6 * len(self._curved)
        )
        if self._curved and not self.texts:  # a date makes several columns
            self._curved = slice(self._curved[0], None)

    def categories(self, above: float = 0, most: float = np.inf) -> list[int]:
        """Return the places of the categories with so many levels."""
        return [j for j, n in enumerate(self._levels) if above < n <= most]

    def for_trees(self) -> list[tuple[str, Any]]:
        """Keep every column, and add one for each of few levels, or the target's mean of many."""
        parts = [
            ("means", self._means(), self._with_means(_FEW_LEVELS)),
            ("one_hot", _one_hot(), self.categories(2, _FEW_LEVELS)),
        ]
        if not any(columns for *_, columns in parts):
            return [self.read]
        return [
            self.read,
            ("encode", _side_by_side(("all", "passthrough", slice(0, None)), *parts)),
        ]

    def dense(self, splines: bool) -> list[tuple[str, Any]]:
        """Scale the numbers, and either add splines of them, or draw their outliers in."""
        scaled = [_imputer(add_indicator=True), preprocessing.StandardScaler()]
        if not splines:
            scaled += [operator.methodcaller("__truediv__", 2), np.arcsinh, clone(scaled[1])]
        ranks = preprocessing.QuantileTransformer(
            n_quantiles=min(100, self.n_rows // 10 + 2), subsample=5000, random_state=0
        )
        curves = chain(_imputer(), ranks, preprocessing.SplineTransformer(n_knots=4, degree=2))
        encode = _side_by_side(
            ("one_hot", _one_hot(), self.categories()),
            ("means", chain(self._means(), clone(scaled[1])), self._with_means(_MANY_LEVELS)),
            ("scaled", chain(*scaled), slice(len(self._levels), None) if self._has_others else []),
            ("splines", curves, self._curved if splines else []),
        )
        steps = [self.read, ("encode", encode)]
        if not (splines and self.texts):
            return steps
        parts = [(f"words_{i}", words(), key) for i, key in enumerate(self.texts)]
        parts.append(("table", Pipeline(steps), self._keys))
        return [("encode", ColumnTransformer(parts, sparse_threshold=1))]

    def _with_means(self, above: int) -> list[int]:
        # Under metadata routing, the TargetEncoder of scikit-learn 1.9 fails without groups.
        return [] if get_config()["enable_metadata_routing"] else self.categories(above)

    def _means(self) -> Any:
        encoder = preprocessing.TargetEncoder(
            target_type="auto" if self.classifies else "continuous"
        )
        if encoder.get_params().get("shuffle") is True:  # before scikit-learn 1.9
            return encoder.set_params(random_state=0)
        return encoder.set_params(cv=KFold(5, shuffle=True, random_state=0))

    def numbered(self, booster: Any) -> Any:
        """Return a booster that takes any classes, and predicts them as they were written."""
        return (
            ensemble.VotingClassifier([("booster", booster)], voting="soft")
            if self.classifies
            else booster
        )

    def linear(self, penalty: float) -> Any:
        """Return a ridge or a logistic regression."""
        if not self.classifies:
            return linear_model.Ridge(penalty)
        model = linear_model.LogisticRegression(max_iter=1000, tol=1e-3 * min(10 * penalty, 1))
        strength = {"alpha": penalty} if "alpha" in model.get_params() else {"C": 1 / penalty}
        return model.set_params(**strength)


def _one_hot() -> Any:
    options = {"handle_unknown": "ignore", "sparse_output": False, "max_categories": _MANY_LEVELS}
    return preprocessing.OneHotEncoder(**options)


def _imputer(**options: Any) -> Any:
    return SimpleImputer(strategy="median", keep_empty_features=True, **options)


def _side_by_side(*parts: tuple[str, Any, Any]) -> ColumnTransformer:
    return ColumnTransformer([part for part in parts if part[2] != []], sparse_threshold=0)


def _families(table: _Table) -> Iterator[tuple[str, list[tuple[str, Any]]]]:
    """Yield each family's steps, in the order of what it added to an ensemble for its time."""
    n, trees = table.n_rows, table.for_trees()
    boosters = {name: [*trees, ("model", model)] for name, model in _boosters(table)}
    yield (first := next(iter(boosters))), boosters.pop(first)
    if "catboost" in boosters:
        yield "catboost", boosters.pop("catboost")
    if is_small := n * table.width <= _MOST_DENSE_CELLS:
        yield "network", [*table.dense(splines=False), ("model", _network(table))]
    if n <= _MOST_FOREST_ROWS:
        leaf = 1 + n // 10_000 + (not table.classifies)
        forest = getattr(ensemble, f"ExtraTrees{table.kind}")(
            48, max_features=0.5, min_samples_leaf=leaf, random_state=0
        )
        fill = SimpleImputer(strategy="constant", fill_value=-LARGEST, keep_empty_features=True)
        yield "extra_trees", [*trees, ("fill", fill), ("model", forest)]
    if is_small:
        yield "linear", [*table.dense(splines=True), ("model", table.linear(3.0))]
    if is_small and n <= _MOST_KERNEL_ROWS:
        kernel = (
            "kernel",
            Nystroem("laplacian", n_components=min(400, n // 2 - 1 or 1), random_state=0),
        )
        yield "kernel", [*table.dense(splines=False), kernel, ("model", table.linear(0.01))]
    yield from boosters.items()


def _network(table: _Table) -> Any:
    """Return a perceptron. On a short table, a small one that sees all rows at once is quickest."""
    n, make = table.n_rows, getattr(neural_network, f"MLP{table.kind}")
    if n <= _MOST_LBFGS_ROWS:
        network = make(hidden_layer_sizes=(64,), solver="lbfgs", alpha=2.0, max_iter=100)
    else:
        network = make(hidden_layer_sizes=(128, 128), alpha=0.003, learning_rate_init=0.002)
        network.set_params(batch_size=128 if n < 50_000 else 256, max_iter=max(300_000 // n, 8))
    network.set_params(random_state=0)
    if table.classifies:
        return network
    return TransformedTargetRegressor(network, transformer=preprocessing.StandardScaler())


def _boosters(table: _Table) -> Iterator[tuple[str, Any]]:
    """Yield the boosters that are installed, the quickest first, or else scikit-learn's."""
    n, libraries = table.n_rows, {}
    for name, prefix in ("lightgbm", "LGBM"), ("xgboost", "XGB"), ("catboost", "CatBoost"):
        with contextlib.suppress(Exception):  # it may be installed without what it needs
            libraries[name] = getattr(importlib.import_module(name), prefix + table.kind)
    if get_config()["enable_metadata_routing"]:
        libraries.pop("catboost", None)  # to which no weights can be routed
    leaves, least = int(np.clip(n**0.5 / 4, 8, 96)), int(np.clip(n**0.5 / 10, 3, 19))
    shared = {"learning_rate": 0.07 if n < 1500 else 0.11, "random_state": 0}
    if make := libraries.get("lightgbm"):
        model = make(num_leaves=leaves, min_child_samples=least, colsample_bytree=0.6, **shared)
        model.set_params(subsample=0.8, subsample_freq=1, reg_lambda=1.0, importance_type="gain")
        yield "lightgbm", model.set_params(n_jobs=0, verbose=-1)  # the threads that OpenMP may have
    if make := libraries.get("xgboost"):
        yield (
            "xgboost",
            table.numbered(make(max_depth=6, colsample_bytree=0.5, subsample=0.8, **shared)),
        )
    if make := libraries.get("catboost"):
        model = make(depth=6, rsm=0.35, border_count=128, l2_leaf_reg=1.5, random_seed=0)
        model.set_params(learning_rate=0.12 if n < 10_000 else 0.2, thread_count=1)
        yield "catboost", table.numbered(model.set_params(verbose=0, allow_writing_files=False))
    if not libraries:
        model = getattr(ensemble, f"HistGradientBoosting{table.kind}")(**shared)
        model.set_params(max_leaf_nodes=leaves, min_samples_leaf=least, max_features=0.5)
        yield "boosting", model.set_params(l2_regularization=1.0)


def _keep_to_arrays(member: Pipeline) -> None:
    """Make the steps hand on arrays, whatever output scikit-learn is configured to give."""
    for part in member.get_params().values():
        if hasattr(part, "set_output"):
            with contextlib.suppress(ValueError):  # it holds a vectorizer, which has no such choice
                part.set_output(transform="default")


def _request_weights(member: Pipeline) -> None:
    """Route the rows' weights to the model, and to none of the steps before it."""
    for name, part in member.get_params().items():
        for method in "fit", "score":
            with contextlib.suppress(AttributeError, TypeError):
                is_model = name.startswith("model") and not name.endswith("transformer")
                getattr(part, f"set_{method}_request")(sample_weight=is_model)
