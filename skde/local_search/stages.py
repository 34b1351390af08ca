"""The local searches that `AutoDE` runs beside its population: an opening, and a finish."""

import math
from abc import ABC, abstractmethod

import numpy as np

from skde._typing import FloatArray
from skde.core import Generation, LocalSearch, Offspring, Population
from skde.local_search.base import PointSearch
from skde.local_search.solvers.descent import Descent
from skde.local_search.solvers.sweep import Sweep
from skde.operators.selection import NOBODY


class Stages(LocalSearch):
    """Runs one `Stage` at a time.

    Attributes
    ----------
    stage : Stage or None
    opens_until : float or None
        If set, an `Opening` begins as soon as the population is whole, and ends at this count.
    """

    def __init__(self) -> None:
        self.stage: Stage | None = None
        self.opens_until: float | None = None

    @property
    def busy(self) -> bool:
        """Whether a stage is under way."""
        return self.stage is not None and not self.stage.over

    def propose(self, population: Population) -> Offspring | None:
        if self.stage is None and self.opens_until is not None:
            self.stage = Opening(population, self.opens_until)
        return None if self.stage is None or self.stage.over else self.stage.propose()

    def tell(self, population: Population, outcomes: Generation) -> None:
        if self.stage is not None:
            self.stage.tell(outcomes)


class Stage(ABC):
    """Local searches of the continuous coordinates, until they are done or `end` results are in.

    A search whose probe is never told just waits, while ordinary trials go on.
    """

    _FIRST_NUMBER = 0  # of its searches

    def __init__(self, population: Population, end: float) -> None:
        self._population, self._end = population, end
        space, box = population.space, population.box
        with np.errstate(over="ignore"):
            width = box[1] - box[0]
        free = np.flatnonzero((space.levels == 0) & (width > 0) & (width < math.inf))
        bounded = population.bounded
        limits = box.take(free, axis=1) if bounded else np.outer([-np.inf, np.inf], width[free])
        self._frame = free, limits, width[free]
        self._searches: dict[int, PointSearch] = {}
        self._number = self._FIRST_NUMBER
        self._least, self._n_evals = float(population.best_so_far[1][0]), population.n_evals

    @property
    def over(self) -> bool:
        """Whether it has nothing more to propose, now or later."""
        return not self._searches or self._population.n_evals >= self._end

    def propose(self) -> Offspring | None:
        """Return the probes of every search that is not waiting."""
        probes, labels = [], []
        for number, search in self._searches.items():
            if proposal := search.propose():
                probes.append(proposal[0])
                labels += [(number, place) for place in proposal[1]]
        if not probes:
            return None
        notes = {"label": np.array(labels)}
        return Offspring(np.concatenate(probes), np.full(len(labels), self._target()), notes)

    def tell(self, outcomes: Generation) -> None:
        """Pass the outcomes of probes on to their searches."""
        values = np.where(outcomes.violation > 0, math.inf, outcomes.after)
        # The history is a whole batch ahead, and nothing may depend on how results are grouped.
        for (number, place), value in zip(outcomes["label"].tolist(), values.tolist(), strict=True):
            self._least, self._n_evals = min(self._least, value), self._n_evals + 1
            if (search := self._searches.get(number)) is None:
                continue
            before = search.value
            search.tell(place, value)
            if search.done or (search.value < before and self._is_hopeless(search)):
                self._follow(self._searches.pop(number))

    def _descend(self, x: FloatArray, fitness: FloatArray, length: float) -> None:
        affordable = 0 < 2 * len(self._frame[0]) < self._end - self._n_evals
        if affordable and fitness[1] == 0 and math.isfinite(fitness[0]):
            self._add(Descent(x, fitness[0], *self._frame).start(length))

    def _add(self, search: PointSearch) -> None:
        self._searches[self._number] = search
        self._number += 1

    def _is_hopeless(self, search: PointSearch) -> bool:
        """Whether a descent's last three steps closed under a twentieth of its gap to the best."""
        if not isinstance(search, Descent) or len(search.path) < 4:
            return False
        return search.path[-4] - search.value < 0.05 * (search.value - self._least)

    @abstractmethod
    def _target(self) -> int:
        """Return the member that probes meet."""

    @abstractmethod
    def _follow(self, ended: PointSearch) -> None:
        """Start whatever comes after a search."""


class Opening(Stage):
    """Descents from the starting points, the best one first.

    They settle a smooth problem at once, and find narrow basins that a population would pass by.
    The population never sees them, or it would gather at the first local minimum.
    """

    _MOST_AT_ONCE = 8

    def __init__(self, population: Population, end: float) -> None:
        super().__init__(population, end)
        best = population.best()
        others = np.flatnonzero((population.violation == 0) & (population.members != best))
        self._starts = population.x[others], population.fitness.T[others]
        self._descend(population.x[best], population.fitness[:, best], 0.1)

    def _target(self) -> int:
        return NOBODY

    def _follow(self, ended: PointSearch) -> None:
        """Start two for one, so that the batches grow."""
        for _ in range(min(2, self._MOST_AT_ONCE - len(self._searches))):
            x, fitness = self._starts
            if len(x):
                self._starts = x[1:], fitness[1:]
                self._descend(x[0], fitness[0], 0.1)


class Finish(Stage):
    """A descent from the best member, a sweep, and another descent if the sweep paid."""

    _FIRST_NUMBER = 2**40  # past those of the opening, whose probes may still come in
    _PROBES = 4, 100  # the fewest and the most for each coordinate of a sweep

    def __init__(self, population: Population, end: float) -> None:
        super().__init__(population, end)
        best_x, best_fitness = population.best_so_far
        (free, _, width), best = self._frame, population.best()
        spread = (np.ptp(population.x[:, free], axis=0) / width).max(initial=1e-8)
        self._descend(population.x[best], population.fitness[:, best], spread / 4)
        if best_x is not None and best_fitness[0] < population.value[best]:
            self._descend(best_x, best_fitness, 1e-5)  # an earlier stage may be unfinished
        self._swept, self._n_probes = False, 0
        self._best: PointSearch | None = None

    def _target(self) -> int:
        return self._population.best()

    def _follow(self, ended: PointSearch) -> None:
        if self._best is None or ended.value < self._best.value:
            self._best = ended
        if isinstance(ended, Sweep) and ended.n_gains:
            self._descend(ended.x, np.array([ended.value, 0.0]), 0.25 / self._n_probes)
        elif not (self._searches or self._swept):
            self._swept, population = True, self._population
            affordable = (self._end - self._n_evals) / (2 * len(self._frame[0]))
            self._n_probes = int(min(affordable, self._PROBES[1]))
            if self._n_probes >= self._PROBES[0]:
                sweep = Sweep(self._best.x, self._best.value, *self._frame)
                self._add(sweep.start(self._n_probes, population.box, population.rng))
