"""A search inside a real Tune trial that holds the whole cluster."""

import os

import pytest

from benchmarks.local_ray import local_cluster

tune = pytest.importorskip("ray.tune")


def test_a_search_in_a_trial_runs_on_the_trials_cpus_with_all_their_threads(tmp_path, monkeypatch):
    def train(config):
        from skde_ray import RayBackend
        from sklearn.datasets import load_iris
        from sklearn.tree import DecisionTreeClassifier
        from threadpoolctl import threadpool_info

        import skde

        def threads(model, X, y):
            pools = [
                pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "openmp"
            ]
            return min([int(os.environ["OMP_NUM_THREADS"]), *pools])

        search = skde.DESearchCV(
            DecisionTreeClassifier(min_samples_leaf=config["leaf"]), {"max_depth": [1, 2]},
            cv=2, n_iter=2, scoring=threads, backend=RayBackend(num_cpus=2),
        ).fit(*load_iris(return_X_y=True))  # fmt: skip
        tune.report({"threads": min(search.cv_results_["mean_test_score"])})

    from skde_ray import DESearcher

    for name in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS":
        monkeypatch.delenv(name, raising=False)
    settings = {"search_alg": DESearcher(seed=0), "metric": "threads", "mode": "max"}
    with local_cluster(2):
        results = tune.Tuner(
            tune.with_resources(train, {"cpu": 2}),
            param_space={"leaf": tune.randint(1, 9)},
            tune_config=tune.TuneConfig(num_samples=2, **settings),
            run_config=tune.RunConfig("run", str(tmp_path), verbose=0),
        ).fit()
    assert [result.metrics["threads"] for result in results] == [2, 2]
