"""What the report and the plots make of a search."""

import numpy as np
import pytest
from sklearn.datasets import make_friedman1
from sklearn.tree import DecisionTreeRegressor

import skde
from skde.reporting.importance import importance
from skde.reporting.sources import read_run
from tests.model_selection.fakes import ROWS, Dial, dial_search, lightgbm

pytestmark = pytest.mark.filterwarnings("ignore:X does not have valid feature")

X, y = make_friedman1(120, 5, random_state=0)


@pytest.fixture(scope="module")
def built_in(tmp_path_factory):
    journal = tmp_path_factory.mktemp("search") / "search.jsonl"
    options = {"n_iter": 15, "cv": 2, "optimizer": "de", "journal": journal, "random_state": 0}
    return skde.DESearchCV(lightgbm(), **options).fit(X, y)


@pytest.fixture
def plt():
    yield (pyplot := pytest.importorskip("matplotlib.pyplot"))
    pyplot.close("all")


@pytest.mark.parametrize("source", [lambda search: search, lambda search: search.journal])
def test_only_what_was_searched_is_shown_and_a_penalty_of_0_is_at_the_left(source, built_in, plt):
    searched = built_in.param_distributions_.keys() - {"n_estimators", "subsample_freq"}
    assert importance(read_run(source(built_in))).shares.keys() == searched
    axes = {ax.get_xlabel().split()[0]: ax for ax in skde.plot.parameters(source(built_in))}
    assert axes.keys() == searched
    ax = axes["reg_lambda"]
    own, *others = ax.collections[0].get_offsets()[:, 0]
    assert ax.get_xscale() == "log"
    assert ax.get_xlim()[0] < own < min(others) < max(others) < ax.get_xlim()[1]


def test_the_best_has_the_rounds_that_early_stopping_found(built_in):
    assert read_run(built_in).best[0].params == built_in.best_params_


def test_the_best_is_the_one_that_refit_picks(plt):
    def shallowest(results):
        return int(np.argmin(results["param_max_depth"]))

    space = {"max_depth": [4, 1, 3]}
    search = skde.DESearchCV(DecisionTreeRegressor(), space, refit=shallowest).fit(X, y)
    assert read_run(search).best_rows.tolist() == [search.best_index_] == [1]
    (star,) = skde.plot.parameters(search)[0].collections[-1].get_offsets()
    assert star[1] == search.cv_results_["mean_test_score"][1]


def test_a_fold_that_fails_for_every_candidate_leaves_the_best():
    def scoring(estimator, X):
        return np.nan if 0 in X else estimator.score(X)

    with pytest.warns(UserWarning, match="non-finite"):
        search = dial_search(Dial(), scoring=scoring, n_iter=4).fit(ROWS)
    (best,) = read_run(search).best
    assert (best.row, best.values) == (search.best_index_, [search.history_["best_value"][-1]])
