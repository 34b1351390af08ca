"""L-SRTDE's second population, and what is learned from its offspring."""

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.core.offspring import Generation, Kind, Offspring
from skde.core.parts import Selection
from skde.core.population import Population
from skde.core.selection.epsilon import EpsilonLevel
from skde.operators.adaptation import lehmer_mean
from skde.operators.selection import NOBODY, VIOLATION, rank
from skde.operators.two_populations import admit_winners, new_to_ptop, share_changed


class TwoPopulations(Selection):
    """Keeps the newest winners as parents: as many as there are members, in spare rows."""

    def __init__(self, population: Population, memory_size: int, first_CR: float) -> None:
        super().__init__()
        self._population, self._first_memory = population, np.full(memory_size, first_CR)
        self.reset()

    def reset(self) -> None:
        """Forget the parents and what was learned, as after a restart of the population."""
        self.first_row = self._population.spare(self._population.size)
        self.fitness = np.empty((2, 0))
        self.success_rate = 0.5
        self.memory = self._first_memory.copy()
        self._oldest = self._slot = 0
        self._epsilon: EpsilonLevel | None = None

    def draw(self, which: IntArray, top: IntArray) -> tuple[IntArray, FloatArray, FloatArray]:
        """Return rows, F and CR for a trial from each of the parents `which`.

        `top` is the members from best to worst. They are also the first parents.
        """
        population, first = self._population, self.first_row
        if not self.fitness.size:
            self._fill(population.x[top], population.fitness.take(top, axis=1))
        newest = rank(*self.fitness) + first
        return new_to_ptop(
            population.stream, which + first, top, newest, self.success_rate, self.memory
        )

    def trials(self, which: IntArray, rows: IntArray, F: FloatArray, CR: FloatArray) -> Offspring:
        """Make the trials. Their note ``CR`` is the share of coordinates that did change."""
        population, parents = self._population, which + self.first_row
        offspring = population.trials(parents, rows, F, CR, parent=self.fitness.T[which])
        offspring.notes["CR"] = share_changed(offspring.x, population.pool, parents)
        offspring.targets = np.full(len(which), NOBODY)
        return offspring

    def select(self, population: Population, outcomes: Generation) -> None:
        """Compare bred trials with their parents, as those were when the trials were bred."""
        ((offspring, start, stop),) = outcomes.spans
        if offspring.kind is not Kind.BRED:
            super().select(population, outcomes)
            return
        log, epsilon = outcomes.log, self._epsilon
        if epsilon is not None:
            columns = slice(outcomes.at, outcomes.at + stop - start)
            true = log[VIOLATION, columns].copy()
            log[VIOLATION, columns] = epsilon.relax(outcomes.x, true)
        self._oldest = admit_winners(
            population.pool, population.fitness, self.fitness, self.first_row, self._oldest,
            offspring.x, offspring.notes["parent"], start, stop, log, outcomes.at,
        )  # fmt: skip
        if epsilon is not None:
            log[VIOLATION, columns] = true

    def relax_equalities(self, progress: float) -> None:
        """Overlook small violations from now on, and ever fewer as `progress` nears 1."""
        population, first = self._population, self.first_row
        parents = population.pool[first : first + self.fitness.shape[1]]
        groups = [(population.x, population.violation), (parents, self.fitness[1])]
        if self._epsilon is None:
            self._epsilon = EpsilonLevel(population.x, population.violation)
        if self._epsilon.level > 0:
            self._epsilon.lower(progress, groups)

    def learn(self, won: FloatArray, CR: FloatArray, gain: FloatArray) -> None:
        """Update the success rate, and move the next entry of the memory towards the good CR."""
        self.success_rate = np.count_nonzero(won) / len(won)
        if np.count_nonzero(gain):
            self.memory[self._slot] += 0.5 * (lehmer_mean(CR, gain) - self.memory[self._slot])
            self._slot = (self._slot + 1) % len(self.memory)

    def shrink(self, size: int) -> None:
        """Drop the worst."""
        kept = np.sort(rank(*self.fitness)[:size])
        self._fill(self._population.pool[kept + self.first_row], self.fitness.take(kept, axis=1))
        self._oldest %= size

    def _fill(self, x: FloatArray, fitness: FloatArray) -> None:
        self._population.pool[self.first_row : self.first_row + len(x)] = x
        self.fitness = fitness
