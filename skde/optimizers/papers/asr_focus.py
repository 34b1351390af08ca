"""Focused search: steps along one coordinate at a time, which halve where they fail."""

from collections import deque

import numpy as np

from skde._typing import BoolArray, FloatArray
from skde.core import Generation, LocalSearch, Offspring, Population


class FocusedSearch(LocalSearch):
    """Moves the best member along one coordinate at a time: Fig. 2 of Hsieh, Chiu and Yen (2014).

    A move is a coordinate and a sign. It goes a step forwards (1) and, if that fails, back (-1).
    When both fail, that coordinate's step halves. Results may arrive late, or never.

    Only the `ordered` coordinates are searched. If `bounded`, a move that would leave `box` counts
    as failed without being evaluated.
    """

    def __init__(self, box: FloatArray, ordered: BoolArray, bounded: bool) -> None:
        self._box, self._bounded = box, bounded
        self._first_steps = 0.5 * box[1] - 0.5 * box[0]
        self.steps = self._first_steps.tolist()
        self._turns = deque(np.flatnonzero(ordered & (self._first_steps > 0)).tolist())
        self.due: deque[tuple[int, int]] = deque()

    def advance(self) -> None:
        """Make a move along the next coordinate due."""
        if self._turns:
            self.due.append((self._turns[0], 1))
            self._turns.rotate(-1)

    def propose(self, population: Population) -> Offspring | None:
        if not self.due:
            return None
        best = population.best()
        if (move := self.next_move(population.pool[best])) is None:
            return None
        x, coordinate, sign = move
        return Offspring(x[None], np.array([best]), {"move": np.array([[coordinate, sign]])})

    def tell(self, population: Population, outcomes: Generation) -> None:
        if not outcomes.gain[0]:  # probes are made one at a time
            self.failed(*outcomes["move"][0].tolist())

    def next_move(self, x: FloatArray) -> tuple[FloatArray, int, int] | None:
        """Return where the first due move takes `x`, with that move; None if none is due."""
        while self.due:
            j, sign = self.due.popleft()
            start = float(x[j])
            value = start + sign * self.steps[j]
            if value == start:  # halved to nothing: it would only repeat x from now on
                self.steps[j] = float(self._first_steps[j])
            elif self._bounded and not self._box[0, j] <= value <= self._box[1, j]:
                self.failed(j, sign)
            else:
                moved = x.copy()
                moved[j] = value
                return moved, j, sign
        return None

    def failed(self, j: int, sign: int) -> None:
        """Take in that a move found nothing better. One that did changes nothing here."""
        if sign > 0:
            self.due.append((j, -1))
        else:
            self.steps[j] *= -0.5
