import numpy as np
import pytest
from scipy.spatial.distance import pdist

from skde import SaDEMMTS
from skde.optimizers.papers.sade_mmts import line_search_share
from tests.optimizers.donors import on_unit_vectors, untold_trials

SIZE = 10


def sphere(x):
    return (x**2).sum(axis=1)


def batch_sizes(optimizer):
    sizes = []
    optimizer.fit(lambda x: sizes.append(len(x)) or sphere(x), vectorized=True)
    return np.array(sizes)


def at_first_line_search(**arguments):
    """Every trial has lost, so the members are still the starting points, best first."""
    optimizer = SaDEMMTS([(-1, 1)] * 3, max_evals=15_000, pop_size=SIZE, **arguments)
    optimizer.tell_batch(optimizer.ask_batch(), np.arange(SIZE))
    for _ in range(300 // SIZE):  # half of a cycle of 200 D
        optimizer.tell_batch(optimizer.ask_batch(), np.full(SIZE, 99))
    return optimizer


def donors(mutation):
    optimizer = on_unit_vectors(SaDEMMTS, 40, mutation=mutation, p=0.1)
    optimizer._memory.probability[:] = [0, 0, 1]  # no crossover
    for generation in untold_trials(optimizer, 5):
        for target, donor in enumerate(generation):
            if np.count_nonzero(donor) == (5 if mutation == "rand-to-pbest/1" else 4):
                yield target, donor


def test_eq_9_adds_two_differences_to_a_random_member():
    found = list(donors("rand-to-pbest/1"))
    assert len(found) > 100
    for _, donor in found:
        F = np.abs(donor[(donor != 0) & (donor != 1)][0])
        assert sorted(donor[donor != 0]) == pytest.approx(sorted([1, F, F, -F, -F]))
        assert donor[:4].any()
    assert not any(donor[target] == 1 for target, donor in found)


def test_table_1_moves_the_target_towards_one_of_the_best():
    found = list(donors("current-to-pbest/1"))
    assert len(found) > 100
    for target, donor in found:
        F, others = 1 - donor[target], np.delete(donor, target)
        assert sorted(others[others != 0]) == pytest.approx(sorted([F, F, -F]))
        assert np.isclose(donor[:4], F).any()


def test_a_third_of_the_trials_take_each_crossover():
    optimizer = on_unit_vectors(SaDEMMTS, 60)
    population = optimizer.__skde_session__().run.population
    population.x[:] = population.random_points(60)
    offspring = optimizer._breed(population, population.members)
    changed = offspring.x != population.x
    exp, bin_, none = (changed[offspring.note("strategy") == k] for k in range(3))
    assert len(exp) == len(bin_) == len(none) == 20
    assert ((exp != np.roll(exp, 1, axis=1)).sum(axis=1) <= 2).all()
    assert bin_.mean() == pytest.approx(0.2, abs=0.08)
    assert none.all()


def test_the_first_steps_are_a_reducing_factor_times_the_mean_distance():
    optimizer = at_first_line_search(boundary=None, wide_steps=False, random_state=0)
    members, probes = optimizer.population_, optimizer.ask_batch().params
    agents = [(members[:, 1:] == probe[1:]).all(axis=1).argmax() for probe in probes]
    assert agents[0] == 0
    assert len(set(agents)) == 4
    factors = (members[agents, 0] - probes[:, 0]) / (pdist(members, "cityblock").mean() / 3)
    first = np.array([1, 5, 10, 20, 40])
    allowed = first + (0.02 - first) * 310 / 15_000
    assert np.isclose(factors[:, None], allowed).any(axis=1).all()


def test_the_best_agent_takes_wide_steps_though_the_members_have_gathered():
    gathered = np.random.default_rng(0).uniform(0, 1e-6, (SIZE, 3))
    optimizer = at_first_line_search(init=gathered, random_state=0)
    best, *others = -optimizer.ask_batch().params[:, 0]
    assert 0.4 <= best <= 0.8
    assert max(others) < 1e-4


@pytest.mark.parametrize(("exp_CR", "n_values"), [(0.7, 1), (None, 10)])
def test_the_CR_of_exponential_crossover_is_held_or_learned(exp_CR, n_values):
    arguments = {"exp_CR": exp_CR, "learning_period": 1, "line_search": False, "random_state": 0}
    history = SaDEMMTS([(-1, 1)] * 3, max_evals=900, pop_size=60, **arguments)
    history = history.fit(sphere, vectorized=True).history_
    assert min(len(set(history["mean_CR_exp"])), 10) == n_values
    assert len(set(history["mean_CR_bin"])) >= 10


def test_extrapolation_follows_a_valley_that_lies_along_no_coordinate():
    def error(extrapolate):
        arguments = {"max_evals": 4000, "extrapolate": extrapolate, "random_state": 0}
        optimizer = SaDEMMTS([(-1, 1)] * 8, **arguments)
        return optimizer.fit(lambda x: sphere(x.cumsum(axis=1)), vectorized=True).best_value_

    assert error(True) < error(False)


def test_the_agents_go_down_from_four_to_one():
    sizes = batch_sizes(SaDEMMTS([(-1, 1)] * 2, max_evals=4000, pop_size=30, random_state=0))
    agents = sizes[:-1][sizes[:-1] < 30]
    assert (agents[0], agents[-1]) == (4, 1)


@pytest.mark.parametrize(
    ("improved", "tried", "share"),
    [([9, 58], [100, 200], 0.75), ([0, 0], [9, 9], 0.5), ([50, 0], [100, 100], 0.1)],
)
def test_the_cycle_is_split_by_success_rates(improved, tried, share):
    assert line_search_share(improved, tried) == pytest.approx(share)


def test_a_line_search_that_alone_succeeds_gets_most_of_the_next_cycle():
    optimizer = at_first_line_search(random_state=0)
    while len(batch := optimizer.ask_batch()) < SIZE:
        optimizer.tell_batch(batch, -np.array(batch.ids, float))
    assert optimizer.n_evals_ == SIZE + 600
    optimizer.tell_batch(batch, np.zeros(SIZE))
    assert optimizer.history_["line_search_share"][[0, -1]].tolist() == [0.5, 0.9]


def test_lost_probes_are_made_up_for_and_the_next_cycle_probes_again():
    optimizer = at_first_line_search(random_state=0)
    lost, sizes = optimizer.ask_batch(), []
    for _ in range(61):
        sizes.append(len(batch := optimizer.ask_batch()))
        optimizer.tell_batch(batch, np.full(len(batch), 99))
    assert sizes == [SIZE] * 60 + [4]
    optimizer.tell_batch(lost, np.full(4, -1))
    assert optimizer.best_value_ == -1


def test_without_the_line_search_there_are_only_generations():
    optimizer = SaDEMMTS([(-1, 1)] * 2, max_evals=1200, line_search=False)
    assert set(batch_sizes(optimizer)) == {60}
    assert not optimizer.history_["line_search_share"].any()


@pytest.mark.parametrize(
    "bad",
    [
        {"mutation": "rand/1"},
        {"p": 0},
        {"learning_period": 0},
        {"line_search": "no"},
        {"exp_CR": 2},
        {"shrink_on": "both"},
        {"wide_steps": "no"},
        {"extrapolate": None},
    ],
)
def test_a_bad_argument_is_named(bad):
    with pytest.raises((TypeError, ValueError), match=f"^{next(iter(bad))} must be"):
        SaDEMMTS([(0, 1)], **bad).ask()
