import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from sklearn.metrics import make_scorer, mean_pinball_loss
from sklearn.model_selection import KFold
from sklearn.svm import SVC

from skde import JournalError, Real, read_journal
from tests.model_selection.fakes import ROWS, SPACE, Dial, assert_same_results, dial_search


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "search.jsonl"


@pytest.mark.parametrize("racing", [False, True])
@pytest.mark.parametrize(
    "options", [{}, {"optimizer": "de"}, {"optimizer": "jade", "max_pending": 3}]
)
def test_a_search_interrupted_again_and_again_ends_as_an_unbroken_one(
    racing, options, journal, fits
):
    search = dial_search(racing=racing, n_iter=16, initial_params={"x": 0.1}, **options)
    unbroken = clone(search).fit(ROWS)
    expected = sorted(fits)
    fits.clear()
    search.set_params(journal=journal)
    for _ in range(len(expected) // 7 - 1):
        Dial.fits_left = 7
        with pytest.raises(KeyboardInterrupt):
            search.fit(ROWS)
    Dial.fits_left = None
    assert_same_results(unbroken, search.fit(ROWS))
    assert sorted(fits) == expected


def test_a_parallel_race_cut_off_at_any_line_ends_as_an_unbroken_one(journal):
    options = {"racing": True, "journal": journal, "optimizer": "de", "max_pending": 3}
    unbroken = dial_search(backend="threads", n_jobs=3, **options).fit(ROWS)
    lines = journal.read_text().splitlines(keepends=True)
    assert "raced_out" in read_journal(journal)["status"]
    for n in range(len(lines)):
        journal.write_text("".join(lines[:n]))
        assert_same_results(unbroken, dial_search(**options).fit(ROWS))


def search_with_objects(journal):
    space = {**SPACE, "other": [SVC(C=2), np.mean, lambda x: x, {"a", "b", "c"}, None]}
    return dial_search(
        space=space,
        scoring=lambda estimator, X: {"a": estimator.score(X), "b": np.inf},
        objective_metric="a",
        cv=KFold(shuffle=True),
        optimizer="de",
        journal=journal,
    )


@pytest.mark.filterwarnings("ignore:One or more of the test scores")
def test_a_new_process_recognises_the_search(journal, fits):
    code = f"from {__name__} import *; search_with_objects({str(journal)!r}).fit(ROWS)"
    environment = {**os.environ, "PYTHONHASHSEED": "1"}
    root = Path(__file__).parents[2]
    subprocess.run([sys.executable, "-c", code], check=True, cwd=root, env=environment)
    search = search_with_objects(journal).fit(ROWS)
    choices = search.param_distributions["other"]
    assert not fits
    assert search.cv_results_["mean_test_b"].tolist() == [np.inf] * 12
    assert {id(p["other"]) for p in search.cv_results_["params"]} <= set(map(id, choices))


@pytest.mark.parametrize(
    ("change", "data", "cause"),
    [
        ({}, ROWS + 1e-9, "data"),
        ({"cv": 2}, ROWS, "folds"),
        ({"estimator": Dial(other=1)}, ROWS, "estimator"),
        ({"scoring": make_scorer(mean_pinball_loss)}, ROWS, "scoring"),
        ({"space": {"x": Real(-1, 2)}}, ROWS, "space"),
    ],
)
def test_a_journal_of_another_problem_is_refused_untouched(change, data, cause, journal):
    dial_search(journal=journal, n_iter=2).fit(ROWS)
    stored = journal.read_bytes()
    with pytest.raises(JournalError, match=f"differs: {cause}"):
        dial_search(journal=journal, n_iter=2, **change).fit(data)
    assert journal.read_bytes() == stored


@pytest.mark.parametrize("space", [SPACE, {"x": np.linspace(-1, 1, 9)}])
@pytest.mark.parametrize("racing", [False, True])
def test_a_larger_budget_goes_on_from_the_stored_candidates(space, racing, journal, fits):
    first = dial_search(space=space, journal=journal, n_iter=5).fit(ROWS)
    fits.clear()
    more = dial_search(Dial(n_jobs=2), space, journal=journal, n_iter=9, racing=racing).fit(ROWS)
    assert more.cv_results_["params"][:5] == first.cv_results_["params"]
    assert len(more.cv_results_["params"]) == 9
    assert len({x for x, _ in fits}) == 4


def test_stored_failures_show_the_present_error_score(journal):
    search = dial_search(Dial(limit=0), {"x": [0, 1]}, journal=journal)
    for error_score in (0, -7):
        with pytest.warns(FitFailedWarning, match="x is too high"):
            search.set_params(error_score=error_score).fit(ROWS)
        assert search.cv_results_["mean_test_score"][1] == error_score
    assert read_journal(journal)["error"].tolist() == [None, "FloatingPointError: x is too high"]


def test_old_candidates_that_break_a_new_constraint_cannot_win(journal):
    assert dial_search(journal=journal, n_iter=8).fit(ROWS).best_params_["x"] > 0
    search = dial_search(journal=journal, n_iter=8, constraints=lambda params: params["x"])
    assert search.fit(ROWS).best_params_["x"] <= 0
    with pytest.raises(ValueError, match="None of the journal's candidates meets"):
        search.set_params(constraints=lambda params: params["x"] + 0.9999).fit(ROWS)


@pytest.mark.parametrize(("old", "new"), [('"fit_time"', '"fit"'), ('"test":', '"test":[],"was":')])
def test_a_damaged_fold_is_refused(old, new, journal):
    dial_search(journal=journal, n_iter=2).fit(ROWS)
    journal.write_text(journal.read_text().replace(old, new, 1))
    with pytest.raises(JournalError, match=r"line \d+: fold 0 of trial 0"):
        dial_search(journal=journal, n_iter=2).fit(ROWS)
