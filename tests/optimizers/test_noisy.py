"""What "auto" makes of noisy problems."""

import math

import numpy as np
import pytest

import skde
from skde.optimizers.auto.noisy import NoisySearch
from tests.core.test_noise import BOX, bowl, drive, make, noisy_bowl


def noise(seed):
    return np.random.default_rng(seed).normal()


def test_the_answer_is_far_closer_than_one_deviation():
    assert bowl(drive(make("auto", max_evals=300), noisy_bowl).best_params_) < 0.05


def test_outliers_do_not_mislead():
    found = drive(
        make("auto", max_evals=500),
        lambda x, seed: bowl(x) + np.random.default_rng(seed).standard_cauchy(),
    )
    assert bowl(found.best_params_) < 0.3


def test_a_clean_valley_is_followed_to_its_end():
    def valley(x, seed):
        return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    assert drive(make("auto", BOX[:2], max_evals=600), valley).best_value_ < 1e-8


@pytest.mark.parametrize(
    ("objective", "handed_over"),
    [
        (noisy_bowl, True),
        (lambda x, seed: bowl(x), False),
        (lambda x, seed: bowl(x) * math.exp(0.3 * noise(seed)), False),
    ],
)
def test_screening_goes_on_unless_the_noise_persists(objective, handed_over):
    found = drive(make("auto", max_evals=200), objective)
    evolution = found.__skde_session__().run.parts.proposer._evolution
    assert (evolution.distribution is not None) == handed_over
    assert bowl(found.best_params_) < (0.2 if handed_over else 1e-3)


def test_without_noise_the_edge_of_a_constraint_is_reached_as_in_a_plain_run():
    def limited(x, seed):
        return skde.Result(bowl(x), constraints=[x.sum() - 1])

    found = drive(make("auto", max_evals=100), limited)
    assert found.best_value_ == pytest.approx(4 / 3, abs=1e-3)
    assert found.best_violation_ == found.best_value_error_ == 0


def test_an_optimum_on_the_bounds():
    found = drive(make("auto", max_evals=300), lambda x, seed: noisy_bowl(x - [5, 0, 0], seed))
    assert found.best_params_ == pytest.approx([3, 1, 1], abs=0.35)


def test_a_mixed_space():
    space = {
        "rate": skde.Real(1e-4, 1, log=True),
        "depth": skde.Integer(1, 20),
        "kind": skde.Categorical(["a", "b", "c"]),
    }

    def objective(p, seed):
        distance = (math.log10(p["rate"]) + 2) ** 2 + (p["depth"] - 7) ** 2 / 10
        return distance + (p["kind"] != "b") + 0.5 * noise(seed)

    best = drive(make("auto", space, max_evals=600), objective).best_params_
    assert (best["kind"], best["depth"]) == ("b", 7)
    assert 0.007 < best["rate"] < 0.014


def test_a_clean_equality_is_met_under_a_noisy_value():
    def objective(x, seed):
        return skde.Result(noisy_bowl(x, seed), equalities=[x @ x + 0.3 * math.sin(x[0]) - 1])

    found = drive(make("auto", max_evals=1000), objective)
    assert found.best_violation_ == 0
    assert bowl(found.best_params_) < 0.8  # the least is 0.67


@pytest.mark.parametrize("rule", [lambda x: x.sum() - 1, lambda x: abs(x.sum() - 1) - 1e-3])
def test_no_trial_breaks_a_cheap_constraint(rule):
    def objective(x, seed):
        assert rule(x) <= 0
        return noisy_bowl(x, seed)

    found = drive(make("auto", max_evals=400, constraints=rule), objective)
    assert bowl(found.best_params_) < 4 / 3 + 0.4


@pytest.mark.parametrize("scale", [0.0, 1e-200, 1e200])
def test_values_of_any_size(scale):
    found = drive(make("auto", max_evals=150), lambda x, seed: scale * noisy_bowl(x, seed))
    assert abs(found.best_value_) <= 3 * scale


def test_large_batches_make_the_generations_grow():
    found = drive(make("auto", max_evals=1000), noisy_bowl, batch=100)
    assert isinstance(found, NoisySearch)
    assert bowl(found.best_params_) < 0.05


@pytest.mark.parametrize("fails", [False, True])
def test_the_answer_keeps_out_of_where_the_model_cannot_see(fails):
    optimizer = make("auto", max_evals=400)
    while not optimizer.done:
        trial = optimizer.ask()
        value, missed = noisy_bowl(trial.params, trial.seed), max(trial.params.sum() - 1, 0)
        optimizer.tell(trial, None if fails and missed else value, missed)
    assert optimizer.best_params_.sum() <= 1
    assert bowl(optimizer.best_params_) < 4 / 3 + 1
    assert optimizer.best_value_error_ < 0.5


@pytest.mark.parametrize(("n_dims", "value_noise"), [(2, 0.05), (2, 0.0), (3, 0.05)])
@pytest.mark.parametrize("seed", [2, 7])
def test_a_curved_constraint_with_noise_is_followed_to_the_optimum(n_dims, value_noise, seed):
    def objective(x, seed):
        factors = 1 + np.random.default_rng(seed).normal(0, [value_noise, 0.05])
        return skde.Result(x.sum() * factors[0], constraints=[1 - x.prod() * factors[1]])

    box = [(0.1, 5)] * n_dims
    found = skde.minimize(objective, box, noisy=True, max_evals=600, random_state=seed)
    assert found.best_params_.sum() < 1.05 * n_dims
    assert found.best_params_.prod() > 0.95
    assert np.median(found.results_["value"][100:]) < 1.2 * n_dims
