import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.neighbors import KNeighborsClassifier

from skde import DESearchCV
from skde.model_selection.folds.splits import Folds
from tests.model_selection.fakes import ROWS, Dial, assert_same_results, dial_search


def flattering(estimator, X):
    return estimator.score(X) + 1 / estimator.other


def resource_search(**options):
    defaults = {"resource": "other", "n_iter": 8, "cv": 2, "scoring": flattering, "refit": True}
    return dial_search(Dial(other=27), **defaults | options)


@pytest.mark.parametrize("racing", [False, True])
def test_the_budget_buys_more_candidates_and_only_a_full_one_wins(racing):
    search = resource_search(racing=racing).fit(ROWS)
    resources = search.cv_results_["n_resources"]
    assert (resources.min(), resources.max()) == (3, 27)
    assert 7 < resources.sum() / 27 <= 8 < len(set(search.cv_results_["param_x"]))
    assert search.cv_results_["param_other"].tolist() == resources.tolist()
    assert search.best_estimator_.other == 27
    assert search.history_["best_value"][-1] == search.best_score_
    assert search.best_score_ < np.nanmax(search.cv_results_["mean_test_score"])


def test_it_resumes_as_an_unbroken_search(tmp_path, fits):
    unbroken, search = resource_search().fit(ROWS), resource_search(journal=tmp_path / "s.jsonl")
    Dial.fits_left = 25
    with pytest.raises(KeyboardInterrupt):
        search.fit(ROWS)
    Dial.fits_left = None
    assert_same_results(unbroken, search.set_params(backend="threads", n_jobs=2).fit(ROWS))


def test_rows_as_the_resource_in_the_one_line_search():
    def training_rows(estimator, X, y):
        return {"rows": estimator.n_samples_fit_, "accuracy": np.mean(estimator.predict(X) == y)}

    X, y = make_classification(400, 5, random_state=0)
    search = DESearchCV(KNeighborsClassifier(), resource="n_samples", n_iter=5, cv=2)
    results = (
        clone(search).set_params(scoring=training_rows, refit="accuracy").fit(X, y).cv_results_
    )
    np.testing.assert_allclose(results["mean_test_rows"], results["n_resources"] / 2, atol=1)
    assert results["n_resources"].min() == 60
    assert set(results["status"]) == {"complete"}
    ensemble = search.set_params(ensemble=True).fit(X, y).best_estimator_
    assert {model.n_samples_fit_ for model in ensemble.estimators_} == {200}


def test_a_subsample_keeps_every_class_and_lies_within_a_larger_one():
    train, classes = np.arange(10, 110), np.arange(110) > 105
    folds = Folds([(train, np.arange(10))], classes, classes)
    small, large = (folds.subsample(0, share, by_class=True) for share in (0.1, 0.5))
    assert classes[small].sum() == 2
    assert set(small) < set(large) < set(train)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resource": "epochs"}, "a parameter of the estimator"),
        ({"resource": "x", "max_resources": 9}, "in param_distributions too"),
        ({"resource": "n_jobs"}, "max_resources must be a number"),
        ({"min_resources": 27}, "less than max_resources"),
        ({"min_resources": 0}, "'min_resources'"),
        ({"resource": "n_samples", "max_resources": 11}, "at most the 10 rows"),
        ({"resource": "n_samples", "min_resources": 0.5}, "whole number"),
        ({"resource": None, "min_resources": 3}, "need a resource"),
    ],
)
def test_bad_resources_are_refused_before_any_fit(options, message, fits):
    with pytest.raises((TypeError, ValueError), match=message):
        resource_search(**options).fit(ROWS)
    assert not fits
