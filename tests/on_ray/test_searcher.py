"""DESearcher through Tune's Searcher interface. No Ray is started."""

import math
import subprocess
import sys

import numpy as np
import pytest

import skde

tune = pytest.importorskip("ray.tune")

from skde_ray import DESearcher  # noqa: E402

PLANE = {"x": tune.uniform(-5, 5), "y": tune.uniform(-5, 5)}
GRID = {"a": tune.randint(0, 4), "b": tune.choice(["p", "q", None])}


def bowl(config):
    return (config["x"] - 1) ** 2 + (config["y"] + 2) ** 2


def new_searcher(space=PLANE, **arguments):
    return DESearcher(space, **{"metric": "loss", "mode": "min", "seed": 0, **arguments})


def drive(searcher, n, report=lambda config: {"loss": bowl(config)}, first=0):
    configs = []
    for i in range(first, first + n):
        if (config := searcher.suggest(str(i))) == searcher.FINISHED:
            break
        searcher.on_trial_complete(str(i), report(config))
        configs.append(config)
    return configs


def every_config(space, **arguments):
    return drive(new_searcher(space, optimizer="de", **arguments), 500, lambda config: {"loss": 0})


@pytest.mark.parametrize(("mode", "sign"), [("min", 1), ("max", -1)])
def test_takes_space_and_goal_from_the_experiment(mode, sign):
    searcher = DESearcher(seed=0)
    assert searcher.set_search_properties("score", mode, {**PLANE, "epochs": 3}, num_samples=40)
    configs = drive(searcher, 40, lambda config: {"score": sign * bowl(config)})
    assert min(map(bowl, configs)) < 0.02
    assert configs[0].keys() == {"x", "y"}


def test_it_suggests_what_skde_itself_would():
    space, seen = {"x": skde.Real(-5, 5), "y": skde.Real(-5, 5)}, []
    skde.minimize(
        lambda p: seen.append(p) or bowl(p), space, max_evals=30, random_state=0, max_pending=1
    )
    assert drive(new_searcher(num_samples=30), 30) == seen


@pytest.mark.parametrize(
    ("num_samples", "chosen"), [(50, "ScreenedDE"), (10**5, "other"), (sys.maxsize, "ScreenedDE")]
)
def test_auto_picks_from_the_experiments_budget(num_samples, chosen):
    searcher = DESearcher()
    searcher.set_search_properties("loss", "min", PLANE, num_samples=num_samples)
    searcher.suggest("0")
    assert isinstance(searcher._search.optimizer, skde.ScreenedDE) == (chosen == "ScreenedDE")


@pytest.mark.parametrize(
    ("domain", "values"),
    [
        (tune.randint(-1, 3), [-1, 0, 1, 2]),
        (tune.randint(2, 3), [2]),
        (tune.lograndint(1, 5), [1, 2, 3, 4]),
        (tune.qrandint(1, 12, 4), [4, 8, 12]),
        (tune.qrandint(-5, 5, 4), [-4, 0, 4]),
        (tune.qrandint(0, 3), [0, 1, 2]),
        (tune.qlograndint(2, 8, 2), [2, 4, 6, 8]),
        (tune.quniform(0, 0.4, 0.1), [0.0, 0.1, 0.2, 0.3, 0.4]),
        (tune.quniform(1, 3, 1), [1.0, 2.0, 3.0]),
        (tune.qloguniform(0.5, 2, 0.5), [0.5, 1.0, 1.5, 2.0]),
        (tune.qrandn(0, 0.15, 1), [-1.0, 0.0, 1.0]),
        (tune.choice([64, 0.5, 16, 16]), [0.5, 16, 64]),
    ],
)
def test_a_finite_domain_gives_each_of_its_values_once_and_then_finishes(domain, values):
    found = sorted(config["v"] for config in every_config({"v": domain}))
    assert repr(found) == repr(values)


