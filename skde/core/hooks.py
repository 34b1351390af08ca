"""What an algorithm defines. The rest of an optimizer is the same for all of them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

from skde._typing import FloatArray, IntArray
from skde.core.brood import Brood, Generation, Span
from skde.core.population import Population

if TYPE_CHECKING:
    from skde.core.supply import Supply


class Algorithm(ABC):
    """The hooks of an optimizer.

    `_sizes`, `_setup`, `_breed`, `_adapt` and `_learned` are public, as docs/variants.md describes
    them. The others serve skde's own algorithms and may change.
    """

    def _sizes(self, n_dims: int) -> tuple[int, int]:
        """Return the fewest members that the algorithm can work with, and its default number."""
        return 4, 100

    def _setup(self, population: Population) -> None:  # noqa: B027
        """Check the algorithm's own arguments, and reset what it learns. No member exists yet."""

    @abstractmethod
    def _breed(self, population: Population, targets: IntArray) -> Brood:
        """Return a trial for each target, from `Population.trials`.

        `targets` is every member, or those few whose trials were infeasible or repeats. Some
        trials are never evaluated, so count nothing here.
        """

    def _adapt(self, population: Population, generation: Generation) -> None:  # noqa: B027
        """Learn from the last ``population.size`` results. Selection has already happened."""

    def _learned(self) -> Mapping[str, float]:
        """Return what has been learned, as columns of `history_`."""
        return {}

    _accepts_ties: ClassVar[bool] = True  # whether a trial replaces a target that it equals
    _window: ClassVar[int | None] = None  # trials in flight by default; None for generations
    _probing: bool = False  # whether `_probe` is consulted

    def _probe(self, population: Population) -> Brood | None:
        """Return the trials of a sequential part, which go before all others, if it has any now.

        They meet their targets as usual, but belong to no generation. Each comes back to
        `_probed`, unless it is never told; an infeasible one or a repeat comes back as failed.
        """
        return None

    def _probed(self, population: Population, outcomes: Generation) -> None:  # noqa: B027
        """Take in the outcomes of probes: the same whether they come together or one by one."""

    def _next_brood(self, supply: "Supply") -> Brood:
        """Return what to hand out next. It is empty only if nothing can be found."""
        return supply.next_brood(self)

    _selects: ClassVar[bool] = False  # whether `_select` is called

    def _select(self, population: Population, span: Span, log: FloatArray, at: int) -> None:  # noqa: B027
        """Select among trials bred with NOBODY as their target, as they arrive.

        Their results are in `log` from column `at` on, where WON and GAIN are to be written.
        """

    _observes: ClassVar[bool] = False  # whether `_observe` is called

    def _observe(self, x: FloatArray, fitness: FloatArray) -> None:  # noqa: B027
        """See every result, added ones included: rows of `x`, columns of `fitness`."""
