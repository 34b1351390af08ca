"""A final model that can be shipped and explained, in time. Only the models advance the clock."""

import pickle
import time

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.datasets import make_friedman1
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import TimeSeriesSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

import skde
from skde import DESearchCV, Integer, OneOf
from skde.reporting.sources import read_run
from tests.model_selection.fakes import lightgbm

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:A constant", "ignore:X does not have valid feature"
)

ALL_X, ALL_Y = make_friedman1(700, 6, noise=1, random_state=0)
X, y, NEW_X, NEW_Y = ALL_X[:200], ALL_Y[:200], ALL_X[200:], ALL_Y[200:]


class Clock:
    now = 0.0


@pytest.fixture
def clock(monkeypatch):
    Clock.now = 0.0
    for name in ("time", "monotonic", "perf_counter"):
        monkeypatch.setattr(time, name, lambda: Clock.now)


class SlowTree(DecisionTreeRegressor):
    """A fit takes 5 ms a row, and 1,000 predictions take a millisecond for each level."""

    def fit(self, X, y):
        Clock.now += len(X) / 200
        return super().fit(X, y)

    def predict(self, X):
        Clock.now += self.max_depth * len(X) / 1e6
        return super().predict(X)


class SlowScaler(StandardScaler):
    def transform(self, X):
        Clock.now += 20 * len(X) / 1e6
        return super().transform(X)


def milliseconds(model):
    started = Clock.now
    model.predict(np.tile(NEW_X, (2, 1)))
    return 1000 * (Clock.now - started)


def trees(scaled=False, **options):
    model = make_pipeline(*[SlowScaler()] * scaled, SlowTree(max_features=3))
    space = {"slowtree__max_depth": Integer(1, 8), "slowtree__random_state": Integer(0, 99)}
    options = {"n_iter": 12, "cv": 3, "optimizer": "de", "random_state": 0} | options
    return DESearchCV(model, space, **options)


@pytest.mark.parametrize("racing", [False, True])
def test_a_candidate_that_is_too_slow_is_not_the_best(racing, clock):
    assert trees().fit(X, y).best_params_["slowtree__max_depth"] > 2
    search = trees(max_predict_time=0.003, racing=racing).fit(X, y)
    assert search.best_params_["slowtree__max_depth"] == 2
    depths = search.cv_results_["param_slowtree__max_depth"]
    assert (search.cv_results_["too_slow"] == (depths > 2)).all()


@pytest.mark.parametrize("ensemble", [False, True])
def test_if_all_are_too_slow_the_quickest_comes_with_a_warning(ensemble, clock):
    with pytest.warns(UserWarning, match="takes 0.001 s.*max_predict_time is 1e-05"):
        search = trees(max_predict_time=1e-5, ensemble=ensemble).fit(X, y)
    assert milliseconds(search) == pytest.approx(1)


def test_an_ensemble_keeps_to_the_limit_by_sharing_steps_and_still_gains(clock):
    single, whole, limited = (
        trees(scaled=True, **options).fit(X, y)
        for options in ({}, {"ensemble": True}, {"ensemble": True, "max_predict_time": 0.06})
    )
    assert milliseconds(limited) <= 60 < milliseconds(whole)
    assert len(limited.best_estimator_.estimators) > 2
    assert limited.leaderboard_["predict_time"][0] == pytest.approx(milliseconds(limited) / 1000)
    low, high = single.score(NEW_X, NEW_Y), whole.score(NEW_X, NEW_Y)
    assert limited.score(NEW_X, NEW_Y) > (low + high) / 2 > low


@pytest.mark.parametrize("ensemble", [False, True])
def test_a_limit_can_be_added_to_a_finished_journal(ensemble, clock, tmp_path):
    search = trees(journal=tmp_path / "search.jsonl", ensemble=ensemble).fit(X, y)
    assert milliseconds(search) > 3
    assert milliseconds(search.set_params(max_predict_time=0.003).fit(X, y)) <= 3


@pytest.mark.parametrize(
    "options", [{}, {"cv": TimeSeriesSplit(3)}, {"max_predict_time": 0.03}], ids=str
)
def test_it_ends_on_time_with_the_members_fits_also_when_resumed(options, clock, tmp_path):
    journal = tmp_path / "search.jsonl"
    search = trees(n_iter=None, ensemble=True, journal=journal, **options)
    for seconds in 30, 8:
        Clock.now = 0.0
        search.set_params(max_time=seconds).fit(X, y)
        assert Clock.now < 1.1 * seconds
        assert len(search.best_estimator_.estimators) > 1


@pytest.fixture(scope="module")
def families(tmp_path_factory):
    members = {"<tree>": DecisionTreeRegressor(random_state=0), "linear": Ridge()}
    members["near"] = make_pipeline(StandardScaler(), KNeighborsRegressor())
    journal = tmp_path_factory.mktemp("families") / "search.jsonl"
    options = {"n_iter": 9, "cv": 3, "ensemble": True, "journal": journal, "random_state": 0}
    return DESearchCV(OneOf(members), **options).fit(X, y)


