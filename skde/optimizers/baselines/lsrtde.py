"""L-SRTDE: F and the greed of the mutation follow the success rate."""

from collections.abc import Mapping

from skde._checks import check_int
from skde._typing import IntArray
from skde.core import Generation, Offspring, Optimizer, Parts, Population
from skde.core.selection.two_populations import TwoPopulations

_FINAL_SIZE = 4


class LSRTDE(Optimizer):
    """L-SRTDE, after Stanovov and Semenkin (2024): the winner of the CEC 2024 competition.

    It also takes the arguments of `Optimizer`. There are two populations: the best winners, which
    `population_` shows, and the newest, which are the parents. Each starts at 20 members per
    dimension and shrinks linearly to 4 as the budget is spent, so give it `max_evals`: thousands
    per dimension. Values out of bounds are redrawn. `history_` gains ``success_rate``,
    ``mean_CR`` and ``pop_size``.

    Parameters
    ----------
    memory_size : int
        For how many generations the successful CR are remembered.

    Notes
    -----
    A generation is bred at once, so that it can be evaluated in parallel. In the authors' code a
    winner can be a parent within its own generation.

    References
    ----------
    V. Stanovov and E. Semenkin, "Success rate-based adaptive differential evolution L-SRTDE for
    CEC 2024 competition", IEEE Congress on Evolutionary Computation, 2024.

    Examples
    --------
    >>> from skde import LSRTDE
    >>> lsrtde = LSRTDE([(-5, 5)] * 5, max_evals=10_000, random_state=0)
    >>> lsrtde.fit(lambda x: (x**2).sum(axis=1), vectorized=True).best_value_ < 1e-12
    True
    """

    boundary: str | None = "resample"
    memory_size: int = 5

    def _sizes(self, n_dims: int) -> tuple[int, int]:
        return _FINAL_SIZE, 20 * n_dims

    def _setup(self, population: Population) -> None:
        memory_size = check_int("memory_size", self.memory_size, 1, 10_000)
        self._parents = TwoPopulations(population, memory_size, first_CR=1.0)
        self._population = population

    def _make_parts(self, population: Population) -> Parts:
        return Parts(selection=self._parents)

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        which = population.rng.integers(population.size, size=len(targets))
        return self._parents.trials(which, *self._parents.draw(which, population.order()))

    def _adapt(self, population: Population, generation: Generation) -> None:
        self._parents.learn(generation.won, generation["CR"], generation.gain)
        first = population.first_size
        size = int(first + (_FINAL_SIZE - first) * population.progress)
        if size < population.size:
            population.resize(size)
            self._parents.shrink(size)

    def _learned(self) -> Mapping[str, float]:
        parents = self._parents
        return {
            "success_rate": parents.success_rate,
            "mean_CR": parents.memory.sum() / len(parents.memory),
            "pop_size": self._population.size,
        }
