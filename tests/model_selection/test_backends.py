import pickle
import warnings
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor

import numpy as np
import pytest
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning

from skde.execution.backends.local import ThreadBackend
from tests.model_selection.fakes import ROWS, Dial, assert_same_results, dial_search


@pytest.mark.parametrize(
    ("backend", "racing"), [("threads", False), ("threads", True), ("processes", True)]
)
def test_one_seed_gives_one_search_on_every_backend(backend, racing):
    serial = dial_search(racing=racing, n_iter=20).fit(ROWS)
    assert ("raced_out" in serial.cv_results_["status"]) == racing
    parallel = dial_search(racing=racing, n_iter=20, backend=backend, n_jobs=2).fit(ROWS)
    assert_same_results(serial, parallel)


def test_an_executor_is_shared_by_clones_and_left_out_of_pickles():
    with ThreadPoolExecutor(2) as pool:
        search = clone(dial_search(backend=pool, n_iter=2)).fit(ROWS)
    loaded = pickle.loads(pickle.dumps(search))
    assert (search.backend, loaded.backend) == (pool, None)
    assert_same_results(search, loaded)


def test_an_asynchronous_search_spends_its_whole_budget():
    search = dial_search(backend="threads", n_jobs=3, asynchronous=True, racing=True).fit(ROWS)
    assert len(search.cv_results_["params"]) == 12
    assert search.best_score_ == np.nanmax(search.cv_results_["mean_test_score"])


@pytest.mark.parametrize("backend", ["threads", "processes"])
def test_workers_have_the_drivers_config_and_warning_filters(backend):
    def probe(estimator, X):
        try:
            warnings.warn("probe", stacklevel=1)
        except UserWarning:
            return get_config()["working_memory"]
        return 0

    with config_context(working_memory=77), warnings.catch_warnings():
        warnings.filterwarnings("error", "probe")
        search = dial_search(scoring=probe, backend=backend, n_jobs=1, n_iter=1).fit(ROWS)
    assert search.best_score_ == 77


def test_a_fold_that_hangs_is_killed_and_the_rest_goes_on():
    estimator = Dial(limit=0.5, trouble="hang")
    one_fold = [(np.arange(5), np.arange(5, 10))]
    search = dial_search(estimator, {"x": [0, 1]}, cv=one_fold, backend="processes", eval_timeout=2)
    with pytest.warns(FitFailedWarning, match="eval_timeout"):
        search.set_params(n_jobs=1, error_score=0).fit(ROWS)
    assert search.cv_results_["status"].tolist() == ["complete", "timeout"]
    assert search.best_params_ == {"x": 0}


def test_a_fold_whose_worker_keeps_dying_counts_as_failed():
    class Dying(ThreadBackend):
        def submit(self, payload):
            if payload.params["x"] < 1:
                return super().submit(payload)
            future = Future()
            future.set_exception(BrokenExecutor("gone"))
            return future

    search = dial_search(space={"x": [0, 1]}, backend=Dying(), n_jobs=1)
    with pytest.warns(FitFailedWarning, match="worker died"):
        assert search.fit(ROWS).cv_results_["status"].tolist() == ["complete", "failed"]
    with pytest.raises(BrokenExecutor):
        search.set_params(error_score="raise").fit(ROWS)
