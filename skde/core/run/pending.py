"""The trials that are handed out and not yet told."""

from collections.abc import Iterator, Sequence

from skde.core.offspring import Offspring, Span
from skde.results import Results


class PendingTrials:
    """Numbers trials and finds them again. A batch stays one entry until it is told in parts."""

    def __init__(self) -> None:
        self.n_asked = 0
        self.batches: dict[int, Span] = {}  # by their first id
        self.singles: dict[int, Span] = {}

    def __bool__(self) -> bool:
        return bool(self.singles or self.batches)

    def by_id(self) -> dict[int, Span]:
        """Return the rows of all pending trials, by id."""
        for first, (offspring, start, stop) in self.batches.items():
            self.singles.update(
                enumerate(((offspring, r, r + 1) for r in range(start, stop)), first)
            )
        self.batches.clear()
        return self.singles

    def _pop_span(self, ids: Sequence[int], first: int) -> Span:
        """Remove ``ids[first]``, and those after it that are the next rows of its offspring."""
        pending = self.by_id()
        offspring, start, stop = pending.pop(ids[first])
        for i in range(first + 1, len(ids)):
            if ids[i] != ids[i - 1] + 1 or pending[ids[i]][:2] != (offspring, stop):
                break
            stop = pending.pop(ids[i])[2]
        return offspring, start, stop

    def pop_all(self, ids: Sequence[int], results: Results) -> Iterator[tuple[int, Span, Results]]:
        """Remove trials a span at a time, and yield each span with its first id and its results."""
        done = 0
        while done < len(ids):
            span = self._pop_span(ids, done)
            end = done + span[2] - span[1]
            yield ids[done], span, results if end - done == len(ids) else results[done:end]
            done = end

    def offspring(self) -> set[Offspring]:
        """Return the offspring that pending trials belong to."""
        return {offspring for offspring, _, _ in (*self.singles.values(), *self.batches.values())}
