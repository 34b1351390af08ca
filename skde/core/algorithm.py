"""What an algorithm defines. The rest of an optimizer is the same for all of them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from skde._typing import IntArray
from skde.core.offspring import Generation, Offspring
from skde.core.parts import Parts
from skde.core.population import Population


class Algorithm(ABC):
    """The six hooks of an optimizer, as docs/variants.md describes them."""

    def _sizes(self, n_dims: int) -> tuple[int, int]:
        """Return the fewest members that the algorithm can work with, and its default number."""
        return 4, 100

    def _setup(self, population: Population) -> None:  # noqa: B027
        """Check the algorithm's own arguments, and reset what it learns. No member exists yet."""

    def _make_parts(self, population: Population) -> Parts:
        """Return the selection, proposer or local search of this run. It follows `_setup`."""
        return Parts()

    @abstractmethod
    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        """Return a trial for each target, from `Population.trials`.

        `targets` is every member, or those few whose trials were infeasible or repeats. Some
        trials are never evaluated, so count nothing here.
        """

    def _adapt(self, population: Population, generation: Generation) -> None:  # noqa: B027
        """Learn from the last ``population.size`` results. Selection has already happened."""

    def _learned(self) -> Mapping[str, float]:
        """Return what has been learned, as columns of `history_`."""
        return {}
