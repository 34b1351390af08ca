import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.compose import ColumnTransformer
from sklearn.datasets import make_classification
from sklearn.decomposition import PCA
from sklearn.ensemble import HistGradientBoostingClassifier, VotingClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import check_estimator
from xgboost import XGBClassifier

from skde import DESearchCV, OneOf, Real, default_space
from skde.model_selection import search_space
from tests.model_selection.fakes import assert_same_results, lightgbm

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.FitFailedWarning")

X, y = make_classification(120, 6, n_informative=4, random_state=0)
WEIGHTS = np.where(y, 30.0, 1.0)


def models():
    linear = make_pipeline(StandardScaler(), LogisticRegression())
    tree = DecisionTreeClassifier(random_state=0)
    return OneOf({"linear": linear, "tree": tree, "bayes": GaussianNB()})


def test_it_is_an_ordinary_estimator():
    results = check_estimator(
        OneOf({"bayes": GaussianNB(), "svm": SVC()}), on_fail=None, on_skip=None
    )
    assert not [each["check_name"] for each in results if each["status"] == "failed"]


def test_it_is_its_chosen_member():
    one = OneOf({"svm": SVC(), "tree": DecisionTreeClassifier()})
    assert is_classifier(one)
    assert not hasattr(one, "predict_proba")
    one = clone(one.set_params(choice="tree", tree__max_depth=1)).fit(X, y)
    assert one.predict_proba(X).shape == (120, 2)
    assert one.estimator_.get_depth() == one.feature_importances_.max() == 1
    assert not hasattr(one.estimators["tree"], "tree_")


@pytest.mark.parametrize(
    ("one", "message"),
    [
        (OneOf({"a": SVC()}, choice="b"), r"choice must be None or one of \['a'\]"),
        (OneOf([SVC()]), "a dict of estimators"),
        (OneOf({"a__b": SVC()}), "no '__'"),
    ],
)
def test_bad_members_are_refused(one, message):
    for estimator in one, DESearchCV(one):
        with pytest.raises(ValueError, match=message):
            estimator.fit(X, y)


def test_each_candidate_has_the_parameters_of_its_own_member_alone():
    search = DESearchCV(models(), n_iter=10, cv=2, random_state=0).fit(X, y)
    for params in search.cv_results_["params"]:
        assert {name.split("__")[0] for name in params} <= {"choice", params["choice"]}
    assert set(search.cv_results_["param_choice"]) == {"linear", "tree", "bayes"}
    rebuilt = models().set_params(**search.best_params_).fit(X, y)
    np.testing.assert_array_equal(rebuilt.predict_proba(X), search.predict_proba(X))
    edited = default_space(models(), X, y) | {"choice": ["tree", "linear"]}
    edited["bayes__var_smoothing"] = Real(0.1, 1, when={"choice": "tree"})
    search = DESearchCV(models(), edited, n_iter=4, cv=2).fit(X, y)
    assert set(search.cv_results_["param_choice"]) == {"linear", "tree"}


@pytest.mark.parametrize("routing", [False, True])
def test_weights_reach_each_member_and_those_that_take_none_are_left_out(routing):
    with config_context(enable_metadata_routing=routing):
        scaler, linear = StandardScaler(), LogisticRegression()
        if routing:
            scaler.set_fit_request(sample_weight=False)
            linear.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        one = OneOf({"linear": make_pipeline(scaler, linear), "near": KNeighborsClassifier()})
        assert one.fit(X, y, sample_weight=WEIGHTS).predict(X).mean() > 0.7
        with pytest.warns(UserWarning, match=r"\['near'\] can't take sample_weight"):
            search = DESearchCV(one, n_iter=3, cv=2).fit(X, y, sample_weight=WEIGHTS)
    assert search.predict(X).mean() > 0.7
    assert search.best_score_ > 0.9


@pytest.mark.parametrize("nested", [False, True])
def test_boosters_stop_early_in_it(nested):
    numbered = VotingClassifier([("xgb", XGBClassifier(n_estimators=3, n_jobs=1))], voting="soft")
    one = OneOf({"light": lightgbm("Classifier", n_estimators=3), "extreme": numbered})
    one = make_pipeline(StandardScaler(), one) if nested else one
    labels = np.array(["no", "yes"])[y]
    search = DESearchCV(one, n_iter=3, cv=2, ensemble=True).fit(X, labels)
    rounds = [[v for n, v in p.items() if "n_est" in n] for p in search.cv_results_["params"]]
    assert all(1 < n < 500 for (n,) in rounds)
    assert search.score(X, labels) > 0.8


def test_as_a_step_it_chooses_the_preprocessing():
    step = OneOf({"pca": PCA(2), "best": SelectKBest(k=2), "none": "passthrough"})
    pipeline = Pipeline([("reduce", step), ("model", GaussianNB())])
    search = DESearchCV(pipeline, n_iter=8, cv=2, random_state=0).fit(X, y)
    names = {"reduce__choice", "reduce__pca__n_components", "reduce__best__k"}
    assert search.param_distributions_.keys() == names
    assert set(search.cv_results_["param_reduce__choice"]) == {"pca", "best", "none"}
    assert list(step.set_output(transform="pandas").fit_transform(X)) == ["pca0", "pca1"]


@pytest.mark.parametrize(
    ("steps", "names"),
    [
        ([SimpleImputer(), PolynomialFeatures(), SVC()], {"strategy", "degree"}),
        ([PolynomialFeatures(), PCA(20), SVC()], {"n_components"}),  # which needs 20 features
        ([ColumnTransformer([("a", PCA(2), [0, 1, 2])]), SVC()], {"n_components"}),
        ([PCA(3), HistGradientBoostingClassifier(monotonic_cst=[1, 0, 0])], set()),
    ],
)
def test_known_steps_get_ranges_unless_a_later_one_counts_on_their_width(steps, names):
    pipeline = make_pipeline(*steps)
    own = {n for n in default_space(pipeline, X, y) if not n.startswith(pipeline.steps[-1][0])}
    assert {name.rpartition("__")[2] for name in own} == names
    if names:
        DESearchCV(pipeline, n_iter=8, cv=2, error_score="raise", random_state=0).fit(X, y)


def test_a_journal_without_steps_and_class_weights_resumes(tmp_path, monkeypatch):
    search = DESearchCV(make_pipeline(PCA(3), SVC()), n_iter=3, cv=2, scoring="balanced_accuracy")
    search.set_params(journal=tmp_path / "search.jsonl")
    rare = X[:, 0] > 1
    with monkeypatch.context() as patch:
        kind = search_space.SearchSpace
        patch.setattr(kind, "of", lambda *given: kind(*given, narrow=True))
        released = clone(search).fit(X, rare)
    assert set(released.best_params_) == {"svc__C", "svc__gamma"}
    assert_same_results(released, search.fit(X, rare))
