"""With ``backend=None`` a run goes where scikit-learn's would."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import joblib
import psutil
import pytest
from joblib.parallel import ParallelBackendBase

from tests.execution import backend_suite as suite
from tests.execution.recorder import Recorder, drive


def values(objective, n=4, **arguments):
    optimizer = Recorder(n)
    drive(optimizer, objective, **arguments)
    return set(optimizer.values.values())


def test_n_jobs_follows_joblibs_configuration():
    with joblib.parallel_config(n_jobs=2):
        assert os.getpid() not in values(lambda x: os.getpid())


def test_threads_are_used_if_configured_unless_an_evaluation_must_be_killable():
    with joblib.parallel_config("threading", n_jobs=2):
        assert values(lambda x: os.getpid()) == {os.getpid()}
        assert threading.get_native_id() not in values(lambda x: threading.get_native_id())
        assert os.getpid() not in values(lambda x: os.getpid(), eval_timeout=60)


@pytest.mark.parametrize("outer", ["joblib", "skde"])
def test_a_run_inside_a_worker_starts_no_processes(outer):
    def inner_run(x):
        import skde

        def n_children(x):
            return -len(psutil.Process().children())

        return skde.JADE([(0, 1)], max_evals=4).fit(n_children, n_jobs=2).best_value_

    if outer == "joblib":
        assert joblib.Parallel(2)([joblib.delayed(inner_run)(None)]) == [0]
    else:
        assert values(inner_run, 1, n_jobs=2) == {0}


def test_a_registered_backend_of_the_oldest_kind_is_used_and_ended():
    events = []

    class Own(ParallelBackendBase):
        def effective_n_jobs(self, n_jobs):
            return 2

        def submit(self, batch, callback=None):
            events.append("call")
            future = pool.submit(batch)
            future.get = future.result
            return future

        apply_async = submit

        def terminate(self):
            events.append("end")

    with ThreadPoolExecutor(2) as pool, joblib.parallel_config(Own(nesting_level=0), n_jobs=2):
        assert values(lambda x: x[0]) == {0, 1, 2, 3}
    assert events.count("call") >= 4
    assert events[-1] == "end"


class TestDask:
    @pytest.fixture(scope="class")
    @staticmethod
    def client():
        distributed = pytest.importorskip("distributed")
        settings = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
        settings |= {"protocol": "tcp://", "n_workers": 1, "threads_per_worker": 3}
        # Dask would otherwise look for the route to a public address, to learn its own.
        own_address = mock.patch("distributed.utils._get_ip", return_value="127.0.0.1")
        with own_address, distributed.Client(**settings) as client:
            yield client

    def test_every_fold_runs_there_and_the_search_is_the_serial_one(self, client):
        import distributed

        def on_dask(estimator, X, y):
            distributed.get_worker()
            return estimator.score(X, y)

        children = psutil.Process().children()
        with joblib.parallel_config("dask"):
            ours = suite.search_iris(scoring=on_dask, error_score="raise")
        assert set(psutil.Process().children()) <= set(children)
        serial = suite.search_iris()
        for key in ("params", "mean_test_score"):
            assert list(ours.cv_results_[key]) == list(serial.cv_results_[key])

    def test_an_error_keeps_its_type_and_the_cluster_serves_the_next_run(self, client):
        with joblib.parallel_config("dask"):
            with pytest.raises(ZeroDivisionError):
                values(lambda x: 1 / int(x[0]))
            assert values(lambda x: x[0]) == {0, 1, 2, 3}

    def test_its_executor_works_too(self, client):
        assert values(lambda x: x[0], backend=client.get_executor()) == {0, 1, 2, 3}
