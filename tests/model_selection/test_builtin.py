"""The built-in spaces."""

import warnings

import lightgbm as lgb
import numpy as np
import pytest
from scipy import sparse
from sklearn import ensemble, linear_model, neighbors, neural_network, svm, tree
from sklearn.base import clone, is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import make_classification
from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from xgboost import XGBClassifier, XGBRegressor

from skde import DESearchCV, Real
from skde.model_selection import default_space
from skde.model_selection.models.lookup import ranges_for
from skde.model_selection.models.ranges import Data
from skde.space import as_space

pytestmark = pytest.mark.filterwarnings(
    "error",
    "ignore::sklearn.exceptions.ConvergenceWarning",
    "ignore:X does not have valid feature",
    "ignore:scipy.optimize",
)

X, y = make_classification(60, 4, n_informative=3, n_redundant=0, n_classes=3, random_state=0)
TARGET = np.exp(X[:, 0] / 3)
QUIET = {"n_jobs": 1, "verbose": -1}

MODELS = [
    linear_model.LogisticRegression(),
    linear_model.LogisticRegression(solver="saga", tol=0.1),
    linear_model.LinearRegression(),
    linear_model.Ridge(),
    linear_model.RidgeClassifier(),
    linear_model.Lasso(),
    linear_model.ElasticNet(),
    linear_model.PoissonRegressor(),
    linear_model.HuberRegressor(),
    linear_model.SGDClassifier(),
    linear_model.SGDRegressor(),
    linear_model.Perceptron(),
    svm.SVC(),
    svm.SVC(kernel="poly"),
    svm.SVR(kernel="linear"),
    svm.NuSVC(),
    svm.NuSVR(),
    svm.LinearSVC(),
    svm.LinearSVR(),
    KernelRidge(kernel="rbf"),
    neighbors.KNeighborsClassifier(),
    neighbors.KNeighborsRegressor(metric="manhattan"),
    neural_network.MLPClassifier(max_iter=2),
    neural_network.MLPRegressor(max_iter=2, solver="lbfgs"),
    tree.DecisionTreeClassifier(),
    tree.ExtraTreeRegressor(),
    ensemble.RandomForestClassifier(max_samples=0.9),
    ensemble.ExtraTreesRegressor(),
    ensemble.AdaBoostClassifier(),
    ensemble.GradientBoostingRegressor(),
    ensemble.HistGradientBoostingClassifier(),
    lgb.LGBMClassifier(**QUIET),
    lgb.LGBMRegressor(boosting_type="rf", **QUIET),
    lgb.LGBMRegressor(data_sample_strategy="goss", **QUIET),
    XGBClassifier(n_jobs=1),
    XGBRegressor(n_jobs=1, booster="gblinear"),
    make_pipeline(StandardScaler(), make_pipeline(svm.SVC())),
    CalibratedClassifierCV(neighbors.KNeighborsClassifier(), cv=2),
    OneVsRestClassifier(svm.LinearSVC()),
    TransformedTargetRegressor(svm.SVR(), transformer=StandardScaler()),
    ensemble.VotingRegressor([("a", linear_model.Ridge()), ("b", svm.SVR())]),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_the_corners_and_the_starting_points_fit_without_a_warning(model):
    warnings.filterwarnings("ignore", ".*gblinear` is deprecated")  # that was the user's choice
    target = y if is_classifier(model) else TARGET
    dimensions, starts = ranges_for(model, Data(X, target))
    space = as_space(dimensions)
    for start in starts:
        space.encode(start)
    corner = np.arange(space.n_dims) % 2
    for params in [*space.decode(np.array([corner, 1 - corner], float)), *starts[:1]]:
        few = {name: 2 for name in params if name in ("n_estimators", "max_iter")}
        assert np.isfinite(clone(model).set_params(**params | few).fit(X, target).predict(X)).all()


def test_logistic_regression_keeps_to_c_if_the_user_has_set_it():
    warnings.filterwarnings("ignore", "'C' was deprecated")
    search = DESearchCV(linear_model.LogisticRegression(C=2), n_iter=3, cv=2).fit(X, y)
    assert search.cv_results_["param_C"].tolist() == [2, 0.03, 30]


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(StandardScaler(), svm.SVC(C=5000)),
        tree.DecisionTreeClassifier(random_state=0),
        lgb.LGBMClassifier(n_estimators=7, min_child_samples=3, **QUIET),
        XGBClassifier(n_estimators=7, n_jobs=1),
    ],
)
def test_the_estimator_as_it_stands_comes_first(model):
    search = DESearchCV(model, n_iter=3, cv=2, random_state=0).fit(X, y)
    results = search.cv_results_
    assert results["params"][0].items() <= model.get_params().items()
    assert results["mean_test_score"][0] == cross_val_score(model, X, y, cv=2).mean()
    assert results["status"].tolist() == ["complete"] * 3


def test_ranges_follow_the_size_and_the_scale_of_the_data():
    knn = neighbors.KNeighborsClassifier()
    assert default_space(knn, X, y)["n_neighbors"].high < default_space(knn)["n_neighbors"].high
    plain = default_space(svm.SVR(), X, TARGET)
    wide = default_space(svm.SVR(), sparse.csr_array(8 * X), 16 * TARGET)
    assert (wide["gamma"].low, wide["C"].low) == (plain["gamma"].low / 64, plain["C"].low * 16)
    scaled = default_space(make_pipeline(StandardScaler(), svm.SVR()), 1000 * X, TARGET)
    assert scaled["svr__gamma"].low == 0.25 / 100


def test_a_parameter_set_under_a_synonym_is_searched_under_it():
    space = default_space(lgb.LGBMRegressor(min_data_in_leaf=5, num_iterations=9))
    assert {"min_data_in_leaf", "num_iterations"} <= space.keys()
    assert not {"min_child_samples", "n_estimators"} & space.keys()


def test_the_space_can_be_edited():
    space = default_space(svm.SVC()) | {"C": Real(2, 3)}
    search = DESearchCV(svm.SVC(), space, n_iter=3, cv=2).fit(X, y)
    assert all(2 <= params["C"] <= 3 for params in search.cv_results_["params"])
    assert default_space(svm.SVC())["C"] != space["C"]


def test_starting_points_that_break_a_constraint_are_left_out():
    search = DESearchCV(svm.SVC(), n_iter=4, cv=2, constraints=lambda params: params["C"] - 0.5)
    assert all(params["C"] <= 0.5 for params in search.fit(X, y).cv_results_["params"])


@pytest.mark.parametrize("model", [GaussianNB(), linear_model.LogisticRegressionCV()])
def test_an_unknown_estimator_is_shown_how_to_write_a_space(model):
    with pytest.raises(ValueError, match=r"no built-in space for .*param_distributions.*skde.Real"):
        DESearchCV(make_pipeline(StandardScaler(), model)).fit(X, y)
