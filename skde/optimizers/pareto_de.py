"""What "auto" runs when there are several objectives."""

from skde._typing import IntArray
from skde.core import Offspring, Optimizer, Population
from skde.space import Space


def choose_pareto(space: Space, max_evals: int | None, n_objectives: int) -> Optimizer:
    """Return the optimizer that suits a space and a budget when there are several objectives."""
    return ParetoDE()


class ParetoDE(Optimizer):
    """Rand/1/bin with a mix of low and high crossover rates."""

    def _sizes(self, n_dims: int) -> tuple[int, int]:
        return 4, 40

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        CR = population.rng.choice([0.1, 0.9], len(targets))
        return population.trials(targets, population.draw(targets, 3), 0.5, CR)