def test_the_leaderboard_agrees_with_the_results(families):
    board, results = pd.DataFrame(families.leaderboard_), pd.DataFrame(families.cv_results_)
    assert board.name.iloc[[0, -2, -1]].tolist() == ["ensemble", "untuned", "constant"]
    own, by_family = board[1:-2].set_index("name"), results.groupby("param_choice").mean_test_score
    assert own.best_score.to_dict() == pytest.approx(by_family.max().to_dict())
    assert own.n_candidates.to_dict() == by_family.size().to_dict()
    assert own.best_score.is_monotonic_decreasing
    assert own.weight.sum() == pytest.approx(1)
    assert board.best_score.iloc[-2] == pytest.approx(results.mean_test_score[0])
    assert (board[["seconds", "predict_time", "size"]][:-1] > 0).all(axis=None)
    by_fold = [
        1 - np.mean(e**2) / t.var()
        for e, t in zip(*_thirds(y - families.oof_predictions_, y), strict=True)
    ]
    assert board.best_score[0] == pytest.approx(np.mean(by_fold))
    assert families.best_score_ < families.ensemble_score_ < board.best_score[0]


def _thirds(*arrays):
    return [np.array_split(each, 3) for each in arrays]


def test_the_page_has_the_metric_the_leaderboard_and_the_gain(families, tmp_path):
    pytest.importorskip("plotly")
    page = skde.report(families, tmp_path / "page.html").read_text("utf-8")
    assert "By r2, the final model scores" in page
    assert f"Expect {families.ensemble_score_:.4g} on new rows" in page
    assert "so the search gains" in page
    assert "<td>&lt;tree&gt;</td>" in page
    assert read_run(families.journal).verdict == read_run(families).verdict


def test_a_second_run_of_a_finished_search_adds_nothing_to_its_journal(families):
    before = families.journal.read_text().count('"leaderboard"')
    again = clone(families).fit(X, y)
    assert families.journal.read_text().count('"leaderboard"') == before == 1
    np.testing.assert_array_equal(again.oof_predictions_, families.oof_predictions_)


def test_rows_that_no_fold_tests_have_no_prediction():
    search = trees(n_iter=2, cv=TimeSeriesSplit(3), ensemble=True).fit(X, y)
    assert (np.isnan(search.oof_predictions_) == (np.arange(200) < 50)).all()


def assert_same_without_skde(ensemble, rows):
    data = pickle.dumps(ensemble.to_sklearn())
    assert b"skde" not in data
    for method in "predict", "predict_proba", "decision_function":
        if hasattr(ensemble, method):
            own, plain = (getattr(model, method)(rows) for model in (ensemble, pickle.loads(data)))
            assert (
                plain.tolist() == own.tolist()
                if own.dtype.kind in "OU"
                else np.allclose(plain, own)
            )


def test_a_raw_table_gets_importances_by_its_own_columns_and_a_plain_model():
    table = pd.DataFrame({"noise": X[:, 5], "colour": np.where(X[:, 3] > 0.5, "red", "blue")})
    models = skde.default_models(table, y)
    models = OneOf(dict(list(models.estimators.items())[:2]))
    ensemble = DESearchCV(models, n_iter=3, cv=2, ensemble=True).fit(table, y).best_estimator_
    assert ensemble.feature_importances_.sum() == pytest.approx(1)
    assert ensemble.feature_importances_[1] > 0.7
    assert_same_without_skde(ensemble, table)


TWO, THREE = np.where(y > 19, "high", "low"), np.array(["a", "b", "c"])[np.digitize(y, [16, 20])]


@pytest.mark.parametrize(
    ("make", "target", "scoring"),
    [
        (lambda: make_pipeline(StandardScaler(), LogisticRegression()), TWO, "f1_macro"),
        (lambda: DecisionTreeClassifier(random_state=0), THREE, "balanced_accuracy"),
        (SVC, TWO, "balanced_accuracy"),
        (SVC, THREE, "balanced_accuracy"),
        (Ridge, np.c_[y, X[:, 0]], None),
        (lambda: lightgbm(n_estimators=1), y, None),
    ],
)
def test_the_plain_model_predicts_the_same(make, target, scoring):
    search = DESearchCV(make(), n_iter=3, cv=2, scoring=scoring, ensemble=True, random_state=0)
    assert_same_without_skde(search.fit(X, target).best_estimator_, NEW_X)


def test_a_step_of_the_users_own_is_named():
    ensemble = trees(scaled=True, n_iter=2, ensemble=True).fit(X, y).best_estimator_
    with pytest.raises(ValueError, match=r"'slowscaler' holds .*SlowScaler"):
        ensemble.to_sklearn()
