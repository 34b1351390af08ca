"""JADE, L-SHADE and L-SRTDE against their papers' rules."""

import numpy as np
import pytest

from skde import JADE, LSHADE, LSRTDE
from skde.operators.streams import new_stream
from skde.operators.two_populations import new_to_ptop, order_some

CUBE = [(-5, 5)] * 5


def spheres(x):
    return (x**2).sum(axis=1)


def first_generation(optimizer):
    """Tell the starting points. Return their values, and the first trials with their notes."""
    design = optimizer.ask_batch()
    optimizer.tell_batch(design, spheres(design.params))
    batch = optimizer.ask_batch()
    return (
        spheres(design.params),
        batch,
        optimizer.__skde_session__().run.pending.by_id()[batch.ids[0]][0].notes,
    )


def lehmer(values, weights):
    return (weights * values**2).sum() / (weights * values).sum()


def test_jade_moves_its_means_a_tenth_towards_the_winners():
    jade = JADE(CUBE, random_state=0)
    before, batch, notes = first_generation(jade)
    jade.tell_batch(batch, spheres(batch.params))
    won = spheres(batch.params) < before
    expected = [lehmer(notes["F"], won), notes["CR"][won].mean()]
    np.testing.assert_allclose(list(jade._learned().values()), 0.45 + 0.1 * np.array(expected))


def test_lshade_remembers_means_weighted_by_gain():
    lshade = LSHADE(CUBE, random_state=0)
    before, batch, notes = first_generation(lshade)
    lshade.tell_batch(batch, spheres(batch.params))
    gain = np.maximum(before - spheres(batch.params), 0)
    expected = [[lehmer(notes["F"], gain), lehmer(notes["CR"], gain)]] + [[0.5, 0.5]] * 5
    np.testing.assert_allclose(lshade._memory, expected)


@pytest.mark.parametrize(("algorithm", "first"), [(LSHADE, 90), (LSRTDE, 100)])
def test_the_population_shrinks_linearly_to_four(algorithm, first):
    history = algorithm(CUBE, max_evals=5000, random_state=0).fit(spheres, vectorized=True).history_
    line = first + (4 - first) * history["n_evals"] / 5000
    assert np.abs(history["pop_size"] - line).max() < 4  # two generations' worth
    assert (history["pop_size"][0], history["pop_size"][-1]) == (first, 4)


def test_lsrtde_keeps_the_newest_winners_as_parents_and_the_best_as_members():
    lsrtde = LSRTDE(CUBE, pop_size=20, max_evals=10**6, random_state=0)
    design, batch, notes = first_generation(lsrtde)
    values = spheres(batch.params)
    gain = notes["parent"][:, 0] - values
    winners = values[gain >= 0]
    lsrtde.tell_batch(batch, values)
    newest = np.concatenate([winners, np.sort(design)[len(winners) :]])
    np.testing.assert_array_equal(lsrtde._parents.fitness[0], np.delete(newest, newest.argmax()))
    np.testing.assert_allclose(spheres(lsrtde.population_), np.sort([*design, *winners])[:19])
    assert lsrtde._parents.success_rate == len(winners) / 20
    expected = 0.5 + 0.5 * lehmer(notes["CR"], np.maximum(gain, 0))
    np.testing.assert_allclose(lsrtde._parents.memory, [expected, 1, 1, 1, 1])
    assert set(notes["CR"]) <= {0.2, 0.4, 0.6, 0.8, 1.0}


def draw(success_rate):
    stream, top = new_stream(np.random.default_rng(0)), np.arange(100)
    parents = np.full(20_000, 100)
    return stream, top, *new_to_ptop(stream, parents, top, top + 100, success_rate, np.full(5, 0.5))


@pytest.mark.parametrize(("success_rate", "mean_F", "n_best"), [(0.0, 0.4, 70), (0.2, 0.5904, 17)])
def test_lsrtde_draws_follow_the_success_rate(success_rate, mean_F, n_best):
    _, _, rows, F, CR = draw(success_rate)
    assert (F.mean(), F.std(), CR.std()) == pytest.approx((mean_F, 0.02, 0.05), abs=0.001)
    assert set(rows[:, 1]) == set(range(n_best))
    weights = np.exp(-3 * np.arange(100) / 100)
    assert rows[:, 3].mean() - 100 == pytest.approx(
        np.average(range(100), weights=weights), abs=0.5
    )
    assert (rows[:, 4] != rows[:, 1]).all()


def test_ordered_trials_go_towards_the_best_and_away_from_the_worst_of_three():
    stream, top, rows, F, CR = draw(0.2)
    fitness = np.array([np.arange(100.0), np.zeros(100)])
    ordered, memory = np.empty(len(rows), np.int64), np.full((5, 2), 0.5)
    order_some(stream, 0.3, top, fitness, fitness, 100, memory, rows, F, CR, ordered)
    assert ordered.mean() == pytest.approx(0.3, abs=0.02)
    assert (np.diff(rows[ordered == 1][:, [1, 3, 4]] % 100) >= 0).all()
