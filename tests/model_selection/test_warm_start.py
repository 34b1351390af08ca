"""`warm_start_from` in a search: the old winner is always a candidate."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.svm import SVC

from skde import DESearchCV, OneOf, Real

X, Y = make_classification(240, 6, random_state=0)
THEN, NOW = (X[:120], Y[:120]), (X[120:], Y[120:])
SPACE = {"C": Real(1e-3, 1e3, log=True), "gamma": Real(1e-4, 10, log=True)}
pytestmark = pytest.mark.filterwarnings("ignore:The best candidate has")


def search(estimator=None, space=SPACE, **arguments):
    defaults = {"n_iter": 8, "cv": 2, "random_state": 0}
    return DESearchCV(SVC() if estimator is None else estimator, space, **defaults | arguments)


@pytest.mark.parametrize("kind", ["search", "columns", "csv", "journal"])
def test_the_old_winner_comes_first_and_is_scored_anew(kind, tmp_path):
    old = search(journal=tmp_path / "old.jsonl").fit(*THEN)
    pd.DataFrame(old.cv_results_).to_csv(tmp_path / "old.csv")
    sources = {"search": old, "columns": old.cv_results_, "csv": tmp_path / "old.csv"}
    new = search(warm_start_from=sources.get(kind, old.journal), random_state=1).fit(*NOW)
    assert new.cv_results_["params"][0] == pytest.approx(old.best_params_)
    assert len(new.cv_results_["params"]) == 8
    alone = search(n_iter=1, initial_params=old.best_params_).fit(*NOW)
    assert new.cv_results_["mean_test_score"][0] == alone.best_score_ != old.best_score_


@pytest.mark.parametrize(
    ("estimator", "space", "arguments"),
    [
        (HistGradientBoostingClassifier(max_iter=8), "auto", {"n_iter": 3}),
        (SVC(C=1e9), "auto", {}),
        (OneOf({"svm": SVC(), "linear": LogisticRegression()}), "auto", {}),
        (SVC(), [{"kernel": ["linear"], "C": [0.1, 1]}, SPACE], {}),
        (SVC(), SPACE, {"resource": "n_samples", "min_resources": 40, "n_iter": 4}),
        (SVC(), SPACE, {"scoring": ["accuracy", "roc_auc"], "refit": "roc_auc"}),
        (SVC(), SPACE, {"refit": lambda results: 3}),
        (SVC(), SPACE, {"objective_metric": ["score", "fit_time"]}),
        (SVC(), SPACE, {"initial_params": {}, "n_iter": 2, "optimizer": "jade"}),
        (LogisticRegression(), "auto", {"ensemble": True, "racing": True}),
    ],
)
def test_it_works_with_each_feature(estimator, space, arguments):
    old = search(estimator, space, **arguments).fit(*THEN)
    new = search(estimator, space, warm_start_from=old, **arguments).fit(*NOW)
    wanted = {name: v for name, v in old.best_params_.items() if not name.endswith("max_iter")}
    assert any(wanted.items() <= params.items() for params in new.cv_results_["params"])


def test_of_a_table_with_several_scores_it_reads_the_one_that_it_follows():
    old = {"param_C": [1.0, 2.0], "param_gamma": [0.1, 0.2], "mean_test_accuracy": [0.9, 0.8]}
    old["mean_test_roc_auc"] = [0.8, 0.9]
    for metric, best in ("accuracy", 1.0), ("roc_auc", 2.0):
        new = search(scoring=["accuracy", "roc_auc"], refit=metric, n_iter=1, warm_start_from=old)
        assert new.fit(*NOW).best_params_["C"] == best


def test_a_winner_that_the_user_has_ruled_out_draws_a_warning():
    old = search(n_iter=1, initial_params={"C": 100.0, "gamma": 0.1}).fit(*THEN)
    with pytest.warns(UserWarning, match="not in param_distributions, so its nearest point"):
        new = search(space=SPACE | {"C": Real(0.1, 2)}, warm_start_from=old).fit(*NOW)
    assert new.cv_results_["params"][0] == {"C": 2.0, "gamma": 0.1}
    with pytest.warns(UserWarning, match="breaks the constraints"):
        new = search(constraints=lambda p: p["C"] - 1, warm_start_from=old).fit(*NOW)
    assert max(new.cv_results_["param_C"]) <= 1


def test_it_is_cloned_pickled_and_resumed(tmp_path):
    new = search(warm_start_from=search().fit(*THEN))
    whole = clone(new).fit(*NOW).cv_results_["mean_test_score"]
    new.set_params(journal=tmp_path / "new.jsonl", n_iter=5).fit(*NOW)
    resumed = pickle.loads(pickle.dumps(new)).set_params(n_iter=8).fit(*NOW)
    assert len(resumed.cv_results_["params"]) == 8
    np.testing.assert_array_equal(resumed.cv_results_["mean_test_score"][:4], whole[:4])


def test_a_source_without_results_is_refused():
    with pytest.raises(ValueError, match="warm_start_from is a DESearchCV with no results"):
        search(warm_start_from=search()).fit(*NOW)
