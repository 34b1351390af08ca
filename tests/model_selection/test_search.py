import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn import config_context
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.decomposition import PCA
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import accuracy_score, make_scorer
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import skde
from skde import DESearchCV, Integer, Real
from tests.model_selection.fakes import ROWS, SPACE, Dial, assert_same_results, dial_search

pytestmark = pytest.mark.filterwarnings("error", "ignore:A constant prediction")

X, y = make_classification(60, 5, random_state=0)
WEIGHTS = np.random.default_rng(0).random(60)
GROUPS = np.arange(60) % 4
C = {"C": Real(1e-2, 1e2, log=True)}


def assert_equal_to_grid_search(estimator, X=X, y=y, *, fit=None, **options):
    options = {"cv": 2, "return_train_score": True} | options
    search = DESearchCV(estimator, C, n_iter=3, random_state=0, **options).fit(X, y, **fit or {})
    points = [{"C": [params["C"]]} for params in search.cv_results_["params"]]
    grid = GridSearchCV(estimator, points, **options).fit(X, y, **fit or {})
    assert list(search.cv_results_) == [*grid.cv_results_, "status"]
    for key, column in grid.cv_results_.items():
        if not key.endswith("_time"):
            np.testing.assert_array_equal(search.cv_results_[key], column, key, strict=True)
    fitted = {name for name in vars(grid) if name.endswith("_")}
    fitted |= {"history_", "stop_reason_", "leaderboard_"}
    assert fitted == {n for n in vars(search) if n.endswith("_")}
    assert search.best_params_ == grid.best_params_
    assert search.expected_score_ <= search.best_score_
    assert search.score(X, y) == grid.score(X, y)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, pd.DataFrame, np.ndarray.tolist])
def test_scores_equal_grid_searchs(form):
    warnings.filterwarnings("ignore", "'C' was deprecated", FutureWarning)  # scikit-learn 1.10
    assert_equal_to_grid_search(LogisticRegression(), form(X), scoring="neg_log_loss")


def test_scores_equal_grid_searchs_on_a_precomputed_kernel():
    assert_equal_to_grid_search(SVC(kernel="precomputed"), X @ X.T)


def test_scores_equal_grid_searchs_with_several_metrics():
    assert_equal_to_grid_search(SVC(), scoring=["f1", "roc_auc"], refit="f1")


def test_scores_equal_grid_searchs_with_groups_and_weights():
    fit = {"groups": GROUPS, "sample_weight": WEIGHTS}
    assert_equal_to_grid_search(SVC(), fit=fit, cv=GroupKFold(2))
    with config_context(enable_metadata_routing=True):
        estimator = SVC().set_fit_request(sample_weight=True)
        scorer = make_scorer(accuracy_score).set_score_request(sample_weight=True)
        assert_equal_to_grid_search(estimator, fit=fit, cv=GroupKFold(2), scoring=scorer)


def test_the_search_closes_in_on_the_best_score():
    search = dial_search(n_iter=50, cv=2).fit(ROWS)
    assert search.best_params_["x"] == pytest.approx(0.3, abs=0.1)
    assert search.stop_reason_ == "max_evals"
    table = pd.DataFrame(search.cv_results_)
    assert table["status"].tolist() == ["complete"] * 50
    assert search.history_["best_value"].tolist() == table["mean_test_score"].cummax().tolist()


@pytest.mark.parametrize("optimizer", [*skde.OPTIMIZERS, skde.JADE(pop_size=6)])
def test_every_optimizer_can_drive_the_search(optimizer):
    space = {**SPACE, "other": ["a", "b"]}
    search = dial_search(space=space, optimizer=optimizer, n_iter=14, cv=2).fit(ROWS)
    assert len({repr(params) for params in search.cv_results_["params"]}) == 14
    assert search.history_["best_value"][-1] == search.best_score_


def test_each_choice_arrives_with_its_own_type():
    choices = [(50,), (50, 50), None, 3, 3.0, "sqrt", True, False, {0: 2}, SVC()]
    arrived = []

    def spy(estimator, X):
        arrived.append(estimator.other)
        return 0.0

    dial_search(space={"other": choices}, scoring=spy, cv=2).fit(ROWS)
    assert repr(arrived[::2]) == repr(choices)
    assert arrived[-1] is not choices[-1]


def test_a_pipelines_steps_can_be_chosen():
    pca = PCA()
    space = {
        "reduce": ["passthrough", pca],
        "reduce__n_components": Integer(1, 2, when={"reduce": [pca]}),
    }
    pipeline = Pipeline([("reduce", None), ("svc", SVC())])
    search = DESearchCV(pipeline, space, cv=2).fit(X, y)
    assert sorted(map(len, search.cv_results_["params"])) == [1, 2, 2]
    assert search.stop_reason_ == "exhausted"
    assert not hasattr(pca, "components_")


