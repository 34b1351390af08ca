"""DESearcher in real Tune experiments."""

import math
import os
import signal

import pytest

tune = pytest.importorskip("ray.tune")

from skde_ray import DESearcher  # noqa: E402

pytestmark = [pytest.mark.xdist_group("ray"), pytest.mark.usefixtures("cluster")]


def new_tuner(trainable, space, folder, callbacks=(), **settings):
    return tune.Tuner(
        trainable,
        param_space=space,
        tune_config=tune.TuneConfig(metric="loss", mode="min", reuse_actors=True, **settings),
        run_config=tune.RunConfig("run", str(folder), verbose=0, callbacks=list(callbacks)),
    )


def test_an_interrupted_experiment_is_restored_and_tries_no_point_twice(tmp_path):
    class Interrupt(tune.Callback):
        def on_trial_complete(self, iteration, trials, trial, **info):
            if sum(other.status == "TERMINATED" for other in trials) >= 4 and not flag.exists():
                flag.touch()
                os.kill(os.getpid(), signal.SIGINT)

    def train(config):
        tune.report({"loss": config["net"]["act"](config["net"]["depth"] - 2) ** 2})

    flag = tmp_path / "interrupted"
    space = {"net": {"depth": tune.randint(0, 6), "act": tune.choice([math.tanh, math.sinh])}}
    searcher = DESearcher(points_to_evaluate=[{"net": {"depth": 5}}], seed=0)
    settings = {"search_alg": searcher, "num_samples": 50, "max_concurrent_trials": 2}
    before = new_tuner(train, space, tmp_path, [Interrupt()], **settings).fit()
    assert 4 <= before.num_terminated < 12

    after = tune.Tuner.restore(str(tmp_path / "run"), train, param_space=space).fit()
    points = [(result.config["net"]["depth"], result.config["net"]["act"]) for result in after]
    assert after.num_terminated == len(points) == len(set(points)) == 12
    assert next(iter(before)).config["net"]["depth"] == 5
    restored = DESearcher()
    restored.restore_from_dir(str(tmp_path / "run"))
    optimizer = restored._search.optimizer
    assert (optimizer.n_evals_, optimizer.best_value_) == (12, 0)


def test_asha_a_concurrency_limit_and_a_failing_trial(tmp_path):
    class Count(tune.Callback):
        most = 0

        def on_step_end(self, iteration, trials, **info):
            Count.most = max(Count.most, sum(not trial.is_finished() for trial in trials))

    def train(config):
        if config["x"] == 5:
            raise ValueError("diverged")
        for epoch in range(1, 9):
            tune.report({"loss": (config["x"] - 1) ** 2 + config["start"] / epoch})

    searcher = DESearcher(points_to_evaluate=[{"x": 5}], seed=0)
    results = new_tuner(
        train,
        {"x": tune.uniform(-5, 5), "start": tune.sample_from(lambda config: 8)},
        tmp_path,
        [Count()],
        search_alg=tune.search.ConcurrencyLimiter(searcher, 2),
        scheduler=tune.schedulers.ASHAScheduler(max_t=8, reduction_factor=2),
        num_samples=20,
    ).fit()
    epochs = {result.metrics["training_iteration"] for result in results if not result.error}
    assert min(epochs) < max(epochs) == 8
    assert (len(results), results.num_errors) == (20, 1)
    assert Count.most == 2
    optimizer = searcher._search.optimizer
    assert optimizer.n_evals_ == 20
    assert optimizer.best_value_ == results.get_best_result().metrics["loss"] < 1.3


@pytest.mark.parametrize("how", ["resume_errored", "restart_errored"])
def test_a_failed_trial_that_tune_runs_again_counts_with_its_result(how, tmp_path):
    def train(config):
        if config["n"] == 1 and not flag.exists():
            raise OSError("no licence")
        tune.report({"loss": config["scale"] * (config["n"] - 1) ** 2})

    flag = tmp_path / "licence"
    # With any searcher, Tune itself fails to restart a trial whose config holds an object.
    space = {"n": tune.randint(0, 2), "scale": tune.choice([2.0])}
    searcher = DESearcher(points_to_evaluate=[{"n": 0}], seed=0)
    settings = {"search_alg": searcher, "num_samples": 2, "max_concurrent_trials": 1}
    assert new_tuner(train, space, tmp_path, **settings).fit().num_errors == 1
    flag.touch()
    tuner = tune.Tuner.restore(str(tmp_path / "run"), train, param_space=space, **{how: True})
    assert tuner.fit().num_errors == 0
    restored = DESearcher()
    restored.restore_from_dir(str(tmp_path / "run"))
    optimizer = restored._search.optimizer
    assert (optimizer.n_evals_, optimizer.best_value_) == (2, 0)
