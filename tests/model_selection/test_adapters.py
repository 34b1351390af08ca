"""One suite for every adapter, with settings from each library's own parameters and `fit`.

The tests take a seeded few of them. ``python -m tests.model_selection.test_adapters LIBRARY`` takes
all, and lists the library's names for which there is no setting. With ``use_quantized_grad`` and
three classes, LightGBM itself crashes now and then, also without early stopping.
"""

import functools
import itertools
import pickle
import random
import re
import sys
import warnings
from copy import deepcopy

import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.metrics import d2_pinball_score, get_scorer, make_scorer, roc_auc_score
from sklearn.model_selection import LeaveOneGroupOut
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.svm import SVR
from xgboost import XGBRegressor

from skde import DESearchCV, Integer, Real, default_space
from tests.model_selection.booster_settings import LIBRARIES, MANY, names_of, set_up, settings_of
from tests.model_selection.fakes import catboost, lightgbm

pytestmark = pytest.mark.filterwarnings("ignore")

rng = np.random.default_rng(0)
X = np.c_[rng.normal(size=(300, 4)), rng.integers(3, size=300)]
SIGNAL = X[:, 0] + X[:, 1] * (X[:, 2] > 0) + rng.normal(0, 0.5, 300)
TASKS = {
    "regression": ("Regressor", SIGNAL + 6, "r2"),
    "binary": ("Classifier", (SIGNAL > 0.8).astype(int), "neg_log_loss"),
    "multiclass": ("Classifier", np.digitize(SIGNAL, [-0.5, 0.8]), "accuracy"),
}
NO_PROBABILITIES = ["mae", "huber", "fair", "poisson", "quantile", "mape", "gamma", "tweedie"]
NO_PROBABILITIES += ["count:poisson", "binary:hinge"]
MARGIN = 0.06  # of any of those scores


def cases(library):
    for task, (kind, _, _) in TASKS.items():
        yield from ((task, *setting) for setting in settings_of(library, kind))


def fits_alone(model, y, params, scoring):
    """Return True, False, or "with rows" if all that it lacks is validation rows."""
    try:
        return bool(np.isfinite(get_scorer(scoring)(deepcopy(model).fit(X, y, **params), X, y)))
    except Exception as error:
        return bool(re.search("early stopping|use_best_model", str(error))) and "with rows"


def check(library, task, name, value):
    """Return False if the setting doesn't suit the task, even without a search."""
    kind, y, scoring = TASKS[task]
    if (kind, name) == ("Classifier", "objective") and value in NO_PROBABILITIES:
        return False
    if isinstance(value, str) and value == "quantile":
        scoring = make_scorer(d2_pinball_score, alpha=0.9)
    model, params = set_up(library, kind, name, value, X, y)
    if not (alone := fits_alone(model, y, deepcopy(params), scoring)):
        return False

    if name not in ("eval_metric", "custom_metric"):  # some of which don't suit the task
        warnings.filterwarnings("error", ".*could not be stopped")

    def search(**options):
        options = {"n_iter": 2, "cv": 2, "scoring": scoring, "error_score": "raise"} | options
        return DESearchCV(model, **options).fit(X, y, **params)

    # The second candidate is the first of the built-in starting points.
    fitted = search()
    start, score = (fitted.cv_results_[key][1] for key in ("params", "mean_test_score"))
    repeats = name != "xgb_model"  # XGBoost goes on from an old model without its seed
    again = search(initial_params=start, n_iter=1, refit=False)
    assert again.best_score_ == pytest.approx(score, abs=0 if repeats else MARGIN)
    if alone is True:
        unstopped = search(early_stopping=False, refit=False).cv_results_["mean_test_score"][1]
        assert score > unstopped - MARGIN, (score, unstopped)
    if repeats and (alone is True or not params):
        rebuilt = deepcopy(model).set_params(**fitted.best_params_).fit(X, y, **params)
        np.testing.assert_array_equal(rebuilt.predict(X), fitted.predict(X))
    return True


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_model_that_fits_alone_is_searched_and_stopped_and_rebuilt(library):
    every = [case for case in cases(library) if case[0] != "multiclass" and case[2] is not MANY]
    random.Random(0).shuffle(every)
    checked = (case for case in every if check(library, *case))
    assert len(list(itertools.islice(checked, 2))) == 2


def test_lightgbm_samples_no_rows_with_quantized_gradients():
    assert default_space(lightgbm(use_quantized_grad=True))["subsample"] == [1.0]


TARGET = TASKS["regression"][1]


few_trees = functools.partial(lightgbm, n_estimators=3)


def quick(model, space="auto", **options):
    options = {"n_iter": 2, "cv": 2, "error_score": "raise", "random_state": 0} | options
    return DESearchCV(model, space, **options)


