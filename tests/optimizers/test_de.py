import itertools

import numpy as np
import pytest

import skde
from skde import DifferentialEvolution
from tests.problems import BOX, sphere, spheres

# Each donor, from the target, the best and random members r.
FORMULAS = {
    "rand/1": lambda x, best, r, F: r[0] + F * (r[1] - r[2]),
    "rand/2": lambda x, best, r, F: r[0] + F * (r[1] - r[2] + r[3] - r[4]),
    "best/1": lambda x, best, r, F: best + F * (r[0] - r[1]),
    "best/2": lambda x, best, r, F: best + F * (r[0] - r[1] + r[2] - r[3]),
    "current-to-best/1": lambda x, best, r, F: x + F * (best - x + r[0] - r[1]),
    "rand-to-best/1": lambda x, best, r, F: r[0] + F * (best - r[0] + r[1] - r[2]),
    "rand-to-best/2": lambda x, best, r, F: r[0] + F * (best - r[0] + r[1] - r[2] + r[3] - r[4]),
    "current-to-rand/1": lambda x, best, r, F: x + F * (r[0] - x + r[1] - r[2]),
}


@pytest.mark.parametrize("mutation", FORMULAS)
def test_each_trial_follows_the_formula_for_some_distinct_members(mutation):
    x = np.random.default_rng(0).uniform(-5, 5, (6, 2))
    de = DifferentialEvolution(BOX, strategy=f"{mutation}/bin", F=0.3, CR=1, boundary=None, init=x)
    de.tell_batch(de.ask_batch(), spheres(x))
    best = x[spheres(x).argmin()]
    for i, trial in enumerate(de.ask_batch().params):
        others = np.array(list(itertools.permutations(np.delete(x, i, axis=0)))).swapaxes(0, 1)
        donors = FORMULAS[mutation](x[i], best, others, 0.3)
        assert np.abs(donors - trial).max(axis=1).min() < 1e-12


@pytest.mark.parametrize("crossover", ["bin", "exp"])
@pytest.mark.parametrize("mutation", FORMULAS)
def test_each_strategy_converges_with_dither(mutation, crossover):
    strategy = f"{mutation}/{crossover}"
    de = DifferentialEvolution([(-5, 5)] * 4, strategy=strategy, F=(0.4, 0.9), random_state=0)
    assert de.fit(spheres, vectorized=True).best_value_ < 1e-10
    assert de.n_evals_ == 40_000


def test_a_box_reaches_tiny_errors():
    de = DifferentialEvolution([(-100, 100)] * 5, random_state=0)
    assert de.fit(lambda x: (x * x).sum(axis=1), vectorized=True).best_value_ < 1e-60


@pytest.mark.parametrize("bad", [{"F": 0}, {"F": (0.9, 0.5)}, {"F": (1, 2, 3)}, {"CR": 1.1}])
def test_bad_control_parameters_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        DifferentialEvolution(BOX, **bad).ask()


def test_minimize_clones_an_instance_and_keeps_its_settings():
    given = DifferentialEvolution(CR=0.2, pop_size=7, max_evals=30)
    fitted = skde.minimize(sphere, BOX, optimizer=given, random_state=1, boundary=None)
    assert (fitted.CR, fitted.n_evals_, len(fitted.population_)) == (0.2, 30, 7)
    assert (fitted.boundary, given.boundary, given.space) == (None, "midpoint", None)


@pytest.mark.parametrize(
    ("bad", "message"),
    [({"optimizer": "pso"}, "'jade'"), ({"optimizer": skde.JADE}, "instance"), ({"F": 1}, "'F'")],
)
def test_minimize_says_what_it_takes(bad, message):
    with pytest.raises((TypeError, ValueError), match=message):
        skde.minimize(sphere, BOX, max_evals=5, **bad)
