"""Tune a scikit-learn pipeline on Ray, where each fold of each candidate is one task.

    python examples/ray_search.py

It joins the cluster that ``ray start`` or ``RAY_ADDRESS`` points to, or starts Ray on this machine.
"""

from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from skde import DESearchCV, Real


def main() -> None:
    X, y = load_breast_cancer(return_X_y=True)
    X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)
    search = DESearchCV(
        make_pipeline(StandardScaler(), SVC()),
        {"svc__C": Real(1e-2, 1e3, log=True), "svc__gamma": Real(1e-5, 1, log=True)},
        n_iter=24,
        backend="ray",
        max_pending=8,  # 8 candidates of 5 folds: work for 40 CPUs
        random_state=0,
    ).fit(X_train, y_train)
    print("Best settings:", {name: f"{value:.3g}" for name, value in search.best_params_.items()})
    print(f"Cross-validated accuracy: {search.best_score_:.3f}")
    print(f"Held-out accuracy: {search.score(X_test, y_test):.3f}")


if __name__ == "__main__":
    main()
