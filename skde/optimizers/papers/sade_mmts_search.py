"""Multi-trajectory search: a few members walk along one coordinate after another.

The moves are those of Tseng and Chen's first local search. Distances and steps are shares of the
box's width, so that the scale of a variable does not matter.
"""

from typing import Any

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.operators.jit import kernel, lean_kernel
from skde.operators.streams import Stream, uniform
from skde.operators.trials import CLIP, UNBOUNDED, repair

WIDE_STEP = 0.4  # Tseng and Chen's, for a step that has become too small to change its coordinate
_MOST_LEAPS = 10  # after one sweep, so that a slope without bounds cannot overflow

# The columns of an agent's state. `_LEAP` numbers the leap that is due, and is 0 during a sweep.
_MEMBER, _COORDINATE, _FORWARD, _WAITING, _LEAP = range(5)


def mean_distance(unit: FloatArray) -> float:
    """Return ``|a - b|``, averaged over all coordinates and all pairs of rows."""
    n = len(unit)
    # Once sorted, the k-th value is the larger one of k pairs and the smaller one of n - 1 - k.
    ordered = np.sort(unit - unit[0], axis=0)
    return float(((2 * np.arange(n) - (n - 1)) * ordered.mean(axis=1)).sum() / (n * (n - 1) / 2))


def clearing(unit: FloatArray, order: IntArray, radius: float, n: int) -> IntArray:
    """Pick up to `n` rows in `order`, each more than `radius` from those picked before it."""
    picked: list[int] = []
    while len(order) and len(picked) < n:
        picked.append(order[0])
        order = order[np.abs(unit[order] - unit[order[0]]).mean(axis=1) > radius]
    return np.array(picked, np.int64)


class LineSearch:
    """Agents that each have at most one probe out, and move on when its outcome is known.

    In a *sweep* an agent takes each coordinate in turn. It tries a step back and, if that loses,
    half a step forward. A category has no direction, and is redrawn instead.

    Parameters
    ----------
    box : ndarray of shape (2, n_dims)
        The lower and upper bounds.
    categories : ndarray of shape (n, 2), or None
        Each categorical coordinate, and its number of levels.
    shrink_on_success : bool
        Whether a coordinate's step halves when a move improves, and not when both moves lose.
    extrapolate : bool
        Whether a sweep is followed by *leaps*: its whole move is repeated, and then doubled for as
        long as that improves. Leaps follow a valley that lies along no coordinate.
    """

    def __init__(
        self,
        box: FloatArray,
        categories: IntArray | None,
        shrink_on_success: bool = False,
        extrapolate: bool = False,
    ) -> None:
        self._rules = shrink_on_success, extrapolate
        self._box = box
        self._columns = np.flatnonzero(box[1] > box[0])
        self._levels = np.zeros(box.shape[1], np.int64)
        if categories is not None:
            self._levels[categories[:, 0]] = categories[:, 1]
        self._agents = np.zeros((0, 5), np.int64)
        self._steps = np.zeros((0, len(self._columns)))
        self._sweeps = np.zeros((0, 2, box.shape[1]))  # where each agent's last began and ended
        self._first_id = 0  # ids are never used again, so that a late outcome is known as such

    @property
    def n_coordinates(self) -> int:
        """How many coordinates are free to move."""
        return len(self._columns)

    def to_unit(self, x: FloatArray) -> FloatArray:
        """Return the free coordinates of `x` in units of the box's width."""
        low, high = self._box[:, self._columns]
        return x[:, self._columns] / (high - low)

    def start(self, members: IntArray, steps: FloatArray) -> None:
        """Replace the agents by `members`, each with its own first step for all coordinates."""
        self._first_id += len(self._agents)
        self._agents = np.zeros((len(members), 5), np.int64)
        self._agents[:, _MEMBER] = members
        self._steps = np.repeat(steps[:, None], self.n_coordinates, axis=1)
        self._sweeps = np.zeros((len(members), *self._box.shape))

    def propose(
        self, stream: Stream, pool: FloatArray, boundary: int
    ) -> tuple[FloatArray, IntArray, IntArray]:
        """Return a probe for each agent that has none out: the points, members and agents' ids."""
        return _propose(
            stream, pool, self._box, boundary, self._columns, self._levels,
            self._agents, self._steps, self._sweeps, self._first_id,
        )  # fmt: skip

    def advance(self, ids: IntArray, won: FloatArray, gain: FloatArray) -> int:
        """Take in the outcomes of probes, and return how many of them were improvements."""
        return _advance(self._agents, self._steps, self._first_id, ids, won, gain, *self._rules)