def test_a_list_of_dicts_sets_no_inactive_name_and_repeats_nothing():
    space = [{"other": ["fixed"]}, {"other": ["free"], "x": stats.uniform(-1, 2)}]
    points = dial_search(space=space, n_iter=20, cv=2).fit(ROWS).cv_results_["params"]
    assert [params for params in points if params["other"] == "fixed"] == [{"other": "fixed"}]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"space": {"ex": [1]}}, "Invalid parameter 'ex'"),
        ({"space": [SPACE, {"ex": [1]}]}, "Invalid parameter 'ex'"),
        ({"space": {"x": range(999), "ex": Real(0, 1, when={"x": 7})}}, "Invalid parameter 'ex'"),
        ({"space": {"other": [SVC(), Ridge()], "other__C": [1]}}, "Invalid parameter 'C'"),
        ({"space": {"x": Real(1, 0)}}, "Dimension 'x'"),
        ({"space": [(0, 1)]}, "param_distributions must be"),
        ({"n_iter": 0}, "'n_iter'"),
        ({"optimizer": "tpe"}, "optimizer must be"),
        ({"racing": "yes"}, "'racing'"),
        ({"patience": 0}, "patience must be"),
        ({"backend": "gpu"}, "backend must be"),
        ({"backend": "threads", "eval_timeout": 1}, "eval_timeout"),
        ({"constraints": 3}, "constraints must be"),
        ({"random_state": "0"}, "random_state must be"),
        ({"scoring": ["f1", "recall"]}, "Set objective_metric"),
        ({"scoring": ["f1", "recall"], "objective_metric": "auc"}, "objective_metric must be"),
        ({"objective_metric": "f1"}, "objective_metric must be None"),
        ({"initial_params": 3}, "initial_params must be"),
        ({"initial_params": {"x": 2}}, "initial_params.*from -1.0 to 1.0, got 2"),
        ({"initial_params": {"other": 1}}, "initial_params.*'other'"),
        ({"initial_params": [{"x": 0}, {"x": 1}], "n_iter": 1}, "n_iter must be at least"),
        ({"initial_params": {"x": 1}, "constraints": lambda p: p["x"]}, "initial_params.*constr"),
    ],
)
def test_bad_arguments_are_refused_before_any_fit(options, message, fits):
    with pytest.raises((TypeError, ValueError), match=message):
        dial_search(**options).fit(ROWS)
    assert not fits


@pytest.mark.parametrize("make_cv", [lambda: KFold(shuffle=True), lambda: KFold().split(ROWS)])
def test_every_candidate_meets_the_same_folds(make_cv, fits):
    dial_search(cv=make_cv()).fit(ROWS)
    folds = [fold for _, fold in fits]
    assert folds == folds[:5] * 12


def test_a_failed_candidate_never_wins_whatever_error_score_is():
    with pytest.warns(FitFailedWarning, match="x is too high") as caught:
        search = dial_search(Dial(limit=0), error_score=0, n_iter=20, cv=2).fit(ROWS)
    table = pd.DataFrame(search.cv_results_)
    failed = table["param_x"] > 0
    assert len(caught) == 1
    assert table["status"].tolist() == np.where(failed, "failed", "complete").tolist()
    assert (table["mean_test_score"][failed] == 0).all()
    assert table["rank_test_score"][failed].min() > table["rank_test_score"][~failed].max()
    assert search.best_score_ == search.history_["best_value"][-1] < 0


def test_a_candidate_whose_scoring_failed_never_wins_either():
    search = dial_search(Dial(limit=0, trouble="score"), {"x": [1, -1]}, error_score=0)
    with pytest.warns(UserWarning, match="Scoring failed"):
        search.fit(ROWS)
    assert search.cv_results_["status"].tolist() == ["failed", "complete"]
    assert search.best_params_ == {"x": -1}


def test_the_search_raises_if_every_fit_failed_or_if_asked_to():
    with pytest.raises(ValueError, match="All the 60 fits failed"):
        dial_search(Dial(limit=-2)).fit(ROWS)
    with pytest.raises(FloatingPointError, match="x is too high"):
        dial_search(Dial(limit=0), error_score="raise").fit(ROWS)


def both_ends(estimator, X):
    return {"high": estimator.x, "low": -estimator.x}


@pytest.mark.parametrize(
    "scoring", [both_ends, {"high": lambda e, X: e.x, "low": lambda e, X: -e.x}]
)
@pytest.mark.parametrize(
    "options",
    [
        {"refit": "low"},
        {"objective_metric": "low"},
        {"objective_metric": "low", "refit": "high"},
        {"objective_metric": "low", "refit": lambda results: 0},
    ],
)
def test_the_search_follows_one_of_several_metrics(scoring, options):
    search = dial_search(scoring=scoring, n_iter=4, cv=2, **options).fit(ROWS)
    assert search.history_["best_value"][-1] == search.cv_results_["mean_test_low"].max()
    assert hasattr(search, "best_params_") == ("refit" in options)


