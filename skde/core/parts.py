"""The parts of a run that an algorithm may replace.

Results reach a part in groups of any size, and it must end up the same however they were grouped.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from skde._typing import FloatArray, IntArray
from skde.core.noise.repeats import Repeats
from skde.core.offspring import Generation, Offspring
from skde.core.population import Population

Breed = Callable[[Population, IntArray], Offspring]


class Part:
    """What all parts share."""

    def check(self, population: Population) -> None:
        """Refuse a kind of problem that this part cannot serve: by default, several objectives."""
        if population.n_objectives > 1:
            raise ValueError(
                f"This optimizer cannot serve n_objectives={population.n_objectives}, because its "
                f"{type(self).__name__} compares single values. Use optimizer='auto' or 'gde3'."
            )

    def observe_outside(self, population: Population, outcomes: Generation) -> None:
        """See results at points outside the space. They may inform a model, and nothing else."""


class Selection(Part):
    """Decides which results become members.

    By default each trial is compared with its target, and replaces it if it is better, or with
    `accept_ties` if it is no worse. A trial without a target fills a vacant place, or is compared
    with the worst member. With several objectives, `ParetoSelection` takes its place.
    """

    def __init__(self, accept_ties: bool = True) -> None:
        self.accept_ties = accept_ties

    def follow(self, population: Population, rows: IntArray | None) -> None:
        """Follow the members to their new `rows` after a resize, or with None after a restart."""

    def select(self, population: Population, outcomes: Generation) -> None:
        """Take in results of trials that were made together, of whatever origin.

        A selection of your own calls `Population.put`, and fills in ``outcomes.won``,
        ``outcomes.gain`` and ``outcomes.before`` for `_adapt`.
        """
        population.meet_targets(outcomes, self.accept_ties)


class Proposer(Part, ABC):
    """Makes the trials after the starting points, in place of one generation after another.

    Attributes
    ----------
    max_pending : int
        How many trials are in flight, unless the user says otherwise.
    """

    max_pending: int = 4

    @abstractmethod
    def propose(self, population: Population, breed: Breed) -> Offspring | None:
        """Return one or more trials that `Population.admits`, or None for a random point.

        `breed` is the algorithm's own `_breed`. Results may still be missing, even all of them.
        """

    def observe(self, population: Population, outcomes: Generation) -> None:
        """See every result, added ones included, after selection."""


class LocalSearch(Part, ABC):
    """Makes probes, which go before all other trials and belong to no generation.

    Attributes
    ----------
    observes_results : bool
        Whether `observe` is called. It is off by default, since a subclass from an earlier
        release may use that name for a method of its own.
    starts_early : bool
        Whether `propose` is called from the first result on, before the population is whole.
    """

    observes_results: bool = False
    starts_early: bool = False

    @property
    def leads(self) -> bool:
        """Whether a proposer's trials wait for now, so that each probe can build on the last."""
        return False

    def observe(self, population: Population, outcomes: Generation) -> None:
        """See every result, added ones included, after selection and before `tell`."""

    @abstractmethod
    def propose(self, population: Population) -> Offspring | None:
        """Return the probes that can be made now, if any.

        It is called once the population is whole. After None, it is called again only when
        another result has come in.
        """

    @abstractmethod
    def tell(self, population: Population, outcomes: Generation) -> None:
        """Take in the results of probes, after selection.

        One that is infeasible or a repeat comes back as failed. One may also never come back.
        """


class FixedStrategy(NamedTuple):
    """Says that `_breed` only ever calls `fill_rows` and `Population.trials` with these arrays.

    `fit` can then select one generation and breed the next in a single kernel.
    """

    pattern: IntArray
    F: FloatArray
    CR: FloatArray
    crossover: IntArray


@dataclass(frozen=True)
class Parts:
    """What `_make_parts` returns."""

    selection: Selection = field(default_factory=Selection)
    proposer: Proposer | None = None
    local_search: LocalSearch | None = None
    repeats: Repeats | None = None  # used only with noisy=True
    recipe: FixedStrategy | None = None