@pytest.mark.parametrize(
    "domain", [tune.loguniform(1e-5, 1), tune.randn(3, 2), tune.qrandn(0, 1, 1e-4)]
)
def test_the_first_points_follow_the_domains_distribution(domain):
    from scipy.stats import ks_2samp

    searcher = new_searcher({"v": domain}, optimizer="de")
    ours = [searcher.suggest(str(i))["v"] for i in range(300)]
    assert ks_2samp(ours, domain.sample(size=1000, random_state=0)).pvalue > 0.01
    assert {type(value) for value in ours} == {float}


def test_nested_spaces_keep_their_shape():
    space = {
        "net": {"widths": [tune.choice([8]), 4], "shape": (tune.randint(1, 2), "same")},
        "net/widths": tune.choice([[1, 2]]),
        "act": tune.choice([math.tanh]),
        "twice": tune.sample_from(lambda config: 2 * config["net"]["widths"][0]),
        "empty": {},
    }
    net = {"widths": [8, 4], "shape": (1, "same")}
    expected = {"net": net, "net/widths": [1, 2], "act": math.tanh, "twice": 16, "empty": {}}
    assert every_config(space) == [expected]


BRANCHES = {
    "model": tune.choice(
        [
            {"kind": "linear"},
            {"kind": "tree", "depth": tune.choice([None, tune.randint(1, 4)])},
            {"kind": "net", "depth": tune.randint(1, 3)},
        ]
    )
}


def test_domains_within_a_choice_count_only_where_it_is_chosen():
    found = [tuple(config["model"].values()) for config in every_config(BRANCHES)]
    trees = [("tree", depth) for depth in (None, 1, 2, 3)]
    assert sorted(found, key=str) == sorted([("linear",), *trees, ("net", 1), ("net", 2)], key=str)


def test_a_continuous_domain_within_a_choice_is_optimized():
    def report(config):
        return {"loss": 2.0 if config["v"] is None else (config["v"]["z"] - 0.5) ** 2}

    configs = drive(new_searcher({"v": tune.choice([None, {"z": tune.randn()}])}), 30, report)
    assert min(report(config)["loss"] for config in configs) < 1e-3


def test_points_to_evaluate_come_first_and_are_not_repeated():
    wishes = [{"model": {"kind": "net", "depth": 2}}, {"model": {"kind": "tree", "depth": 3}}]
    configs = every_config(BRANCHES, points_to_evaluate=wishes)
    assert configs[:2] == wishes
    assert len(configs) == 7


def test_a_point_is_passed_exactly_and_filled_up():
    space = {"rate": tune.loguniform(1e-5, 1), "n": tune.randint(0, 9)}
    config = new_searcher(space, points_to_evaluate=[{"rate": 0.003}]).suggest("0")
    assert config["rate"] == 0.003
    assert config["n"] in range(9)


def test_known_results_are_learned_from_and_not_run_again():
    known = every_config(GRID)[:10]
    searcher = new_searcher(GRID, points_to_evaluate=known[:8], evaluated_rewards=range(8))
    searcher.add_evaluated_point({**known[8], "other": 1}, 1.0)
    searcher.add_evaluated_point(known[9], None, error=True)
    searcher.add_evaluated_point({"a": 17, "b": "p"}, 0.0)
    with pytest.warns(UserWarning, match="ignores an evaluated point.*17"):
        rest = drive(searcher, 12, lambda config: {"loss": 1})
    assert len(rest) == 2
    assert not any(config in known for config in rest)