def test_a_callable_with_several_metrics_is_refused_after_one_fit(fits):
    with pytest.raises(ValueError, match="Set objective_metric"):
        dial_search(scoring=both_ends).fit(ROWS)
    assert len(fits) == 1


def test_nothing_carries_over_between_fits():
    search = dial_search(refit=True, cv=2, optimizer=skde.JADE())
    first = pickle.loads(pickle.dumps(search.fit(ROWS)))
    assert_same_results(first, search.fit(ROWS * 2).fit(ROWS))
    assert_same_results(first, clone(search).fit(ROWS))
    assert not hasattr(search.set_params(refit=False).fit(ROWS), "best_estimator_")


def test_the_search_nests_in_cross_validation():
    search = DESearchCV(SVC(), C, n_iter=3, cv=2, random_state=0)
    folds = list(KFold(2).split(X))
    expected = [clone(search).fit(X[a], y[a]).score(X[b], y[b]) for a, b in folds]
    assert cross_val_score(search, X, y, cv=folds).tolist() == expected


def test_a_fitted_search_holds_results_only():
    stored = pickle.dumps(dial_search(backend="threads", n_jobs=2, n_iter=2).fit(ROWS))
    assert b"skde.core" not in stored
    assert b"skde.execution" not in stored


@pytest.mark.parametrize(
    ("initial_params", "expected"),
    [
        ({"x": 0.3, "other": "b"}, [{"x": 0.3, "other": "b"}]),
        ({}, [{"x": 0.1, "other": "a"}]),
        (Dial(x=0.1, other="a").get_params(), [{"x": 0.1, "other": "a"}]),
        (
            [{"x": 1}, {"x": 1.0}, {"other": "b"}],
            [{"x": 1, "other": "a"}, {"x": 0.1, "other": "b"}],
        ),
    ],
)
def test_initial_params_come_first_completed_by_the_estimators_own(initial_params, expected):
    space = {"x": Real(0.01, 1, log=True), "other": ["a", "b"]}
    search = dial_search(Dial(x=0.1, other="a"), space, initial_params=initial_params, n_iter=3)
    assert search.fit(ROWS).cv_results_["params"][: len(expected)] == expected


def test_a_small_grid_is_tried_once_each_in_grid_searchs_order(fits):
    space = {"x": [0.5, 0.1, 0.5], "other": np.array([2, 1])}
    search = dial_search(space=space, initial_params={"x": 0.1, "other": 1}, cv=2).fit(ROWS)
    points = [(params["other"], params["x"]) for params in search.cv_results_["params"]]
    assert points == [(1, 0.1), (2, 0.5), (2, 0.1), (1, 0.5)]


@pytest.mark.parametrize("space", [SPACE, {"x": [-0.5, 0.5]}])
def test_no_candidate_that_breaks_a_constraint_is_fitted(space, fits):
    dial_search(space=space, constraints=lambda params: params["x"]).fit(ROWS)
    assert max(x for x, _ in fits) <= 0


def test_patience_ends_a_search_that_stalls():
    search = dial_search(scoring=lambda e, X: 1.0, patience=5, n_iter=200, cv=2).fit(ROWS)
    assert search.stop_reason_ == "patience"
    assert len(search.cv_results_["params"]) < 50


def test_max_time_still_leaves_one_finished_candidate():
    search = dial_search(max_time=1e-9, refit=True).fit(ROWS)
    assert search.stop_reason_ == "max_time"
    assert search.cv_results_["status"].tolist() == ["complete"]


def test_ctrl_c_leaves_the_best_so_far_readable(fits):
    search = dial_search(refit=True).fit(ROWS)
    Dial.fits_left = 17
    with pytest.raises(KeyboardInterrupt):
        search.fit(ROWS)
    assert len(search.cv_results_["params"]) == 3
    assert search.best_score_ == search.cv_results_["mean_test_score"].max()
    assert search.stop_reason_ == "interrupted"
    assert not hasattr(search, "best_estimator_")


def test_an_estimator_that_writes_into_x_leaves_the_users_unchanged():
    pipeline = Pipeline([("scale", StandardScaler(copy=False)), ("svc", SVC())])
    mine = X.copy()
    DESearchCV(pipeline, {"svc__C": [1]}, cv=2).fit(mine, y)
    np.testing.assert_array_equal(mine, X)


def test_verbose_shows_a_bar_with_the_best_score(capsys):
    search = dial_search(verbose=1, cv=2).fit(ROWS)
    shown = capsys.readouterr().err
    assert "12/12" in shown
    assert f"best={search.best_score_:.6g}" in shown


@pytest.mark.parametrize(
    "scoring",
    [lambda e, X, y: both_ends(e, X), {"high": lambda e, X, y: e.x, "low": lambda e, X, y: -e.x}],
)
def test_with_a_callable_refit_score_gives_the_followed_metric(scoring):
    options = {"objective_metric": "low", "refit": lambda results: 0}
    search = dial_search(space={"x": [2]}, scoring=scoring, **options).fit(ROWS, ROWS)
    assert search.score(ROWS, ROWS) == -2
