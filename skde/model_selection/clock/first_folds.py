"""The opening of a search against the clock: one fold for each starting point, then the rest."""

import math

from skde.model_selection.folds.record import Candidate


class FirstFolds:
    """Holds the first `size` candidates after their first fold, so that the best goes on first.

    A short budget may have time to complete only one candidate, which should not be whichever
    happens to be listed first.

    Attributes
    ----------
    waiting : list of Candidate
        Those with a first fold that have not gone on, best first.
    """

    def __init__(self, size: int) -> None:
        self.waiting: list[Candidate] = []
        self._size = size
        self._entered: set[int] = set()
        self._n_back = 0

    @property
    def over(self) -> bool:
        """Whether each has had its first fold, or has been refused it."""
        return self._n_back >= self._size

    def enter(self, candidate: Candidate) -> bool:
        """Give a candidate a place if one is free, and return whether it has one."""
        if len(self._entered) < self._size:
            self._entered.add(candidate.id)
        return not self.over and candidate.id in self._entered

    def come_back(self, candidate: Candidate) -> None:
        """Take back a candidate that has a place, with its first fold or without."""
        self._n_back += 1
        if candidate.folds:
            self.waiting.append(candidate)
            self.waiting.sort(key=lambda each: -each.scores.get(0, -math.inf))
