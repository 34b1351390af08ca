"""`default_models` takes a table as it comes."""

import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.base import is_classifier

from skde import DESearchCV, default_models
from skde.model_selection.families.columns import read_columns

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

KINDS = {
    "size": "number",
    "flag": "number",
    "colour": "category",
    "town": "category",
    "price": "number as text",
    "day": "date",
    "wait": "duration",
    "remark": "text",
    "customer_id": "an identifier",
    "code": "an identifier",
    "same": "constant",
    "nothing": "empty",
}


def raw_table(n=150, seed=0):
    """Return a table with every kind of column, and a target that depends on three of them."""
    rng = np.random.default_rng(seed)
    size, colour = rng.normal(size=n), rng.choice(["red", "green", "blue"], n)
    mood = rng.choice(["splendid", "dreadful"], n)
    filler = rng.choice([f"word{c}{d}" for c in "abcdefghij" for d in "abcdefghij"], (n, 3))
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, n), "D")
    X = pd.DataFrame(
        {
            "size": np.where(rng.random(n) < 0.05, np.nan, size),
            "flag": rng.random(n) < 0.5,
            "colour": np.where(rng.random(n) < 0.05, None, colour),
            "town": [f"T{i}" for i in rng.integers(0, 50, n)],
            "price": ["?" if i == 3 else f"{v:.2f}" for i, v in enumerate(rng.uniform(1, 9, n))],
            "day": days.strftime("%d/%m/%Y"),
            "wait": pd.to_timedelta(rng.integers(1, 99, n), "h"),
            "remark": [" ".join([each, *rest]) for each, rest in zip(mood, filler, strict=True)],
            "customer_id": np.arange(n),
            "code": [f"X{i:05}" for i in range(n)],
            "same": 1,
            "nothing": np.nan,
        }
    )
    return X, size + 2.0 * (colour == "red") + 3.0 * (mood == "splendid")


def models_for(X, y, **options):
    with pytest.warns(UserWarning, match=r"left out: 'customer_id' \(an identifier\), 'code'"):
        return default_models(X, y, **options)


def as_polars(X):
    polars = pytest.importorskip("polars")
    plain = X.astype(object).where(X.notna(), None)
    return polars.DataFrame({name: plain[name].tolist() for name in X}, strict=False)


@pytest.mark.parametrize("convert", [pd.DataFrame, pd.DataFrame.convert_dtypes, as_polars])
def test_each_column_is_known_by_its_values(convert):
    assert {c.key: c.kind for c in read_columns(convert(raw_table()[0]))} == KINDS


@pytest.mark.parametrize(("convert", "classifies"), [(pd.DataFrame, True), (as_polars, False)])
def test_every_family_learns_from_a_raw_table_and_takes_new_rows_as_they_come(convert, classifies):
    (X, y), (new, y_new) = raw_table(), raw_table(60, seed=1)
    if classifies:
        y, y_new = (np.where(each > 2.2, "high", "low") for each in (y, y_new))
    new.loc[0, ["colour", "town", "price", "day", "remark"]] = "pink", "far", "-", "never", None
    new.loc[1, "size"] = np.inf
    models = models_for(convert(X), y)
    assert is_classifier(models) == classifies
    for name in models.estimators:
        models.set_params(choice=name).fit(convert(X), y, sample_weight=np.ones(len(y)))
        assert models.score(convert(new[new.columns[::-1]]), y_new) > (0.6 if classifies else 0.3)


def test_odd_columns_are_read_as_what_they_mean():
    months = pd.period_range("2020-01", periods=60, freq="M")
    X = pd.DataFrame({"grade": ["1", "2", "3", "?"] * 15, "huge": 1e40, "month": months})
    X.loc[0, "huge"] = 1.0
    reader = default_models(X, np.arange(60)).estimators["extra_trees"][0].fit(X)
    huge, grade, days = reader.transform(X[:3].assign(grade=[1, 2, 3])).astype("float32").T[:3]
    assert np.isfinite(huge).all()
    assert grade.tolist() == [1, 2, 3]
    assert np.diff(days).tolist() == [31, 29]


@pytest.mark.filterwarnings("error:When `set_output`")
def test_it_works_with_scikit_learn_alone_however_that_is_configured(monkeypatch):
    for name in "lightgbm", "xgboost", "catboost":
        monkeypatch.setitem(sys.modules, name, None)
    X, y = raw_table()
    X = X[["size", "colour", "town", "day"]]
    with config_context(enable_metadata_routing=True, transform_output="pandas"):
        models = default_models(X, y)
        assert list(models.estimators) == ["boosting", "network", "extra_trees", "linear", "kernel"]
        search = DESearchCV(models, n_iter=6, cv=2, error_score="raise")
        assert search.fit(X, y, sample_weight=np.ones(len(y))).score(X, y) > 0.3


@pytest.mark.parametrize(
    ("y", "classifies"),
    [
        (["a", "b", "c"] * 20, True),
        ([True, False] * 30, True),
        ([0, 1, 2] * 20, True),
        (np.arange(60), False),
        ([0.5, 1.5, 2.5] * 20, False),
    ],
)
def test_the_task_is_read_from_the_target(y, classifies):
    assert is_classifier(default_models(np.arange(120.0).reshape(60, 2), y)) == classifies


ROWS = np.arange(120.0).reshape(60, 2)


@pytest.mark.parametrize(
    ("X", "y", "task", "message"),
    [
        (ROWS, [3, 4, 5, 6, 7, 8] * 10, None, "may be classes or quantities"),
        (ROWS, [np.nan, *range(59)], None, "1 missing values"),
        (ROWS, [1] * 60, None, "single value"),
        (ROWS, ["a", "b"] * 30, "regression", "needs numbers"),
        (ROWS, [0, 1] * 30, "ranking", "task"),
        (ROWS, ROWS, None, "shape of y"),
        (ROWS, [0, 1], None, "inconsistent"),
        (np.ones((60, 2)), [0, 1] * 30, None, "No column of X can be used"),
        (pd.DataFrame(ROWS, columns=["a", "a"]), [0, 1] * 30, None, "different names"),
        (sparse.csr_array(ROWS), [0, 1] * 30, None, "sparse"),
    ],
)
def test_bad_input_is_refused_by_name(X, y, task, message):
    with pytest.raises((TypeError, ValueError), match=message):
        default_models(X, y, task)
