"""How the budget is shared between trust-region searches and the population."""

import math

from skde.core import Population

# Lengths are in rounds, of one more evaluation than there are dimensions.
_RESERVES = 25, 15  # for the best point at the end, for a single value and for a fit
_FIRST_TURN = 10  # of the population, at least, unless there is a first guess or residuals
_FIRST_SHARE = 0.4  # of the budget, for the same
_PATIENCE = 300  # without a gain, after which a fit's population gets half of the evaluations
_LONGEST = 300  # after which a single value is left to the population
_USUAL_PENDING = 4  # trials, which `fit` keeps under way even on one worker
_SETTLED = 30  # without a gain, after which the best point is worth its last digits
_ODDS, _MOST_ODDS = 0.5, 100.0  # the population's turn, for each evaluation of the last search


class Sharing:
    """Gives turns to the population, which grow while searches bring nothing.

    Attributes
    ----------
    n_probes : int
        How many trials the searches have had.
    breadth : float
        How many times the usual number of trials are under way at once; 0 until that is seen.
    n_in_vain : int
        How many searches in a row have found no clearly better point.
    """

    def __init__(self, population: Population, n_free: int, is_fit: bool) -> None:
        self._is_fit, self._round = is_fit, n_free + 1
        self._longest = math.inf if is_fit else _LONGEST * self._round
        self._least = min(population.size, 2 * self._round + 4)  # results before the first search
        first_turn = max(_FIRST_TURN * self._round, _FIRST_SHARE * population.budget)
        self._due, self.breadth = 0 if is_fit else first_turn, 0.0
        self.n_probes = self.n_in_vain = self._gained_at = self._n_charged = 0
        self._best, self._is_noisy = (math.inf, math.inf), False

    def note_workers(self, population: Population) -> None:
        """See how many trials are under way at once.

        A search needs many results in a row. So the more workers there are, the sooner the first
        one begins, and the larger the budget may be.
        """
        n_workers = 1 if self.n_probes else population.n_asked - population.n_evals + 1
        self.breadth = max(self.breadth, n_workers / _USUAL_PENDING, 1.0)

    def is_due(self, population: Population) -> bool:
        """Whether the population has had its turn."""
        due = self._due if self.n_probes else self._due / self.breadth**2
        has_results = self.n_probes or population.n_filled >= self._least
        return bool(has_results) and population.n_asked - self.n_probes >= due

    def is_ending(self, population: Population) -> bool:
        """Whether what is left should go to the best point."""
        reserve = min(_RESERVES[self._is_fit] * self._round, population.budget / 3)
        return population.budget - population.n_asked <= reserve

    def is_settled(self, population: Population) -> bool:
        """Whether the best point has stood for long."""
        return population.n_evals - self._gained_at > _SETTLED * self._round

    def is_over(self, population: Population) -> bool:
        """Whether no more searches are to start."""
        longest = self._longest * self.breadth
        return population.budget > longest and (population.n_evals > longest or not self.n_probes)

    def note_noise(self, population: Population) -> None:
        """Leave a noisy value to the population, and give that its turns in a noisy fit too."""
        self._is_noisy = True
        if not self._is_fit:
            self._longest = 0

    def settle(self, population: Population, best: tuple[float, float]) -> None:
        """Hear that a search has ended, with the violation and the value of its best result."""
        if best < (0.99 * self._best[0], self._best[1] - 1e-3 * abs(best[1])):
            self.n_in_vain, self._gained_at = 0, population.n_evals
        else:
            self.n_in_vain += 1
        self._best = min(self._best, best)
        if self._is_fit and not self._is_noisy:
            odds = 0.03 + ((population.n_evals - self._gained_at) / (_PATIENCE * self._round)) ** 2
        else:
            odds = math.ldexp(_ODDS, min(self.n_in_vain, 10))
        cost, self._n_charged = self.n_probes - self._n_charged, self.n_probes
        turn = min(odds, _MOST_ODDS) * max(cost, self._round)
        self._due = population.n_asked - self.n_probes + math.floor(turn)
