import numpy as np
import pytest

from skde import ANDiDE
from skde.optimizers.baselines.de import MUTATIONS, STRATEGIES
from skde.optimizers.papers.andi import DIRECTIONS, guided_rows, improvement_rates
from tests.optimizers.generations import losing, started
from tests.problems import BOX, spheres


def chances(optimizer):
    return [optimizer._learned()[f"p_{name}"] for name in DIRECTIONS]


@pytest.mark.parametrize(
    ("mutation", "expected"),
    [
        ("rand/1", [2, 4, 3, 11, 2, 2, 21]),
        ("best/1", [0, 4, 3, 11, 0, 0, 21]),
        ("current-to-rand/1", [1, 4, 1, 3, 2, 11, 1, 1, 21]),
    ],
)
def test_the_best_parent_is_a_random_base_and_directions_start_at_the_base(mutation, expected):
    pattern, members = np.array(MUTATIONS[mutation]), np.arange(5)
    parents = np.tile([4, 3, 2][: pattern.max() + 1], (5, 1))
    rows = guided_rows(
        np.array([1]), pattern, members * 1.0, 0, parents, members + 10, members + 20
    )
    assert rows.tolist() == [expected]


@pytest.mark.parametrize("origin", ["base", "target"])
@pytest.mark.parametrize("direction", ["attraction", "repulsion", "convergence"])
def test_a_direction_adds_half_of_F_times_its_difference(direction, origin):
    # All members are equally far apart, so the others are drawn to the first and flee the last.
    settings = {"strategy": "best/1/bin", "CR": 1.0, "origin": origin}
    plain, directed = (
        losing(started(ANDiDE, 5, direction=name, **settings))[0] for name in ("none", direction)
    )
    members = np.eye(5)
    start = members[1:4] if origin == "target" else members[[0, 0, 0]]
    towards, away = members[0] - start, start - members[4]
    added = {"attraction": towards, "repulsion": away, "convergence": towards + away}[direction]
    np.testing.assert_allclose((directed - plain)[1:4], 0.25 * added)


def test_credit_is_the_mean_relative_gain_whatever_the_targets_sign():
    chosen = np.array([0, 0, 1, 1, 2, 2])
    gain, before = np.array([2.0, 0, 1, 3, 5, 1e-300]), np.array([10.0, 7, -4, -6, 0, np.inf])
    assert improvement_rates(chosen, gain, before) == pytest.approx([0.1, 0.375, 0.5, 0])


@pytest.mark.parametrize(
    ("direction", "expected"),
    [
        # Credits 0.75, 0.25, 0 and 0 make the qualities 0.65, 0.25, 0.05 and 0.05.
        ("matching", [0.49, 0.25, 0.13, 0.13]),
        ("pursuit", [0.61, 0.13, 0.13, 0.13]),
        ("uniform", [0.25] * 4),
        ("repulsion", [0, 1, 0, 0]),
    ],
)
def test_chances_follow_the_credit(direction, expected):
    optimizer = started(ANDiDE, 40, direction=direction)
    batch = optimizer.ask_batch()
    chosen = optimizer.__skde_session__().run.pending.by_id()[batch.ids[0]][0].note("direction")
    optimizer.tell_batch(batch, np.arange(1, 41) * np.array([0.7, 0.9, 2, 2])[chosen])
    assert chances(optimizer) == pytest.approx(expected)
    drawn = [
        optimizer._breed(p := optimizer.__skde_session__().run.population, p.members)
        for _ in range(100)
    ]
    counts = np.bincount(
        np.ravel([offspring.note("direction") for offspring in drawn]), minlength=4
    )
    assert counts / 4000 == pytest.approx(expected, abs=0.03)


def test_a_generation_without_gain_teaches_nothing():
    optimizer = started(ANDiDE, 10, direction="pursuit")
    losing(optimizer)
    assert chances(optimizer) == [0.25] * 4


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_any_classic_strategy_serves_as_the_base(strategy):
    optimizer = ANDiDE(BOX, strategy=strategy, pop_size=40, max_evals=3000, random_state=0)
    assert optimizer.fit(lambda x: spheres(x) - 1, vectorized=True).best_value_ < -1 + 1e-4
