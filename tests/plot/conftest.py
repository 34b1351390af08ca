import math

import pytest
from sklearn.datasets import load_iris
from sklearn.tree import DecisionTreeClassifier

import skde

SPACE = {
    "$rate^{$": skde.Real(1e-4, 1, log=True),
    "price": ["$\\frac{$", None, 1, "1"],
    "depth": skde.Integer(2, 4, when={"price": [None]}),
}


def score(params):
    return math.nan if params["price"] == "1" else -params["$rate^{$"]


@pytest.fixture(autouse=True)
def plt():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    pyplot.close("all")  # the code of the manual leaves a figure open
    yield pyplot
    pyplot.close("all")


@pytest.fixture(scope="package")
def optimizer(tmp_path_factory):
    """Maximises negative values, on a space with awkward names, and fails on one choice."""
    journal = tmp_path_factory.mktemp("plot") / "_$a^{$.jsonl"
    jade = skde.JADE(
        SPACE, max_evals=60, maximize=True, init="lhs", journal=journal, random_state=0
    )
    return jade.fit(score, backend="threads", n_jobs=2)


@pytest.fixture(scope="package")
def search(tmp_path_factory):
    """Follows the second of two metrics, with racing, and has candidates that fail."""
    search = skde.DESearchCV(
        DecisionTreeClassifier(random_state=0),
        {"max_depth": [-1, 1, 3], "ccp_alpha": skde.Real(0, 0.4)},
        n_iter=16,
        initial_params=[{"max_depth": depth, "ccp_alpha": 0.0} for depth in (3, -1)],
        optimizer="jade",
        scoring=["neg_log_loss", "accuracy"],
        refit="accuracy",
        error_score=0,
        racing=True,
        journal=tmp_path_factory.mktemp("plot") / "search.jsonl",
        random_state=0,
    )
    with pytest.warns(RuntimeWarning, match="fits failed"):
        return search.fit(*load_iris(return_X_y=True))