@kernel
def _propose(
    stream: Stream,
    pool: FloatArray,
    box: FloatArray,
    boundary: int,
    columns: IntArray,
    levels: IntArray,
    agents: IntArray,
    steps: FloatArray,
    sweeps: FloatArray,
    first_id: int,
) -> tuple[FloatArray, IntArray, IntArray]:
    n = 0
    for a in range(len(agents)):
        n += 1 - agents[a, _WAITING]
    x, members, ids = np.empty((n, pool.shape[1])), np.empty(n, np.int64), np.empty(n, np.int64)
    i = 0
    for a in range(len(agents)):
        if agents[a, _WAITING]:
            continue
        agents[a, _WAITING], members[i], ids[i] = 1, agents[a, _MEMBER], first_id + a
        probe, origin, k = x[i], pool[members[i]], agents[a, _COORDINATE]
        i += 1
        for j in range(len(probe)):
            probe[j] = origin[j]
        if agents[a, _LEAP] and _leap(probe, sweeps[a], agents[a, _LEAP], levels):
            if boundary != UNBOUNDED:  # redrawing a coordinate would undo the whole leap
                repair(stream, probe, origin, box, CLIP)
            continue
        agents[a, _LEAP] = 0
        if k == 0 and not agents[a, _FORWARD]:
            for j in range(len(probe)):
                sweeps[a, 0, j] = origin[j]
        j = columns[k]
        if levels[j]:
            probe[j] = _other_category(stream, origin[j], levels[j])
            continue
        reach = (box[1, j] - box[0, j]) * (0.5 if agents[a, _FORWARD] else -1.0)
        if origin[j] + reach * steps[a, k] == origin[j]:
            steps[a, k] = WIDE_STEP
        probe[j] += reach * steps[a, k]
        if boundary != UNBOUNDED and not box[0, j] <= probe[j] <= box[1, j]:
            repair(stream, probe, origin, box, boundary)
    return x, members, ids


@lean_kernel
def _leap(probe: FloatArray, sweep: FloatArray, number: int, levels: IntArray) -> bool:
    """Add ``2**(number - 1)`` times the move of the last sweep, and say whether it had any."""
    moved, length = False, 2.0 ** (number - 1)
    for j in range(len(probe)):
        if number == 1:
            sweep[1, j] = probe[j]
        if not levels[j] and sweep[1, j] != sweep[0, j]:
            probe[j] += length * (sweep[1, j] - sweep[0, j])
            moved = True
    return moved


@lean_kernel
def _other_category(stream: Stream, value: float, levels: int) -> Any:
    """Draw from [0, 1), outside the cell of `value`."""
    cell = min(int(value * levels), levels - 1)
    return (cell + 1 + uniform(stream) * (levels - 1)) / levels % 1.0


@lean_kernel
def _advance(
    agents: IntArray,
    steps: FloatArray,
    first_id: int,
    ids: IntArray,
    won: FloatArray,
    gain: FloatArray,
    shrink_on_success: bool,
    extrapolate: bool,
) -> int:
    n_improved = 0
    for i in range(len(ids)):
        n_improved += gain[i] > 0
        a = ids[i] - first_id
        if a < 0:
            continue
        agents[a, _WAITING] = 0
        if agents[a, _LEAP]:
            again = gain[i] > 0 and agents[a, _LEAP] < _MOST_LEAPS
            agents[a, _LEAP] = agents[a, _LEAP] + 1 if again else 0
            continue
        if not won[i] and not agents[a, _FORWARD]:
            agents[a, _FORWARD] = 1
            continue
        if gain[i] > 0 if shrink_on_success else not won[i]:
            steps[a, agents[a, _COORDINATE]] *= 0.5
        agents[a, _FORWARD] = 0
        agents[a, _COORDINATE] = (agents[a, _COORDINATE] + 1) % steps.shape[1]
        if extrapolate and agents[a, _COORDINATE] == 0:
            agents[a, _LEAP] = 1
    return n_improved