def test_results_come_in_any_order_or_never():
    searcher, rng, told = new_searcher(num_samples=20), np.random.default_rng(0), []
    for step, n in enumerate([30, 10, 10, 10]):
        asked = [(f"{step}-{i}", searcher.suggest(f"{step}-{i}")) for i in range(n)]
        for i in rng.permutation(n)[n // 10 :]:
            told.append(bowl(asked[i][1]))
            searcher.on_trial_complete(asked[i][0], {"loss": told[-1]})
    assert min(told) < 0.05


@pytest.mark.parametrize(
    ("result", "error"), [({"loss": -99.0}, True), ({"loss": math.nan}, False), ({}, False)]
)
def test_failed_trials_are_left_behind(result, error):
    searcher, configs = new_searcher(), []
    for i in range(50):
        configs.append(config := searcher.suggest(str(i)))
        failed = config["x"] < 0
        report = result if failed else {"loss": bowl(config)}
        searcher.on_trial_complete(str(i), report, error=failed and error)
    assert min(map(bowl, configs)) < 0.1
    assert np.mean([config["x"] < 0 for config in configs[20:]]) < 0.3


def test_a_trial_stopped_while_paused_counts_with_its_last_report():
    searcher = new_searcher()
    for trial_id in "ab":
        searcher.suggest(trial_id)
    searcher.on_trial_result("a", {"loss": 5.0})
    searcher.on_trial_result("a", {"loss": 4.0})
    for trial_id in "a", "b", "unknown":
        searcher.on_trial_complete(trial_id)
    optimizer = searcher._search.optimizer
    assert (optimizer.best_value_, optimizer.n_evals_, optimizer.pending_) == (4.0, 1, [])


def test_an_errored_trial_that_is_resumed_counts_with_its_new_result():
    searcher = new_searcher()
    config = searcher.suggest("a")
    searcher.on_trial_complete("a", error=True)
    searcher.on_trial_complete("a", {"loss": 1.0})
    assert searcher._search.optimizer.best_params_ == config


def test_constraints_see_the_nested_config_and_are_never_broken():
    def total(config):
        return sum(config["widths"]) - config["most"]

    space = {"widths": [tune.randint(1, 5), tune.randint(1, 5)], "most": 4}
    configs = every_config(space, constraints=total, points_to_evaluate=[{}])
    assert sorted(c["widths"] for c in configs) == [[1, 1], [1, 2], [1, 3], [2, 1], [2, 2], [3, 1]]


def test_a_reported_violation_moves_the_search_to_the_feasible_side():
    configs = drive(
        new_searcher(violation="excess"), 60, lambda c: {"loss": bowl(c), "excess": 3 - c["x"]}
    )
    assert min(bowl(config) for config in configs if config["x"] >= 3) < 5.5
    with pytest.raises(ValueError, match="violation is 'excess', which a trial did not report"):
        drive(new_searcher(violation="excess"), 1)


@pytest.mark.parametrize("optimizer", ["auto", "jade"])
def test_a_restored_searcher_goes_on_as_if_never_stopped(optimizer, tmp_path):
    first = new_searcher(optimizer=optimizer, constraints=lambda config: config["x"] - 4)
    drive(first, 14)
    pending = first.suggest("pending")
    first.save_to_dir(str(tmp_path))
    second = DESearcher()
    second.restore_from_dir(str(tmp_path))
    assert second.set_search_properties("loss", "min", dict(PLANE))
    for searcher in first, second:
        searcher.on_trial_complete("pending", {"loss": bowl(pending)})
    assert drive(first, 8, first=14) == drive(second, 8, first=14)


def test_opposite_modes_for_one_metric_are_refused():
    with pytest.raises(ValueError, match="mode='min', but the experiment 'max'"):
        new_searcher().set_search_properties("loss", "max", {"epochs": 3})


def test_a_second_space_is_declined_but_constants_are_not():
    assert not new_searcher().set_search_properties("loss", "min", GRID)
    assert new_searcher().set_search_properties("loss", "min", {"epochs": 3})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"space": {"v": {"w": tune.grid_search([1])}}}, "'v/w' is a grid_search"),
        ({"space": {"v": tune.randint(3, 3)}}, "'v' has no values"),
        ({"space": {"v": tune.uniform(2, 1)}}, "'v': low must be at most"),
        ({"space": {"v": tune.choice([])}}, "'v': its choices must be"),
        ({"space": {"v": 1}}, "at least one domain"),
        ({"space": [PLANE]}, "space must be a dict"),
        ({"metric": ["a", "b"]}, "single objective"),
        ({"mode": "maximize"}, "mode must be one of"),
        ({"optimizer": "cma"}, "optimizer must be"),
        ({"num_samples": 0}, "num_samples must be"),
        ({"constraints": ["x < 1"]}, "constraints must be"),
        ({"points_to_evaluate": {"x": 1}}, "points_to_evaluate must be a list"),
        ({"points_to_evaluate": [{"x": 9}]}, r"points_to_evaluate\[0\].*'x'.*got 9"),
        ({"points_to_evaluate": [{"z": 0}]}, "has no key 'z'"),
        ({"space": GRID, "points_to_evaluate": [{"b": "r"}]}, "'b' must be one of the choices"),
        ({"points_to_evaluate": [{"x": 1}], "constraints": lambda c: c["x"]}, "the constraints"),
        ({"points_to_evaluate": [{}], "evaluated_rewards": [1, 2]}, "must hold 1 numbers"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        new_searcher(**arguments)


def test_a_constraint_that_returns_a_truth_value_is_refused():
    with pytest.raises(TypeError, match="not True or False"):
        new_searcher(constraints=[lambda c: c["x"] < 1, lambda c: 0.0]).suggest("0")


@pytest.mark.parametrize(
    ("searcher", "message"), [(DESearcher, "no search space"), (lambda: DESearcher(PLANE), "mode")]
)
def test_what_is_still_missing_at_the_first_suggestion_is_named(searcher, message):
    with pytest.raises(RuntimeError, match=message):
        searcher().suggest("0")


def test_without_tune_the_backend_imports_and_the_searcher_gives_the_install_command():
    code = "import sys; sys.modules['ray'] = None; import skde_ray; print(1); skde_ray.DESearcher"
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert ended.stdout == "1\n"
    assert ended.stderr.rstrip().endswith('pip install "ray[tune]"')


@pytest.mark.parametrize("tune_resumes_it", [False, True])
def test_the_config_of_a_trial_that_was_killed_is_run_exactly_once(tune_resumes_it, tmp_path):
    first, second = new_searcher(GRID), DESearcher()
    killed = first.suggest("killed")
    first.save(tmp_path / "state")
    if tune_resumes_it:
        second.set_search_properties("loss", "min", GRID, num_samples=20)
    second.restore(tmp_path / "state")
    configs = drive(second, 20, lambda config: {"loss": config["a"]})
    assert (len(configs), killed in configs) == ((11, False) if tune_resumes_it else (12, True))


def reported(config, loss, number=1):
    """Return a result as Tune hands it to a searcher."""
    result = {"loss": loss, "config": config, "experiment_tag": f"{number}_n=1"}
    return tune.utils.flatten_dict(result)


def test_an_errored_trial_that_is_restarted_under_a_new_id_counts_once():
    searcher = new_searcher({"net": PLANE})
    configs = [searcher.suggest(trial_id) for trial_id in "ab"]
    for trial_id in "ab":
        searcher.on_trial_complete(trial_id, error=True)
    searcher.on_trial_complete("b again", reported(configs[1], 1.0, 2))
    optimizer = searcher._search.optimizer
    assert (optimizer.n_evals_, optimizer.best_params_["net/x"]) == (2, configs[1]["net"]["x"])


def test_a_trial_that_was_suggested_after_the_restored_state_is_learned_from():
    searcher = new_searcher()
    searcher.on_trial_complete("late", reported({"x": 1.0, "y": 2.0}, 3.0))
    assert searcher._search.optimizer.best_params_ == {"x": 1.0, "y": 2.0}
    with pytest.warns(UserWarning, match="can't learn from trial alien.*lacks 'y'"):
        searcher.on_trial_complete("alien", reported({"x": 1.0}, 0.0))


@pytest.mark.parametrize("batch", [False, True])
def test_a_concurrency_limit_holds(batch):
    limited = tune.search.ConcurrencyLimiter(new_searcher(), 2, batch=batch)
    assert [limited.suggest(trial_id) is None for trial_id in "abc"] == [False, False, True]
    limited.on_trial_complete("a", {"loss": 1.0})
    assert (limited.suggest("d") is None) == batch
