"""Tune a pipeline that reads handwritten digits, beside RandomizedSearchCV at the same budget."""

import time
from typing import Any

from scipy.stats import loguniform, randint, uniform
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.model_selection import RandomizedSearchCV, train_test_split
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.svm import SVC

from skde import DESearchCV

PIPELINE = Pipeline([("scale", None), ("pca", PCA(random_state=0)), ("svc", SVC())])
COMMON = {
    "scale": [StandardScaler(), MinMaxScaler(), "passthrough"],
    "pca__n_components": randint(2, 61),
    "svc__C": loguniform(1e-3, 1e3),
    "svc__gamma": loguniform(1e-5, 10),
}
# One dict per kernel, because only the polynomial one has a degree and an offset.
SPACE = [
    {**COMMON, "svc__kernel": ["rbf"]},
    {**COMMON, "svc__kernel": ["poly"], "svc__degree": [2, 3, 4], "svc__coef0": uniform(0, 2)},
]


def report(search: Any, seconds: float, held_out: float) -> None:
    """Print a fitted search's scores and its best settings."""
    print(f"\n{type(search).__name__}: {search.n_iter} candidates in {seconds:.1f} s")
    print(f"  cross-validated accuracy  {search.best_score_:.4f}")
    print(f"  held-out accuracy         {held_out:.4f}")
    for name, value in sorted(search.best_params_.items()):
        print(f"  {name:<25} {format(value, '.4g' if isinstance(value, float) else '')}")
    print()


def main() -> None:
    X, y = load_digits(return_X_y=True)
    X_train, X_test, y_train, y_test = train_test_split(
        X, y, train_size=600, stratify=y, random_state=0
    )
    for search_class in (DESearchCV, RandomizedSearchCV):
        search = search_class(PIPELINE, SPACE, n_iter=50, cv=3, random_state=0, verbose=1)
        started = time.perf_counter()
        search.fit(X_train, y_train)
        report(search, time.perf_counter() - started, search.score(X_test, y_test))


if __name__ == "__main__":
    main()
