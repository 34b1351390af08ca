"""How the budget is shared between trust-region searches and the population."""

import math

from skde.core import Population

# Lengths are in evaluations per (dimensions + 1).
_RESERVE = 25  # for a last search from the best point, but at most a third of the budget
_FIRST_TURN = 10  # of the population, unless there is a first guess or residuals
_FIT_PATIENCE = 300  # without a gain, after which a fit's population gets half of the evaluations
_LONGEST = 300  # after which a single value is left to the population
_MOST_ODDS = 100.0


class Sharing:
    """Gives turns to the population, which grow while searches bring nothing.

    Attributes
    ----------
    n_probes : int
        How many trials the searches have had.
    """

    def __init__(self, population: Population, n_free: int, is_fit: bool) -> None:
        self.n_probes, self._is_fit, self._round = 0, is_fit, n_free + 1
        first_turn = max(_FIRST_TURN * self._round, 0.4 * min(population.budget, self._longest))
        self._due = min(population.size, 2 * self._round + 4) if is_fit else first_turn
        self._gained_at = self._n_in_vain = self._n_charged = 0

    @property
    def _longest(self) -> int:
        return _LONGEST * self._round

    def is_due(self, population: Population) -> bool:
        """Whether the population has had its turn."""
        return population.n_asked - self.n_probes >= self._due

    def is_ending(self, population: Population) -> bool:
        """Whether what is left should go to the best point."""
        left = population.budget - population.n_asked
        return left <= min(
            _RESERVE * self._round * (0.5 if self._is_fit else 1), population.budget / 3
        )

    def is_over(self, population: Population) -> bool:
        """Whether no more searches are to start."""
        return (
            not self._is_fit
            and population.n_evals > self._longest < population.budget - self._longest
        )

    def settle(self, population: Population, gained: bool) -> None:
        """Hear that a search has ended, and whether it found a clearly better point."""
        self._n_in_vain = 0 if gained else self._n_in_vain + 1
        self._gained_at = population.n_evals if gained else self._gained_at
        if self._is_fit:
            waited = (population.n_evals - self._gained_at) / (_FIT_PATIENCE * self._round)
            odds = 0.03 + waited**2
        else:
            odds = math.ldexp(0.5, min(self._n_in_vain, 10))
        cost, self._n_charged = self.n_probes - self._n_charged, self.n_probes
        turn = min(odds, _MOST_ODDS) * max(cost, self._round)
        self._due = population.n_asked - self.n_probes + math.floor(turn)
