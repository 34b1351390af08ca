"""What "auto" runs when the objective is noisy."""

from collections.abc import Mapping
from typing import Any

from skde._typing import IntArray
from skde.core import Offspring, Optimizer, Parts, Population
from skde.optimizers.auto.screened import ScreenedDE
from skde.surrogate.evolution.handover import Handover
from skde.surrogate.evolution.nomination import ModelRepeats
from skde.surrogate.evolution.proposer import Evolution, fewest_trials


class NoisySearch(Optimizer):
    """Draws trials around the centre of the better results, and recommends a regression's optimum.

    DE keeps each result that was lucky, and stalls. Here no single result survives: the search is
    an evolution strategy, whose trials stay far enough apart for their differences to show through
    the noise. `pop_size` is a generation's size. `history_` gains ``step``, the trials' largest
    standard deviation as a share of the box, and ``restarts``.
    """

    init: Any = "lhs"

    def _sizes(self, n_dims: int) -> tuple[int, int]:
        return 4, fewest_trials(n_dims)

    def _make_parts(self, population: Population) -> Parts:
        self._evolution = Evolution(population, self.pop_size)
        return Parts(proposer=self._evolution, repeats=ModelRepeats(population, self._evolution))

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        """Breed by rand/1, where the distribution finds no point that may be tried."""
        return population.trials(targets, population.draw(targets, 3), 0.5, 0.9)

    def _learned(self) -> Mapping[str, float]:
        evolution = self._evolution
        step = evolution.distribution.step if evolution.distribution else float("nan")
        return {"step": step, "restarts": evolution.n_restarts}


class ScreenedNoisySearch(ScreenedDE):
    """Begins as `ScreenedDE`, and goes on as `NoisySearch` if the noise calls for that."""

    def _make_parts(self, population: Population) -> Parts:
        self._screening = self._make_screening(population)
        evolution = Evolution(population, None)
        repeats = ModelRepeats(population, evolution)
        proposer = Handover(self._screening, evolution, repeats.samples)
        return Parts(proposer=proposer, repeats=repeats)
