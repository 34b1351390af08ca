"""Following a run from outside."""

import math
import time
import warnings

import numpy as np

from skde.execution.protocols import AskTell
from skde.execution.settings import RunSettings

_PENDING_PER_WORKER = 3  # tasks; with fewer, workers wait behind a slow trial


class _Bar:
    """A tqdm bar, in a terminal or a notebook, with the best value so far."""

    def __init__(self, optimizer: AskTell, budget: int | None) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a notebook without widgets still gets a text bar
            from tqdm.auto import tqdm

        self._optimizer = optimizer
        self._best = math.nan
        # n_evals_ counts results, so a resumed run's bar starts where the last one ended.
        self._bar = tqdm(total=budget, initial=optimizer.n_evals_, unit="eval", dynamic_ncols=True)
        self.advance(0)

    def advance(self, n: int) -> None:
        """Count `n` more results."""
        best = getattr(self._optimizer, "best_value_", math.nan)  # several objectives have none
        if best != self._best and not math.isnan(best):
            self._best = best
            self._bar.set_postfix_str(f"best={best:.6g}", refresh=False)
        self._bar.update(n)

    def close(self) -> None:
        self._bar.close()


class Watch:
    """The clock, the bar and the callback."""

    def __init__(self, optimizer: AskTell, settings: RunSettings, budget: int | None) -> None:
        self._optimizer = optimizer
        self._deadline = time.monotonic() + (settings.max_time or math.inf)
        self.is_timed = settings.max_time is not None
        self._bar = _Bar(optimizer, budget) if settings.verbose else None
        self.callback = settings.callback
        self.wants_tells = self._bar is not None or self.callback is not None

    def in_time(self, _: object = None) -> bool:
        return time.monotonic() < self._deadline

    def told(self, n: int) -> bool:
        """Note `n` results, and return whether the callback wants the run to stop."""
        if self._bar is not None:
            self._bar.advance(n)
        if self.callback is None:
            return False
        answer = self.callback(self._optimizer)
        # Only True stops: a callback such as `lambda o: file.write(...)` returns a number.
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def after_generation(self, n: int) -> str | None:
        if self.told(n):
            return "callback"
        return None if self.in_time() or self._optimizer.done else "max_time"

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class IdleWatch:
    """Warns, once, when a reproducible run leaves over half of the workers without work."""

    def __init__(self) -> None:
        self._n_tasks = self._n_rounds = 0
        self._warned = False

    def count(self, n_tasks: int, tasks_per_trial: float, n_workers: int) -> None:
        """Note how many tasks are in flight. The mean decides: a line search has lean rounds."""
        self._n_tasks += n_tasks
        self._n_rounds += 1
        if not self._warned and 2 * self._n_tasks < n_workers * self._n_rounds:
            self._warned = True
            enough = math.ceil(_PENDING_PER_WORKER * n_workers / tasks_per_trial)
            warnings.warn(
                f"Only {self._n_tasks // self._n_rounds} of {n_workers} workers have work, because "
                "a reproducible run limits how many trials are pending. Raise max_pending to about "
                f"{enough}, or set asynchronous=True.",
                stacklevel=2,
            )
