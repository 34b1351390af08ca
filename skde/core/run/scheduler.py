"""What a run asks of the object that decides on its next trials."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

from skde._typing import FloatArray
from skde.core.algorithm import Algorithm
from skde.core.offspring import Span
from skde.core.run.pending import PendingTrials
from skde.results import Results
from skde.results.history import History
from skde.results.trials import Trials
from skde.space.slices import Slice


class Scheduler(ABC):
    """Numbers new trials, and takes their results in. A batch is the same as its trials one by one.

    It is handed the algorithm at each call. Were that kept here, optimizer and run would refer to
    each other, and a finished run's arrays would stay until the garbage collector came by.

    Attributes
    ----------
    history : History
        It records each result there.
    is_preparing : bool
        Whether the cheap search of a run with `fidelity` is still under way.
    """

    history: History
    pending: PendingTrials
    is_preparing: bool

    @property
    @abstractmethod
    def left(self) -> float:
        """How many full evaluations may still be handed out."""

    @abstractmethod
    def end(self) -> str | None:
        """Return "max_evals" or "exhausted" if no trial can be handed out now, or else None."""

    @abstractmethod
    def natural_size(self) -> int:
        """Return how many trials would best be evaluated together now."""

    @abstractmethod
    def take_one(self, algorithm: Algorithm) -> Span | None:
        """Make one more trial pending and return it, or None if there is none."""

    @abstractmethod
    def take(self, algorithm: Algorithm, n: int | None, most: float = math.inf) -> list[Span]:
        """Make up to `n` trials pending. With None, as many as suit the algorithm, or `most`."""

    @abstractmethod
    def fixing(self, space: Slice) -> AbstractContextManager[None]:
        """Let `take_one` hand out only points of a slice."""

    @abstractmethod
    def tell(self, algorithm: Algorithm, first_id: int, span: Span, results: Results) -> None:
        """Take in the results of a span that is no longer pending. Its ids count up."""

    def tell_many(self, algorithm: Algorithm, ids: Sequence[int], results: Results) -> None:
        """Take in the results of any pending trials."""
        for first_id, span, part in self.pending.pop_all(ids, results):
            self.tell(algorithm, first_id, span, part)

    @abstractmethod
    def adopt(self, trial_id: int, x: FloatArray, fidelity: Any) -> None:
        """Make a point that was handed out elsewhere a pending trial, whatever the budget."""

    @abstractmethod
    def move(self, trial_id: int, x: FloatArray) -> None:
        """Let a pending trial be at another point of the space."""

    @abstractmethod
    def drop(self, trial_id: int) -> None:
        """Stop waiting for a pending trial, as if it had only taken its id."""

    @abstractmethod
    def load(self, algorithm: Algorithm, trials: Trials) -> None:
        """Take in finished trials that count and were not asked here. Their ids count up."""

    def charge(self, fidelity: Any) -> None:  # noqa: B027
        """Count the summed `fidelity` of trials that are neither adopted nor loaded as spent."""
