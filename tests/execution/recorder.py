"""A tiny optimizer that notes every ask and tell, and a journal in memory."""

import contextlib
import signal
from typing import NamedTuple

import numpy as np

from skde.execution import ObjectiveEvaluator, RunSettings, run
from skde.execution.trials import TrialList


class Trial(NamedTuple):
    id: int
    params: np.ndarray


class Recorder:
    """Trial k is the point ``[k]``. `events` reads like ``["a0", "a1", "t0"]``."""

    def __init__(self, budget, generation=4):
        self.budget, self.generation = budget, generation
        self.n_asked = 0
        self.events, self.values = [], {}

    @property
    def done(self):
        return self.n_asked >= self.budget

    @property
    def n_evals_(self):
        return len(self.values)

    @property
    def best_value_(self):
        return min(self.values.values())

    @property
    def pending_(self):
        return [Trial(i, np.array([i], float)) for i in range(self.n_asked) if i not in self.values]

    def ask_batch(self, n=None):
        n = n or self.generation - self.n_asked % self.generation
        ids = range(self.n_asked, min(self.n_asked + n, self.budget))
        self.n_asked += len(ids)
        self.events += [f"a{i}" for i in ids]
        return TrialList([Trial(i, np.array([i], float)) for i in ids])

    def tell(self, trial, value):
        assert trial < self.n_asked
        assert trial not in self.values
        self.values[trial] = value
        self.events.append(f"t{trial}")

    def tell_batch(self, batch, values):
        for i, value in zip(getattr(batch, "ids", batch), values, strict=True):
            self.tell(i, value)


class MemoryStore:
    on_disk, overridden = True, ("tell",)

    def __init__(self, untold=()):
        self._untold = dict(untold)
        self.results = {}

    def out_of_turn(self):
        return contextlib.nullcontext()

    def expect(self, ids):
        pass

    def interruption(self):
        return None

    def tell(self, optimizer, ids, values):
        optimizer.tell_batch(ids, values)

    def untold(self):
        return self._untold

    def store(self, results):
        for result in results:
            assert result.trial_id not in self.results
            self.results[result.trial_id] = result


def drive(optimizer, objective, journal=None, *, window=None, top_up=0, **arguments):
    """Run the loop with the arguments of `fit`."""
    own = {name: arguments.pop(name) for name in ("vectorized", "on_error") if name in arguments}
    evaluator, settings = ObjectiveEvaluator(objective, **own), RunSettings(**arguments)
    return run(optimizer, evaluator, settings, window=window, store=journal, top_up=top_up)


@contextlib.contextmanager
def default_sigint():
    """Make Ctrl-C work even if the tests were started in the background, which ignores it."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
