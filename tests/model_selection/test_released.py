"""Holds searches to what a seed gave, and resumes the journals that the releases wrote.

After changing a search on purpose, run ``python -m tests.model_selection.test_released NAME``. With
a release on the path, ``... --journal NAME`` writes a journal.
"""

import json
import shutil
import sys
from pathlib import Path

import lightgbm as lgb
import numpy as np
import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

import skde

pytestmark = pytest.mark.filterwarnings("ignore:X does not have valid feature")

RECORD = Path(__file__).with_name("seeded-searches.json")
JOURNALS = Path(__file__).with_name("journals")
X = np.random.RandomState(0).randint(100, size=(120, 4)).astype(float)
y = X[:, 0] + X[:, 1] * X[:, 2] // 50 + np.random.RandomState(1).randint(40, size=120)
ORDER = np.argsort(y, kind="stable")

TREE = DecisionTreeRegressor(random_state=0)
LEAVES = {"min_samples_leaf": skde.Integer(1, 30), "max_depth": skde.Integer(1, 9)}
BOOSTER = GradientBoostingRegressor(n_estimators=8, random_state=0)


def searches():
    """Return the searches by name, each unfitted."""
    rate = {"learning_rate": skde.Real(0.1, 1)}
    made = {"own-space": skde.DESearchCV(TREE, LEAVES, n_iter=5, cv=2, random_state=0)}
    if not hasattr(skde, "default_space"):  # the first release
        return made
    lightgbm = lgb.LGBMRegressor(max_leaves=4, n_jobs=1, verbose=-1)
    made |= {
        "built-in": skde.DESearchCV(make_pipeline(StandardScaler(), KNeighborsRegressor())),
        "racing": skde.DESearchCV(TREE, LEAVES, racing=True, optimizer="de"),
        "ensemble": skde.DESearchCV(TREE, ensemble=True),
        "rows": skde.DESearchCV(TREE, resource="n_samples", min_resources=40),
        "trees": skde.DESearchCV(RandomForestRegressor(9, random_state=0), resource="n_estimators"),
        "stopping": skde.DESearchCV(BOOSTER, rate, early_stopping=True),
        "synonym": skde.DESearchCV(lightgbm, ensemble=True),
        "wrapped": skde.DESearchCV(TransformedTargetRegressor(lightgbm)),
        "edited": skde.DESearchCV(BOOSTER, skde.default_space(BOOSTER, X, y) | rate),
        "one-feature": skde.DESearchCV(DecisionTreeRegressor(max_depth=3, max_features=1)),
        "sorted": skde.DESearchCV(Ridge()),
    }
    for name, search in made.items():
        search.set_params(n_iter=5, cv=None if name == "sorted" else 2, random_state=0)
    made["edited"].set_params(n_iter=1)
    return made


def fitted(name, **options):
    rows = ORDER if name == "sorted" else slice(None)
    return searches()[name].set_params(**options).fit(X[rows], y[rows])


def summary(name):
    search = fitted(name, n_iter=8)
    scores = np.nan_to_num(search.cv_results_["mean_test_score"])
    return [len(scores), np.average(scores, weights=1 + np.arange(len(scores))), search.score(X, y)]


@pytest.mark.parametrize("name", ["own-space", "built-in", "racing", "ensemble", "rows", "trees"])
def test_a_seed_gives_the_recorded_search(name):
    assert summary(name) == pytest.approx(json.loads(RECORD.read_text())[name], abs=1e-5)


@pytest.mark.parametrize("path", sorted(JOURNALS.glob("*.jsonl")), ids=lambda path: path.stem)
def test_a_released_journal_resumes_and_goes_on_without_repeating_a_fold(path, tmp_path):
    journal, name = Path(shutil.copy(path, tmp_path)), path.stem.partition(".")[0]
    before = skde.read_journal(journal)
    search = fitted(name, journal=journal)
    np.testing.assert_allclose(search.cv_results_["mean_test_score"], before["value"])
    more = fitted(name, journal=journal, n_iter=search.n_iter + 2).cv_results_
    n = len(before["value"])
    assert len(more["params"]) > n
    np.testing.assert_array_equal(more["mean_fit_time"][:n], search.cv_results_["mean_fit_time"])
    np.testing.assert_array_equal(skde.read_journal(journal)["started"][:n], before["started"])


if __name__ == "__main__":
    if sys.argv[1] == "--journal":
        for stem in sys.argv[2:]:
            fitted(stem.partition(".")[0], journal=JOURNALS / f"{stem}.jsonl")
    else:
        record = json.loads(RECORD.read_text())
        record |= {name: np.round(summary(name), 7).tolist() for name in sys.argv[1:]}
        lines = [f'  "{name}": {json.dumps(means)}' for name, means in record.items()]
        RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
