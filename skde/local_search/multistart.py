"""Runs SQP from one start after another, on a share of the budget."""

import math

import numpy as np

from skde._typing import BoolArray, FloatArray
from skde.core import Generation, LocalSearch, Offspring, Population
from skde.local_search.outputs import Outputs
from skde.local_search.solvers.sqp import SQP
from skde.local_search.solvers.stencil import Region
from skde.numerics.frame import Frame
from skde.operators.selection import NOBODY
from skde.problem.constraints import MAX_SLOPED

_MOST_AT_ONCE = 8
_MOST_BLOCKED = 3  # steps in a row that failed at first
_SHARE, _SHARE_WITH_EQUALITIES = 0.1, 0.3  # of all evaluations, beyond the allowance
_PATIENCE = 100  # other results, after which a probe that is still out counts as failed
_MAX_IDLE_STARTS = 5  # in a row that need no probe, as in a finite space that is nearly used up


def can_follow_slopes(population: Population) -> bool:
    """Whether the run is of a kind in which finite differences make sense."""
    space = population.space
    ordered = ~space.categorical & (space.levels != 1) & (space.low < space.high)
    exact = population.n_objectives == 1 and not population.noisy
    return exact and bool(ordered.any()) and space.n_dims <= MAX_SLOPED


class _Round:
    """A search, and the outputs of its points so far: None for those that are still out."""

    def __init__(self, search: SQP, cost: int) -> None:
        self.search, self.cost = search, cost
        self.rows: list[FloatArray | None] = []
        self.began = 0


