"""Looks for another basin of a fit, guided by what its best residuals leave unexplained."""

import numpy as np

from skde._typing import FloatArray
from skde.core import Population
from skde.local_search.trust_region.engine import TrustRegion
from skde.local_search.trust_region.starts import Start

_SAMPLES = 3  # per (dimensions + 1), from which one start is chosen
_DECADES = 100.0  # a range whose ends differ by this factor is also sampled by its logarithm
_LONGEST_RUN = 4  # of neighbouring parameters that are drawn anew, as those of one peak are
_OPPOSED = 0.7  # the worth of a change that has the right shape and the wrong sign


class Scouts:
    """Draws samples, and chooses a start among them. Its turns are of four kinds in a cycle.

    In every second turn a sample is the `leader`'s point with a few parameters drawn anew, and
    else it lies anywhere. In the fourth turn the least loss is chosen. In the others it is the
    sample whose residuals differ from the leader's most like those that the leader has left.

    Attributes
    ----------
    leader : TrustRegion or None
        The search that found the best point.
    n_out : int
        How many samples await their results.
    """

    def __init__(self, n_free: int) -> None:
        self.leader: TrustRegion | None = None
        self.n_out = self._turn = 0
        self._size = _SAMPLES * (n_free + 1)
        self._found: list[Start] = []
        self._n_told = 0

    def draw(self, population: Population) -> FloatArray:
        """Return the samples that this turn lacks, or one more if they are all out."""
        n, leader = max(self._size - self._n_told - self.n_out, 1), self.leader
        x = _random_points(population, n)
        if leader is not None and self._turn % 2 == 0:
            x = np.where(_runs(population, leader, n), x, leader.x)
        x, cheap = population.folded(x), population.constraints
        if cheap is not None and cheap.violations(x).all():
            x = cheap.repaired(x, population.bounded)
        self.n_out += n
        return x

    def tell(self, sample: Start | None) -> None:
        """Take in the result of a sample, or None if it has failed."""
        self.n_out, self._n_told = max(self.n_out - 1, 0), self._n_told + 1
        if sample is not None:
            self._found = [*self._found[-3 * self._size :], sample]

    def choose(self) -> Start | None:
        """Return a start if this turn's samples are in, and go on to the next turn."""
        if self._n_told < self._size:
            return None
        found, leader, self._found, self._n_told = self._found, self.leader, [], 0
        self._turn += 1
        if not found:
            return None
        if leader is None:
            return found[0]
        spare = leader.layout.n_residuals > len(leader.frame) + 1
        if spare and self._turn % 4:
            rows = np.array([sample.outputs for sample in found])
            return found[int(_promise(leader, rows).argmax())]
        return min(found, key=lambda sample: leader.layout.fitness(sample.outputs))


def _promise(leader: TrustRegion, rows: FloatArray) -> FloatArray:
    """Return how well each row's change matches the leader's residuals, as in matching pursuit.

    What the leader's own slopes could bring about is left out of the change. So a tone at a
    missing frequency scores high, whatever its height and phase, and however bad its loss is.
    """
    residuals = leader.layout.residuals
    _, sizes, ways = np.linalg.svd(leader.jacobian, full_matrices=False)
    ways = ways[sizes > 1e-6 * sizes.max(initial=0)]
    changes = rows[:, residuals] - leader.outputs[residuals]
    floor = 1e-6 * np.linalg.norm(changes, axis=1) + 1e-300
    changes -= changes @ ways.T @ ways
    along = changes @ leader.outputs[residuals] / (np.linalg.norm(changes, axis=1) + floor)
    return np.maximum(-along, _OPPOSED * along)


def _runs(population: Population, leader: TrustRegion, n: int) -> np.ndarray:
    """Mark a run of parameters for each sample, mostly around one that the data hardly fix."""
    rng, d, jacobian = population.rng, len(leader.x), leader.jacobian
    chances = np.full(d, 0.4 / d)
    if len(jacobian) == len(leader.frame) and (size := np.abs(jacobian).max(initial=0)):
        _, sizes, ways = np.linalg.svd(jacobian.T / size, full_matrices=False)
        errors = np.linalg.norm(ways.T / (sizes + 1e-6), axis=1)
        chances[leader.frame.columns] += 0.6 * errors / errors.sum()
    lengths = rng.integers(1, min(_LONGEST_RUN, max(d - 1, 1)) + 1, (n, 1))
    firsts = rng.choice(d, (n, 1), p=chances / chances.sum()) - rng.integers(lengths)
    return (firsts <= np.arange(d)) & (np.arange(d) < firsts + lengths)


def _random_points(population: Population, n: int) -> FloatArray:
    """Draw points in the box. In half of them, ranges that span decades count by the decade."""
    x, (low, high), rng = population.random_points(n), population.box, population.rng
    wide = (low > 0) & (high / _DECADES > low) & (population.space.levels == 0)
    if wide.any():
        logs = rng.uniform(np.log(low[wide]), np.log(high[wide]), (n, wide.sum()))
        by_decade = np.exp(logs).clip(low[wide], high[wide])
        x[:, wide] = np.where(rng.random((n, 1)) < 0.5, by_decade, x[:, wide])
    return x
