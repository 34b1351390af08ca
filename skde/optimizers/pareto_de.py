"""What "auto" runs when there are several objectives."""

import math

import numpy as np

from skde._typing import IntArray
from skde.core import WORST, Generation, Offspring, Optimizer, Parts, Population
from skde.core.pareto import ParetoSelection
from skde.operators.moves import MOVES, draw_moves
from skde.operators.strategies import universal_sample
from skde.optimizers.screened import ScreenedDE
from skde.space import Space

_MOST_SCREENED = 1000  # evaluations
_MOST_MODELLED = 10  # objectives, each of which costs a model
_MOST_DIMENSIONS = 1000

_MEMORY = 0.9  # how much of a move's record is left after a generation
_EVEN_SHARE = 0.2  # of the trials, spread over all moves whatever their records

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
        self._credits, self._counts = np.ones(len(MOVES)), np.ones(len(MOVES))
        self._shares = np.full(len(MOVES), 1 / len(MOVES))
        self._first_slack: float | None = None

    def _make_parts(self, population: Population) -> Parts:
        return Parts(selection=self._selection)

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        n, selection, stream = len(targets), self._selection, population.stream
        first, move = population.spare(n), universal_sample(stream, n, self._shares)
        fresh = population.pool[first : first + n] = population.random_points(n)
        moves = MOVES[move]
        parents, rows, F = draw_moves(
            stream, moves, selection.objectives, selection.weights, population.fitness, first
        )
        offspring = population.trials(parents, rows, F, moves[:, -1].copy(), move=move)
        # Where the members agree, as on a bound, a trial can equal its parent.
        copies = np.flatnonzero((offspring.x == population.pool[parents]).all(axis=1))
        if len(copies):
            changed = copies, population.rng.integers(fresh.shape[1], size=len(copies))
            offspring.x[changed] = fresh[changed]
        offspring.targets = np.full(n, WORST)
        return offspring

    def _adapt(self, population: Population, generation: Generation) -> None:
        self._share_out(generation)
        if self._first_slack is None and (sound := generation.violation < np.inf).any():
            self._first_slack = 0.0
            if generation.equalities.shape[1]:
                self._first_slack = float(np.median(generation.violation[sound]))
                self._selection.relax(population, self._first_slack)
        elif self._first_slack and self._selection.slack:
            self._tighten(population, self._first_slack)

    def _tighten(self, population: Population, first_slack: float) -> None:
        """Close in on the equalities. Held to them at once, the members would bunch anywhere."""
        slack = self._selection.slack * (1.0 if population.violation.any() else _TIGHTENING)
        slack = min(slack, first_slack * max(1 - population.progress / _STRICT_FROM, 0) ** 5)
        self._selection.relax(population, slack if slack > 0.1 * population.equality_tol else 0.0)

    def _share_out(self, generation: Generation) -> None:
        """Give each move a share by the square of its recent gain per trial."""
        credit, move, n_moves = np.sqrt(generation.gain), generation["move"], len(MOVES)
        if total := credit.sum():
            earned = np.bincount(move, credit, n_moves) * (len(credit) / total)
            self._credits = _MEMORY * self._credits + earned
            self._counts = _MEMORY * self._counts + np.bincount(move, minlength=n_moves)
            merit = np.square((self._credits + 1) / (self._counts + 1))
            self._shares = _EVEN_SHARE / n_moves + (1 - _EVEN_SHARE) / merit.sum() * merit
