import inspect
import math
import warnings

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import skde
from skde import differential_evolution
from tests.compat.helpers import Recorded, sphere

BOX = [(-1, 2), (-1, 2)]
QUICK = {"maxiter": 3, "polish": False}


def test_signature_extends_that_of_scipy():
    theirs = inspect.signature(scipy.optimize.differential_evolution).parameters
    ours = inspect.signature(differential_evolution).parameters
    assert set(ours) - set(theirs) <= {"seed", "optimizer", "backend"}
    shared = [(p.name, p.kind, p.default) for p in ours.values() if p.name in theirs]
    assert shared == [(p.name, p.kind, p.default) for p in theirs.values()]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("bounds", [(0, math.inf)]),
        ("bounds", [(2, 1)]),
        ("bounds", []),
        ("bounds", {"x": (0, 1)}),
        ("args", 3),
        ("strategy", "best/1/bin"),
        ("maxiter", -1),
        ("maxiter", 2.5),
        ("popsize", 0),
        ("tol", math.nan),
        ("atol", "0"),
        ("mutation", 2),
        ("mutation", (0.5, 3)),
        ("mutation", (-1, 1)),
        ("mutation", (0.1, math.nan)),
        ("mutation", (0.1, 0.2, 0.3)),
        ("recombination", 1.5),
        ("rng", "abc"),
        ("seed", -1),
        ("callback", 3),
        ("callback", lambda x: None),
        ("init", "rubbish"),
        ("init", np.zeros((4, 2))),
        ("init", np.zeros((5, 3))),
        ("init", np.full((5, 2), math.nan)),
        ("updating", "later"),
        ("workers", 0),
        ("constraints", {"type": "ineq", "fun": sum}),
        ("constraints", LinearConstraint([[1, 1, 1]], 0, 1)),
        ("constraints", NonlinearConstraint(sum, [0, 0], [1, 1])),
        ("x0", [0, 3]),
        ("x0", [0, 0, 0]),
        ("integrality", [True] * 3),
        ("optimizer", "nelder-mead"),
        ("optimizer", skde.JADE(maximize=True)),
        ("optimizer", skde.JADE(journal="run.jsonl")),
        ("backend", "gpu"),
    ],
)
def test_a_bad_argument_is_named_before_any_evaluation(name, value):
    func = Recorded()
    with pytest.raises((TypeError, ValueError), match=name.removesuffix("s")):
        differential_evolution(func, **{"bounds": BOX, name: value})
    assert not func.points


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rng": 1, "seed": 1}, "not both"),
        ({"workers": map, "backend": "threads"}, "a number when backend is given"),
        ({"strategy": "rand2bin", "popsize": 1}, "needs 6 members"),
        ({"bounds": [(0.2, 0.8)], "integrality": True}, "dimension 0 has no integer"),
    ],
)
def test_arguments_that_conflict_are_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        differential_evolution(sphere, **{"bounds": BOX, **arguments})


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"maxiter": 0},
        {"popsize": 1},
        {"init": "sobol"},
        {"init": "halton", "popsize": 7},
        {"init": np.linspace(-3, 3, 14).reshape(7, 2)},
        {"bounds": [(0, 1), (2, 2), (0, 1)]},
        {"bounds": Bounds([0, 0], 1)},
        {"mutation": 0, "recombination": 0, "tol": -1, "args": None},
        {"mutation": [0.9, 0.4], "updating": "deferred"},
        {"vectorized": True, "updating": "deferred"},
        {"constraints": [Bounds(-5, 5), LinearConstraint(np.ones((3, 2)), -9, 9)]},
    ],
    ids="-".join,
)
def test_result_has_the_fields_shapes_and_counts_of_scipy(arguments):
    arguments = {"bounds": BOX, "rng": 0, **QUICK, **arguments}
    ours = differential_evolution(sphere, **arguments)
    theirs = scipy.optimize.differential_evolution(sphere, **arguments)
    assert list(ours) == list(theirs)
    for field in ("nfev", "nit", "success", "message"):
        assert ours[field] == theirs[field]
    for field in ("x", "fun", "population", "population_energies"):
        assert np.shape(ours[field]) == np.shape(theirs[field])
    assert [c.shape for c in ours.get("constr", ())] == [c.shape for c in theirs.get("constr", ())]
    np.testing.assert_array_equal(ours.population_energies, sphere(ours.population.T))


def test_init_is_clipped_and_x0_replaces_its_first_row():
    func, init = Recorded(), np.linspace(-3, 3, 10).reshape(5, 2)
    differential_evolution(func, BOX, init=init, x0=[0.25, 2], maxiter=0, polish=False)
    np.testing.assert_allclose(func.points, [[0.25, 2], *init[1:].clip(-1, 2)])


@pytest.mark.parametrize(
    ("arguments", "kind"),
    [
        ({"rng": 1}, np.random.Generator),
        ({"rng": np.random.SeedSequence(1)}, np.random.Generator),
        ({"seed": 1}, np.random.RandomState),
    ],
)
def test_a_seed_repeats_and_gives_a_strategy_the_generator_it_expects(arguments, kind):
    def strategy(candidate, population, rng=None):
        assert type(rng) is kind
        return population[0] + rng.normal(size=2)

    before = np.random.get_state()[1].copy()  # noqa: NPY002
    runs = [differential_evolution(sphere, BOX, (), strategy, **QUICK, **arguments) for _ in "ab"]
    np.testing.assert_array_equal(runs[0].population, runs[1].population)
    assert np.all((runs[0].population >= -1) & (runs[0].population <= 2))
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_without_a_seed_the_global_one_holds(global_seed):
    first, second = (differential_evolution(sphere, BOX, **QUICK).fun for _ in "ab")
    np.random.seed(0)  # noqa: NPY002
    assert second != first == differential_evolution(sphere, BOX, **QUICK).fun


@pytest.mark.parametrize(
    "arguments",
    [
        {"workers": map},
        {"vectorized": True},
        {"backend": "threads"},
        {"optimizer": "jade", "mutation": 0.6},
    ],
)
def test_an_override_warns_once_at_the_line_of_the_call(arguments):
    with pytest.warns(UserWarning, match=f"the '{next(iter(arguments))}' keyword") as caught:
        differential_evolution(sphere, BOX, **QUICK, **arguments)
    assert [warning.filename for warning in caught] == [__file__]


def test_an_optimizer_needs_no_word_on_updating():
    with warnings.catch_warnings(action="error"):
        differential_evolution(sphere, BOX, **QUICK, optimizer="jade", vectorized=True)


def test_disp_prints_as_scipy_does(capsys):
    outputs = []
    for function in (differential_evolution, scipy.optimize.differential_evolution):
        function(lambda x: 1.5, BOX, disp=True, rng=0)
        outputs.append(capsys.readouterr().out)
    assert outputs[0] == outputs[1] != ""
