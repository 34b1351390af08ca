"""The trials that wait to be handed out, and where the next ones come from."""

import math
from collections import deque

import numpy as np

from skde._typing import FloatArray, Params
from skde.core.breeder import admitted_brood, starting_points
from skde.core.brood import Brood, Generation, Kind, Span
from skde.core.gate import Gate
from skde.core.history import History
from skde.core.hooks import Algorithm
from skde.core.population import Population
from skde.operators.selection import BEFORE, LOG_ROWS

_PROBE, _FILLER, _GIVEN = Kind.PROBE, Kind.FILLER, Kind.GIVEN
_MAX_REFUSED_PROBES = 100


class Supply:
    """The user's points go first, then probes, then the starting points or a generation."""

    def __init__(self, gate: Gate, history: History) -> None:
        self.gate, self.history = gate, history
        self.queue: deque[Brood] = deque()  # bred, and not yet handed out
        self.enqueued: deque[Brood] = deque()  # the user's points
        self.mid_step = False  # whether the last ask stopped short of a natural batch's end

    def begin(self, population: Population, init: str | FloatArray) -> None:
        """Serve a new population, starting from `init`."""
        self.queue.clear()
        self.population, self._init = population, init
        self._n_given = 0  # each of these stands in for a starting point
        self._designed = False
        self.steady = False  # whether generations are being bred, with no gate to pass

    def given(self, x: FloatArray, params: Params) -> Brood:
        """Wrap one of the user's points."""
        self._n_given += 1
        return self.gate.keyed(Brood(x[None].copy(), notes={"params": params}, kind=_GIVEN))

    def take(self, algorithm: Algorithm, most: float) -> Span | None:
        """Take up to `most` neighbouring rows from the front, or None if none can be found."""
        while True:
            queue = self.enqueued or self.queue
            unready = not queue or algorithm._probing or queue[0].kind is _FILLER
            if unready and queue is self.queue and not self._refill(algorithm):
                return None
            brood = queue[0]
            start, size = brood.cursor, len(brood.x)
            stop = size if size - start <= most else start + int(most)
            if brood.keys is not None:
                stop = self.gate.hand_out(brood.keys, start, stop, brood.kind is _GIVEN)
            brood.cursor = max(stop, start + 1)
            if brood.cursor == size:
                queue.popleft()
            self.mid_step = brood.cursor < size or brood.kind is _GIVEN
            if stop > start:
                return brood, start, stop
            if brood.kind is _PROBE:
                self._fail_probes(algorithm, brood.subset([start]))

    def put_back(self, spans: list[Span]) -> None:
        """Undo `take`, for a batch that an error has kept from being handed out."""
        for brood, start, stop in reversed(spans):
            queue = self.enqueued if brood.kind is _GIVEN else self.queue
            if not queue or queue[0] is not brood:
                queue.appendleft(brood)
            brood.cursor = start
            if self.gate.seen is not None and brood.keys is not None:
                self.gate.seen.difference_update(brood.keys[start:stop])

    def _refill(self, algorithm: Algorithm) -> bool:
        """See to it that the right brood is at the front of the queue, if there is any."""
        queue = self.queue
        if queue and queue[0].kind is _FILLER and self.ready:
            queue.popleft()
        if algorithm._probing and not (queue and queue[0].kind is _PROBE) and self.ready:
            self._enqueue_probes(algorithm)
        if not queue:
            brood = algorithm._next_brood(self)
            if not len(brood.x):
                return False
            queue.append(brood if self.gate.seen is None else self.gate.keyed(brood))
        return True

    def _enqueue_probes(self, algorithm: Algorithm) -> None:
        for _ in range(_MAX_REFUSED_PROBES):
            brood = algorithm._probe(self.population) if algorithm._probing else None
            if brood is None:
                return
            brood.kind = _PROBE
            if self.gate.filters:
                admitted = self.gate.admit(brood.x, set())
                self._fail_probes(algorithm, brood.subset(~admitted))
                brood = self.gate.keyed(brood.subset(admitted))
            if len(brood.x):
                self.queue.appendleft(brood)
                return

    def _fail_probes(self, algorithm: Algorithm, brood: Brood) -> None:
        if n := len(brood.x):
            log = np.zeros((LOG_ROWS, n))
            log[BEFORE:] = math.inf
            algorithm._probed(self.population, Generation([(brood, 0, n)], log))

    @property
    def ready(self) -> bool:
        """Whether there is a whole population, and anything but failures to learn from."""
        population = self.population
        whole = self._designed and population.n_filled == population.size
        return whole and self.history.best_x is not None

    def next_brood(self, algorithm: Algorithm) -> Brood:
        """Return the starting points, then generations; random points when neither is to be had."""
        population = self.population
        if self.ready:
            if not self.gate.filters:
                self.steady = type(algorithm)._next_brood is Algorithm._next_brood
                return algorithm._breed(population, population.members)
            brood = admitted_brood(self.gate, population, algorithm._breed)
        elif not self._designed:
            return self.design() or self.next_brood(algorithm)
        else:
            brood = None
        return brood or self.filler(population.size - population.n_filled or population.size)

    def design(self) -> Brood | None:
        """Return the starting points, if they are still to come and any are needed."""
        n, init = max(self.population.size - self._n_given, 0), self._init
        brood = None
        if not self._designed and (n or not isinstance(init, str)):
            brood = starting_points(self.gate, self.population.box, init, n)
        self._designed = True
        return brood if brood is not None and len(brood.x) else None

    def filler(self, n: int) -> Brood:
        """Return up to `n` random points."""
        return Brood(self.gate.fresh(n, set()), kind=Kind.SPARE if self.ready else _FILLER)

    def skip(self) -> None:
        """Drop the next waiting trial, unless a search waits for its result."""
        if self.queue and (brood := self.queue[0]).kind is not _PROBE:
            brood.cursor += 1
            if brood.cursor == len(brood.x):
                self.queue.popleft()
