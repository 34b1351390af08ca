"""The trials that are handed out and not yet told."""

from collections.abc import Sequence

from skde.core.offspring import Offspring, Span


class PendingTrials:
    """Numbers trials and finds them again. A batch stays one entry until it is told in parts."""

    def __init__(self) -> None:
        self.n_asked = 0
        self.batches: dict[int, Span] = {}  # by their first id
        self.singles: dict[int, Span] = {}

    def by_id(self) -> dict[int, Span]:
        """Return the rows of all pending trials, by id."""
        for first, (offspring, start, stop) in self.batches.items():
            self.singles.update(
                enumerate(((offspring, r, r + 1) for r in range(start, stop)), first)
            )
        self.batches.clear()
        return self.singles

    def pop_run(self, ids: Sequence[int], first: int) -> Span:
        """Remove ``ids[first]``, and those after it that are the next rows of its offspring."""
        pending = self.by_id()
        offspring, start, stop = pending.pop(ids[first])
        for i in range(first + 1, len(ids)):
            if ids[i] != ids[i - 1] + 1 or pending[ids[i]][:2] != (offspring, stop):
                break
            stop = pending.pop(ids[i])[2]
        return offspring, start, stop

    def offspring(self) -> set[Offspring]:
        """Return the offspring that pending trials belong to."""
        return {offspring for offspring, _, _ in (*self.singles.values(), *self.batches.values())}

    def check(self, ids: Sequence[int]) -> None:
        """Refuse ids that are unknown, already told, or listed twice."""
        pending, listed = self.by_id(), set()
        for trial_id in ids:
            if trial_id in listed:
                raise ValueError(f"Trial {trial_id} is listed twice; a trial is told once.")
            if trial_id not in pending:
                if 0 <= trial_id < self.n_asked:
                    raise ValueError(f"Trial {trial_id} was already told; a trial is told once.")
                raise ValueError(
                    f"Trial {trial_id} is unknown: this optimizer has handed out {self.n_asked} "
                    "trials, numbered from 0. Use add_result for a result from elsewhere."
                )
            listed.add(trial_id)