@pytest.mark.parametrize(
    ("make", "names"),
    [
        (few_trees, ["num_leaves", "max_leaf"]),
        (few_trees, ["min_data_in_leaf", "min_child_samples", "min_data"]),
        (lightgbm, ["num_iterations", "n_estimators", "num_trees"]),
        (lambda **more: XGBRegressor(n_estimators=5, n_jobs=1, **more), ["reg_lambda", "lambda"]),
        (lambda **more: catboost(iterations=5, **more), ["depth", "max_depth"]),
    ],
)
def test_what_is_searched_reaches_the_library_whichever_synonym_is_set(make, names):
    expected = quick(make(), {names[0]: [3]}).fit(X, TARGET)
    for searched, given in itertools.permutations(names, 2):
        search = quick(make(**{given: 9}), {searched: [3]}).fit(X, TARGET)
        np.testing.assert_array_equal(search.predict(X), expected.predict(X))
        assert search.best_score_ == expected.best_score_
        again = search.set_params(initial_params=search.best_params_, refit=False)
        assert again.fit(X, TARGET).best_params_ == again.initial_params


def test_one_search_stops_the_boosters_of_several_libraries():
    models = [
        SVR(),
        lightgbm(n_estimators=900, learning_rate=0.3),
        XGBRegressor(n_estimators=900, early_stopping_rounds=4, n_jobs=1),
        catboost(iterations=900, learning_rate=0.5, grow_policy="Depthwise"),
    ]
    search = quick(Pipeline([("m", SVR())]), {"m": models}, n_iter=4, early_stopping=True)
    plain, *stopped = search.fit(X, TARGET).cv_results_["params"]
    assert list(plain) == ["m"]
    assert all(
        params.get("m__n_estimators", params.get("m__iterations")) < 99 for params in stopped
    )


def test_catboost_with_a_list_is_searched_though_it_cannot_be_cloned():
    table = np.c_[X[:, :4].astype(object), np.array(["a", "b", "c"])[X[:, 4].astype(int)]]
    model = make_pipeline(catboost(iterations=5, cat_features=[4], border_count=15))
    assert quick(model, ensemble=True).fit(table, TARGET).score(table, TARGET) > 0.6


def test_a_small_target_does_not_stop_a_fit_at_once():
    search = quick(HistGradientBoostingRegressor(max_iter=2)).fit(X, TARGET * 1e-5)
    assert search.best_score_ > 0.6


def test_a_fit_that_fails_only_with_validation_rows_goes_without_them():
    with pytest.warns(UserWarning, match="2 fits could not be stopped.*continuous format"):
        search = quick(XGBRegressor(n_estimators=2, eval_metric=roc_auc_score)).fit(X, TARGET)
    assert search.best_params_["n_estimators"] == round(100 * 2**0.5)  # for twice the rows


@pytest.mark.parametrize(
    ("options", "groups", "reason"),
    [
        ({"constraints": lambda params: 90 - params["n_estimators"]}, None, "lower limit"),
        ({"cv": LeaveOneGroupOut()}, np.arange(300) % 2, "one group"),
    ],
)
def test_stopping_that_may_do_harm_is_left_off_with_the_reason(options, groups, reason):
    with pytest.warns(UserWarning, match=f"Early stopping is off.*{reason}"):
        search = quick(lightgbm(), **options).fit(X, TARGET, groups=groups)
    assert search.cv_results_["params"][1]["n_estimators"] in (80, 200)


def test_a_constraint_gives_each_candidate_the_rounds_that_it_allows():
    def size(params):
        return params["n_estimators"] * params["max_depth"] - 40

    model = XGBRegressor(max_depth=1, n_jobs=1)  # as it stands it has 100 rounds
    results = quick(model, n_iter=3, constraints=size).fit(X, TARGET).cv_results_
    assert results["param_n_estimators"].tolist() == [40 // 5, 40 // 9, 40 // 3]


def test_a_share_of_1_is_not_one_feature():
    search = quick(RandomForestRegressor(3), {"max_features": Integer(1, 4)}, initial_params={})
    assert repr(search.fit(X, TARGET).cv_results_["params"][0]["max_features"]) == "1.0"


def test_the_best_parameters_may_lie_outside_the_ranges_of_a_smaller_table():
    given = {"num_leaves": 200, "n_estimators": 7, "learning_rate": 0.2}
    first = quick(lightgbm(), initial_params=given).fit(X, TARGET).cv_results_["params"][0]
    assert (first["num_leaves"], first["learning_rate"]) == (200, 0.2)


def test_an_edited_space_may_gain_and_lose_names_and_survives_a_pickle():
    space = {**default_space(lightgbm()), "reg_alpha": Real(1, 2), "n_estimators": Integer(5, 9)}
    del space["subsample"]
    search = pickle.loads(pickle.dumps(quick(lightgbm(), space))).fit(X, TARGET)
    first = search.cv_results_["params"][0]
    assert (first["learning_rate"], first["reg_alpha"], first["n_estimators"]) == (0.12, 1, 9)
    assert first.keys() == space.keys()


if __name__ == "__main__":
    for library in sys.argv[1:]:
        make, values = LIBRARIES[library]
        print("No setting for", *(n for n in names_of(make("Classifier")) if n not in values))
        n_checked = 0
        for case in cases(library):
            with warnings.catch_warnings(action="ignore"):
                try:
                    n_checked += check(library, *case)
                except Exception as error:
                    line = error.__traceback__.tb_next.tb_lineno
                    print("FAILED", library, case, line, repr(error)[:300], flush=True)
        print(f"{library}: {n_checked} passed", flush=True)
