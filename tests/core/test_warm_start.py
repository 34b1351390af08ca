"""`warm_start_from` on optimizers, alone and with each other feature."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import skde

SPACE = {f"x{j}": skde.Real(-5, 5) for j in range(4)}


def bowl(centre, offset=0.0):
    def objective(params):
        x = np.array([params[name] for name in SPACE])
        return offset + float(((x - centre) ** 2 * [1, 2, 4, 8]).sum())

    return objective


THEN, NOW = bowl([2, -3, 1, 3], -100.0), bowl([2.4, -2.7, 0.6, 3.3])


@pytest.fixture(scope="module")
def old():
    return skde.minimize(THEN, SPACE, optimizer="jade", max_evals=150, random_state=0)


def points(optimizer):
    table = pd.DataFrame({name: optimizer.results_[f"param_{name}"] for name in SPACE})
    return table.to_dict("records")


def run(objective=NOW, space=SPACE, **arguments):
    defaults = {"optimizer": "jade", "max_evals": 20, "random_state": 1}
    return skde.minimize(objective, space, **defaults | arguments)


@pytest.mark.parametrize("name", ["auto", *skde.OPTIMIZERS])
def test_every_optimizer_begins_at_the_old_best_and_answers_with_its_own_results(old, name):
    warm = run(optimizer=name, max_evals=12, warm_start_from=old)
    assert points(warm)[0] == pytest.approx(old.best_params_)
    assert len(warm.results_["value"]) == warm.n_evals_ == 12
    assert warm.best_value_ == NOW(warm.best_params_) <= NOW(old.best_params_)


def test_it_follows_an_optimum_that_has_moved(old):
    warm = run(warm_start_from=old)
    assert warm.best_value_ < 0.1 * min(NOW(old.best_params_), run(max_evals=60).best_value_)


def test_it_gives_up_results_that_point_the_wrong_way():
    wrong = run(lambda p: -NOW(p), max_evals=100)
    warm = run(optimizer="auto", max_evals=46, warm_start_from=wrong)
    assert warm.best_value_ < 0.5
    assert wrong.best_value_ < -500


def test_all_kinds_of_source_give_the_same_run(old, tmp_path):
    journal, table = tmp_path / "old.jsonl", tmp_path / "old.csv"
    run(THEN, max_evals=150, random_state=0, journal=journal)
    frame = pd.DataFrame(points(old)).assign(value=old.results_["value"])
    frame.to_csv(table, sep=";", decimal=",", encoding="utf-16", index=False)
    sources = old, old.results_, frame, journal, str(table)
    first, *others = (run(max_evals=8, warm_start_from=s).results_["value"] for s in sources)
    np.testing.assert_allclose(others, [first] * 4, rtol=1e-6)


def test_a_source_keeps_its_own_direction():
    most = run(lambda p: -THEN(p), max_evals=60, maximize=True)
    assert points(run(warm_start_from=most))[0] == pytest.approx(most.best_params_)


def test_a_resumed_or_pickled_run_goes_on_as_one_that_never_stopped(old, tmp_path):
    whole = run(warm_start_from=old).results_["value"]
    arguments = {"max_evals": 20, "random_state": 1, "warm_start_from": old}
    part = skde.JADE(space=SPACE, journal=tmp_path / "new.jsonl", **arguments)
    loose = clone(part).set_params(journal=None)
    for optimizer in part, loose:
        optimizer.fit(NOW, callback=lambda each: each.n_evals_ >= 8)
        assert 8 <= optimizer.n_evals_ < 20
    resumed = clone(part).fit(NOW)
    np.testing.assert_array_equal(resumed.results_["value"], whole)
    copied = pickle.loads(pickle.dumps(loose))
    assert copied.ask().params == points(resumed)[loose.n_evals_]


def test_it_keeps_to_a_narrower_space_and_to_constraints(old):
    space = SPACE | {"x0": skde.Integer(-5, 1), "kind": ["a", "b"]}
    with pytest.warns(UserWarning, match="says nothing of kind"):
        warm = run(space=space, constraints=lambda p: p["x3"] - 2, warm_start_from=old)
    assert all(p["x0"] <= 1 and p["x3"] <= 2 for p in points(warm))
    assert warm.n_evals_ == 20
    assert warm.best_value_ < run(space=space).best_value_


def test_it_holds_fixed_parameters(old):
    warm = skde.make_optimizer(SPACE, max_evals=40, warm_start_from=old, random_state=0)
    for _ in range(3):
        for trial in warm.ask_batch(4, fixed={"x1": 0.5}):
            assert trial.params["x1"] == 0.5
            warm.tell(trial, NOW(trial.params))
    assert warm.n_evals_ == 12


def with_noise(objective):
    rng = np.random.default_rng(0)
    return lambda p: objective(p) + rng.normal()


@pytest.mark.parametrize(
    ("made", "arguments"),
    [
        (with_noise, {"noisy": True}),
        (lambda f: lambda p, fidelity: f(p) + 9 / fidelity * p["x0"] / 20, {"fidelity": (1, 9)}),
        (lambda f: lambda p: skde.Result(f(p), constraints=[p["x0"] - 2]), {}),
        (lambda f: lambda p: np.nan if p["x1"] < -2.9 else f(p), {}),
        (lambda f: f, {"n_jobs": 3, "backend": "threads"}),
    ],
    ids=["noise", "fidelity", "limits", "failures", "workers"],
)
def test_it_helps_beside_each_feature(made, arguments):
    related = run(made(THEN), max_evals=150, **arguments)
    warm = run(made(NOW), warm_start_from=related, **arguments)
    cold = run(made(NOW), **arguments)  # with fidelity, that has a warm start of its own
    assert NOW(warm.best_params_) < max(0.5 * NOW(cold.best_params_), 0.002)


def test_it_goes_along_an_old_front():
    def two(objective):
        return lambda p: (objective(p), bowl([0, -3, 1, 3])(p))

    related = run(two(THEN), optimizer="gde3", pop_size=20, max_evals=800, n_objectives=2)
    warm, cold = (run(two(NOW), n_objectives=2, warm_start_from=s) for s in (related, None))
    least = [min(each.results_["value_0"] + each.results_["value_1"]) for each in (warm, cold)]
    assert least[0] < 0.25 * least[1]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (3, "warm_start_from must be a DataFrame"),
        ("nowhere.csv", "nowhere.csv"),
        (skde.JADE(space=SPACE), "warm_start_from has no result"),
        ({"other": [1.0], "value": [1.0]}, "x0"),
        ({name: [1.0] for name in SPACE} | {"value": [np.nan]}, "no result to learn from"),
        ("own.jsonl", "own journal"),
    ],
)
def test_a_bad_source_is_refused_before_anything_is_written(source, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((TypeError, ValueError, OSError), match=message):
        run(pytest.fail, journal="own.jsonl", warm_start_from=source)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("max_evals", [20, 600])
@pytest.mark.parametrize("source", ["warm start", "fidelity"])
def test_a_fit_takes_the_best_related_point_as_its_first_guess(source, max_evals):
    t, box = np.linspace(0, 6, 40), [(0, 50), (0, 10), (-10, 10)]

    def objective(x, fidelity=27):
        rate = x[1] * (1 if fidelity == 27 else 1.15)
        return skde.Result(residuals=x[0] * np.exp(-rate * t) + x[2] - 5 * np.exp(-0.8 * t) - 1)

    old = skde.minimize(lambda x: objective(x, 3), box, max_evals=60, random_state=0)
    more = {"fidelity": (1, 27)} if source == "fidelity" else {"warm_start_from": old}
    fit = skde.minimize(objective, box, max_evals=max_evals, target=1e-8, random_state=1, **more)
    assert fit.best_value_ < 1e-8
    assert (
        np.count_nonzero(np.asarray(fit.results_.get("fidelity", [27] * fit.n_evals_)) == 27) < 40
    )
