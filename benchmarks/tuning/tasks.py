"""Tuning tasks on the data that scikit-learn ships, small enough for thousands of fits."""

from typing import Any, NamedTuple

from sklearn import datasets
from sklearn.decomposition import PCA
from sklearn.ensemble import (
    ExtraTreesRegressor,
    GradientBoostingClassifier,
    GradientBoostingRegressor,
    RandomForestClassifier,
)
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LogisticRegression, RidgeClassifier, SGDRegressor
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler, scale
from sklearn.svm import SVC, SVR

from benchmarks.tuning.searchers import Branches
from skde import Integer, Real


class Task(NamedTuple):
    """What to tune, where to search, on which data, and for which score."""

    estimator: Any
    branches: Branches
    data: str
    scoring: str


def split(data: str) -> list[Any]:
    """Return 300 rows to search on, and the rest to test on."""
    X, y = getattr(datasets, f"load_{data}")(return_X_y=True)
    if data == "diabetes":
        return train_test_split(scale(X), scale(y), train_size=300, random_state=0)
    X = X / 16 if data == "digits" else X
    return train_test_split(X, y, train_size=300, random_state=0, stratify=y)


def _log(low: float, high: float) -> Real:
    return Real(low, high, log=True)


_SVM: dict[str, Any] = {"C": _log(1e-3, 1e3), "gamma": _log(1e-5, 10)}
_KERNELS: Branches = [
    _SVM | {"kernel": ["rbf"]},
    _SVM | {"kernel": ["poly"], "degree": Integer(2, 5), "coef0": Real(-1, 1)},
    _SVM | {"kernel": ["sigmoid"], "coef0": Real(-1, 1)},
]
_TREES = {
    "max_depth": Integer(1, 10),
    "min_samples_leaf": Integer(1, 60, log=True),
    "max_features": Real(0.05, 1),
}
_BOOSTING = _TREES | {"learning_rate": _log(0.005, 1), "subsample": Real(0.2, 1)}
_FOREST = _TREES | {"bootstrap": [True, False], "min_samples_split": Integer(2, 40, log=True)}
_SGD = {
    "loss": ["squared_error", "huber", "epsilon_insensitive"],
    "alpha": _log(1e-6, 10),
    "l1_ratio": Real(0, 1),
    "epsilon": _log(1e-3, 3),
    "learning_rate": ["constant", "invscaling", "adaptive"],
    "eta0": _log(1e-5, 0.05),
    "average": [True, False],
}
_NEIGHBOURS = {
    "model": [KNeighborsClassifier()],
    "model__n_neighbors": Integer(1, 50, log=True),
    "model__weights": ["uniform", "distance"],
    "model__p": [1, 2],
}
_RBF = {"model": [SVC()], "model__C": _log(1e-2, 1e3), "model__gamma": _log(1e-4, 10)}
_LOGISTIC = {"model": [LogisticRegression(solver="liblinear")], "model__C": _log(1e-3, 1e3)}
_RIDGE = {"model": [RidgeClassifier()], "model__alpha": _log(1e-3, 1e3)}
_SELECT = {"scale": [StandardScaler(), MinMaxScaler()], "select__k": Integer(1, 30)}
_PROJECT = {"pca__n_components": Integer(2, 50), "pca__whiten": [True, False]}

DEVELOPMENT = {
    "svm-digits": Task(SVC(), _KERNELS, "digits", "accuracy"),
    "svr-diabetes": Task(
        SVR(max_iter=20_000), [_SVM | {"epsilon": _log(1e-3, 2)}], "diabetes", "r2"
    ),
    "boosting-diabetes": Task(
        GradientBoostingRegressor(n_estimators=15, random_state=0), [_BOOSTING], "diabetes", "r2"
    ),
    "forest-cancer": Task(
        RandomForestClassifier(6, random_state=0),
        [_FOREST | {"criterion": ["gini", "entropy"]}],
        "breast_cancer",
        "neg_brier_score",
    ),
    "pipeline-cancer": Task(
        Pipeline([("scale", StandardScaler()), ("select", SelectKBest()), ("model", SVC())]),
        [_SELECT | model for model in (_RBF, _LOGISTIC, _NEIGHBOURS)],
        "breast_cancer",
        "balanced_accuracy",
    ),
    "sgd-diabetes": Task(
        SGDRegressor(penalty="elasticnet", max_iter=30, random_state=0), [_SGD], "diabetes", "r2"
    ),
}
# These had no part in choosing ScreenedDE's settings.
ASIDE = {
    "boosting-cancer": Task(
        GradientBoostingClassifier(n_estimators=8, random_state=0),
        [_BOOSTING],
        "breast_cancer",
        "neg_log_loss",
    ),
    "forest-diabetes": Task(ExtraTreesRegressor(6, random_state=0), [_FOREST], "diabetes", "r2"),
    "pipeline-digits": Task(
        Pipeline([("pca", PCA(svd_solver="covariance_eigh")), ("model", SVC())]),
        [_PROJECT | model for model in (_RBF, _RIDGE, _NEIGHBOURS)],
        "digits",
        "accuracy",
    ),
}
TASKS = DEVELOPMENT | ASIDE