class Multistart(LocalSearch):
    """Searches from the best member, from random points, and from near the best point, in turn.

    It must `observe` every result. The population never sees the probes, or it would gather at
    the first local minimum. The first `allowance` probes do not count towards its share.
    """

    def __init__(self, population: Population, allowance: float) -> None:
        self._allowance, self.has_equalities = allowance, False
        self._outputs = Outputs(population)
        self._rounds: dict[int, _Round] = {}
        self._n_rounds = self._n_starts = self._n_ended = self._n_probes = self._width = 0
        self._patience = _PATIENCE
        self._polishing: list[FloatArray] = []
        self._last_member = b""

    def made(self, outcomes: Generation) -> bool:
        """Whether these are the results of its own probes."""
        return "round" in outcomes.spans[0][0].notes

    def polish(self, x: FloatArray) -> None:
        """Search from this point next, whatever has been spent."""
        self._polishing.append(x.copy())

    def observe(self, population: Population, outcomes: Generation) -> None:
        """See results of any origin."""
        rows = self._outputs.read(outcomes)
        self._outputs.remember(outcomes.x, rows)
        if not np.isnan(rows[:, 0]).all():
            self._width, self.has_equalities = rows.shape[1], outcomes.equalities.size > 0

    def tell(self, population: Population, outcomes: Generation) -> None:
        rows = self._outputs.read(outcomes)
        for (number, place), row in zip(outcomes["round"].tolist(), rows, strict=True):
            if number in self._rounds:
                self._rounds[number].rows[place] = row
            else:  # it was only late
                self._patience += _PATIENCE

    def propose(self, population: Population) -> Offspring | None:
        if not self._width:
            return None
        points: list[FloatArray] = []
        labels: list[tuple[int, int]] = []
        for number, current in list(self._rounds.items()):
            overdue = population.n_evals - current.began > self._patience + 2 * len(current.rows)
            if overdue or all(row is not None for row in current.rows):
                self._go_on(population, self._rounds.pop(number), points, labels)
        for _ in range(_MAX_IDLE_STARTS + _MOST_AT_ONCE):
            if not self._may_start(population):
                break
            if (search := self._start(population)) is not None:
                self._go_on(population, _Round(search, 0), points, labels)
        if not points:
            return None
        notes = {"round": np.array(labels)}
        return Offspring(np.array(points), np.full(len(points), NOBODY), notes)

    def _go_on(
        self,
        population: Population,
        current: _Round,
        points: list[FloatArray],
        labels: list[tuple[int, int]],
    ) -> None:
        """Advance a search until it ends or needs probes, and append those with their labels."""
        search, failure = current.search, np.full(self._width, np.nan)
        left = population.budget - population.n_asked - len(points)
        hurry = left < (len(self._rounds) + 1) * (len(search.x) + 6)
        while True:
            if current.rows:
                rows = [failure if r is None or np.isnan(r[0]) else r for r in current.rows]
                search.advance(np.array(rows), hurry)
            if search.done or self._is_hopeless(population, search):
                self._n_ended += 1
                self._n_probes += not current.cost
                return
            current.rows = self._outputs.recall(search.points)
            if places := [i for i, row in enumerate(current.rows) if row is None]:
                break
        self._n_rounds, self._n_probes = self._n_rounds + 1, self._n_probes + len(places)
        current.began, current.cost = population.n_evals, current.cost + len(places)
        self._rounds[self._n_rounds] = current
        points.extend(search.points[places])
        labels.extend((self._n_rounds, place) for place in places)

    def _is_hopeless(self, population: Population, search: SQP) -> bool:
        """Whether failures hem it in, or its last steps closed under a twentieth of its lag."""
        best, violation = population.best_so_far[1]
        recent = search.path[-3:]
        leads = violation == 0 and min(recent, default=math.inf) <= best
        if search.n_blocked >= _MOST_BLOCKED and not leads:
            return True
        if violation > 0 or len(recent) < 3 or max(recent) == math.inf:
            return False
        return max(recent) - min(recent) < 0.05 * (recent[-1] - best)

    def _may_start(self, population: Population) -> bool:
        """Start two for each that has ended, so that the batches grow, if the budget allows."""
        if self._polishing:
            return True
        share = _SHARE_WITH_EQUALITIES if self.has_equalities else _SHARE
        credit = self._allowance + share * population.n_evals - self._n_probes
        credit = min(credit, population.budget - population.n_asked)
        usual_cost = self._n_probes / max(self._n_starts, 1)
        running = len(self._rounds)
        return running <= min(self._n_ended, _MOST_AT_ONCE - 1) and credit > running * usual_cost

    def _start(self, population: Population) -> SQP | None:
        member, best = population.x[population.best()], population.best_so_far[0]
        assert best is not None
        turn, self._n_starts = self._n_starts % 3, self._n_starts + 1
        changed = np.zeros(len(best), bool)
        if self._polishing:
            x, radius = self._polishing.pop(), 0.02
        elif turn == 0 and member.tobytes() != self._last_member:
            x, radius, self._last_member = member, 0.2, member.tobytes()
        elif turn == 2 or (turn == 0 and population.space.discrete):
            (x, changed), radius = _hop(population, best), 0.1
        else:
            x, radius = population.random_points(1)[0], 0.2
        region = Region(population, x)
        if (start := region.start()) is None:
            self._n_probes += 1
            return None
        return SQP(region, start, radius, held=changed[region.frame.columns])


def _hop(population: Population, best: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Change a coordinate or two: a discrete one mostly to its next value, others at random."""
    rng, space = population.rng, population.space
    frame, changed = Frame(space, best, population.bounded), np.zeros(len(best), bool)
    if frame.stepped.any() and rng.random() < 0.6:
        x = frame.moved(best, np.zeros(len(frame)))
        for column in rng.choice(np.flatnonzero(frame.stepped), rng.integers(1, 3)):
            steps = np.zeros(len(frame))
            steps[column] = rng.choice([-1, 1]) * frame.cells[column]
            for sign in (1, -1):
                if ((moved := frame.neighbours(x, sign * steps)[column]) != x).any():
                    x, changed[frame.columns[column]] = moved, True
                    break
        return x, changed
    changed[rng.integers(len(best), size=2)] = True
    return np.where(changed, population.random_points(1)[0], best), changed & False
