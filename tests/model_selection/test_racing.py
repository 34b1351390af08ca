import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import FitFailedWarning

from skde.model_selection.folds.racing import baseline_from
from tests.model_selection.fakes import ROWS, Dial, dial_search

pytestmark = pytest.mark.filterwarnings("error")

DIFFICULTY = np.array([0.9, 0.5, 0.7, 0.8, 0.6])


def folds_run(baseline, scores):
    looks = range(1, len(scores))
    return next((m for m in looks if baseline.verdict(scores[:m]) is not None), len(scores))


@pytest.mark.parametrize(
    ("gap", "finishes", "mean_folds"), [(-10, (0, 0), 1.01), (-2, (0, 0.02), 2), (1, (0.95, 1), 5)]
)
def test_the_rule_drops_losers_early_and_keeps_winners(gap, finishes, mean_folds):
    rng = np.random.default_rng(0)
    noise = 0.01
    runs = []
    for _ in range(300):
        rivals = DIFFICULTY - 0.03 + rng.normal(0, noise, (8, 5))
        baseline = baseline_from(np.vstack([rivals, DIFFICULTY]))
        runs.append(folds_run(baseline, DIFFICULTY + rng.normal(gap * noise, noise, 5)))
    assert finishes[0] <= np.mean(np.equal(runs, 5)) <= finishes[1]
    assert np.mean(runs) <= mean_folds


def test_a_wildly_noisy_bad_candidate_does_not_blunt_the_rule():
    close = DIFFICULTY - [0.01, 0.02, 0.01, 0.0, 0.02]
    baseline = baseline_from(np.array([DIFFICULTY, close, [-1e9, 0, -1e6, 0, 0]]))
    assert baseline.verdict([0.8]) == pytest.approx(DIFFICULTY.mean() - 0.1)


def test_copies_of_the_leader_are_no_evidence_of_low_noise():
    assert baseline_from(np.array([DIFFICULTY] * 6)).verdict([0.89]) is None


def test_a_single_fold_sets_no_baseline():
    assert baseline_from(np.ones((3, 1))) is None


def test_racing_saves_fits_and_ranks_the_raced_out_below_the_complete(fits):
    options = {"n_iter": 30, "optimizer": "de", "max_pending": 2, "return_train_score": True}
    search = dial_search(racing=True, **options).fit(ROWS)
    table = pd.DataFrame(search.cv_results_)
    raced = table["status"] == "raced_out"
    scores = table.filter(regex=r"split\d_test")
    assert scores.notna().to_numpy().sum() == len(fits) < 0.7 * 150
    assert (scores.isna().any(axis=1) == raced).all()
    assert (table["mean_train_score"].isna() == raced).all()
    assert table["mean_fit_time"].notna().all()
    assert table["rank_test_score"][raced].min() > table["rank_test_score"][~raced].max()
    assert search.history_["best_value"][-1] == search.best_score_


def test_a_failed_fold_ends_a_race(fits):
    points = [{"x": 0}, {"x": 1}]
    search = dial_search(Dial(limit=0), racing=True, initial_params=points, n_iter=2, max_pending=1)
    with pytest.warns(FitFailedWarning, match="1 fits failed out of a total of 6"):
        search.fit(ROWS)
    assert search.cv_results_["status"].tolist() == ["complete", "failed"]
