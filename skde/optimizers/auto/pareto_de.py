"""What "auto" runs when there are several objectives."""

import math

import numpy as np

from skde._typing import IntArray
from skde.core import WORST, Generation, Offspring, Optimizer, Parts, Population
from skde.core.selection.pareto import ParetoSelection
from skde.operators.moves import MOVES, draw_moves, share_out, vary_copies
from skde.operators.strategies import universal_sample
from skde.optimizers.auto.screened import ScreenedDE
from skde.space import Space

_MOST_SCREENED = 1000  # evaluations
_MOST_MODELLED = 10  # objectives, each of which costs a model
_MOST_DIMENSIONS = 1000

# With equalities, the violation that is let pass falls by a factor in each generation that keeps
# within it, and in any case to 0 by a share of the budget.
_TIGHTENING, _STRICT_FROM = 0.8, 0.5


def choose_pareto(space: Space, max_evals: int | None, n_objectives: int) -> Optimizer:
    """Return the optimizer that suits a space and a budget when there are several objectives."""
    few = max_evals is not None and max_evals <= _MOST_SCREENED
    if few and n_objectives <= _MOST_MODELLED and space.n_dims <= _MOST_DIMENSIONS:
        return ScreenedDE(boundary="clip")
    return ParetoDE()


class ParetoDE(Optimizer):
    """DE for several objectives, which learns what kinds of trial advance the front.

    Trials have no targets: each joins the members, and the one that adds least to the front leaves.
    They are clipped to the bounds, where the ends of a front mostly lie.
    """

    boundary: str | None = "clip"

    def _sizes(self, n_dims: int) -> tuple[int, int]:
        if self.max_evals is None:
            return 4, 50
        return 4, min(max(round(2 * math.sqrt(self.max_evals / max(n_dims, 5))), 20), 100)

    def _setup(self, population: Population) -> None:
        self._selection = ParetoSelection(population)
        self._records = np.ones((3, len(MOVES))) / [[1], [1], [len(MOVES)]]
        self._first_slack: float | None = None

    def _make_parts(self, population: Population) -> Parts:
        return Parts(selection=self._selection)

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        n, selection, stream = len(targets), self._selection, population.stream
        first, move = population.spare(n), universal_sample(stream, n, self._records[2])
        moves, pool, box = MOVES[move], population.pool, population.box
        parents, rows, F = draw_moves(
            stream, moves, selection.objectives, selection.weights, population.fitness, box,
            pool, first,
        )  # fmt: skip
        offspring = population.trials(parents, rows, F, moves[:, -1].copy(), move=move)
        vary_copies(stream, offspring.x, pool, parents, box)
        offspring.targets = np.full(n, WORST)
        return offspring

    def _adapt(self, population: Population, generation: Generation) -> None:
        share_out(generation["move"], generation.gain, self._records)
        if self._first_slack is None and (sound := generation.violation < np.inf).any():
            self._first_slack = 0.0
            if generation.equalities.shape[1]:
                self._first_slack = float(np.median(generation.violation[sound]))
                self._selection.relax(population, self._first_slack)
        elif self._first_slack and self._selection.slack:
            self._tighten(population, self._first_slack)

    def _tighten(self, population: Population, first_slack: float) -> None:
        """Let less violation pass. With none from the start, the members would not spread."""
        slack = self._selection.slack * (1.0 if population.violation.any() else _TIGHTENING)
        slack = min(slack, first_slack * max(1 - population.progress / _STRICT_FROM, 0) ** 5)
        self._selection.relax(population, slack if slack > 0.1 * population.equality_tol else 0.0)
