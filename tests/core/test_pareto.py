"""The selection that the variants get when there are several objectives."""

import numpy as np
import pytest

import skde
from skde.core import Parts, Selection
from tests.fronts import CUBE, distance_to_front, two_bowls

REFUSING = {"asr", "lsrtde", "sade-mmts"}


@pytest.mark.parametrize("name", sorted(skde.OPTIMIZERS.keys() - REFUSING - {"screened"}))
def test_a_variant_finds_the_front(name):
    optimizer = skde.OPTIMIZERS[name](
        CUBE, n_objectives=2, max_evals=2000, pop_size=20, random_state=0
    )
    values = optimizer.fit(two_bowls, vectorized=True).pareto_values_
    assert distance_to_front(values) < 0.05  # random search gets to about 0.2


@pytest.mark.parametrize("name", sorted(REFUSING))
def test_one_that_cannot_refuses_before_any_evaluation(name):
    with pytest.raises(ValueError, match=r"cannot serve n_objectives=2.*'auto' or 'gde3'"):
        skde.minimize(pytest.fail, CUBE, n_objectives=2, optimizer=name)


class Changing(skde.Optimizer):
    """A user's variant, which shrinks, grows and restarts its population."""

    def _setup(self, population):
        self.sizes = [12, 16, 16, None, 16, 16, 10]

    def _breed(self, population, targets):
        return population.trials(targets, population.draw(targets, 3), 0.5, 0.5)

    def _adapt(self, population, generation):
        if self.sizes:
            size = self.sizes.pop(0)
            population.resize(size) if size else population.restart()


def test_the_members_values_and_margins_stay_true_whatever_a_variant_does():
    optimizer = Changing(CUBE, n_objectives=2, pop_size=20, random_state=0)
    run = optimizer.__skde_session__().run
    population, selection = run.population, run.parts.selection
    for _ in range(250):
        trial = optimizer.ask()
        optimizer.tell(trial, two_bowls(trial.params))
        n = population.n_filled
        values = two_bowls(population.x[:n])
        assert np.array_equal(selection.objectives[:n], values)
        if n > 1:
            leads = (values - values[:, None]) * selection.weights
            ahead = (np.maximum(leads, 0) ** 2).sum(axis=2)
            margins = np.where(ahead > 0, ahead, leads.sum(axis=2)) + np.diag([np.inf] * n)
            assert -population.value[:n] == pytest.approx(margins.min(axis=1).clip(max=1e3))
    assert not optimizer.sizes


def test_a_selection_of_the_users_own_is_not_replaced_in_silence():
    class Mine(Selection):
        pass

    class Variant(Changing):
        def _make_parts(self, population):
            return Parts(selection=Mine())

    with pytest.raises(ValueError, match="its Mine compares single values"):
        Variant(CUBE, n_objectives=2).ask()
